"""Listening, in one process or in several."""

import contextlib
import gc
import logging
import math
import os
import signal
import socket
import sys
import time
from types import FrameType

import uvicorn

from ..basics.errors import ConfigError
from ..books.metrics import forget_worker
from ..config.schema import Address
from .allocator import share_one_heap
from .app import Gateway
from .connection import guarded_protocol
from .reload import POLL_SECONDS

logger = logging.getLogger("promptway")

_FAILED_TO_START = 3


def bind(address: Address) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
        listener = socket.create_server(address, family=family, backlog=4096)
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno and error.errno > 0 else "the host is unknown"
        raise ConfigError(f"Cannot listen on {address}: {reason}. Choose another --host or --port.") from None
    # Accepted sockets inherit it, whichever event loop runs.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def serve(gateway: Gateway, listener: socket.socket, workers: int) -> int:
    """Serves until a signal says stop, and returns the exit status."""
    _raise_open_file_limit()
    share_one_heap()
    if hasattr(signal, "SIGHUP"):
        signal.signal(signal.SIGHUP, lambda *_: setattr(gateway.reloader, "requested", True))
    # What start-up built lives for good, so the collector need not visit it on every pass.
    gc.freeze()
    gc.set_threshold(10_000, 10, 10)
    if workers == 1:
        return _work(gateway, listener, supervisor=None)
    return _Supervisor(gateway, listener).run(workers)


def server_config(app: Gateway) -> uvicorn.Config:
    return uvicorn.Config(
        app,
        lifespan="on",
        ws="none",
        log_config=None,
        access_log=False,
        server_header=False,
        proxy_headers=False,
        backlog=4096,
        http=guarded_protocol(lambda: app.current.config.client_timeout),
        timeout_graceful_shutdown=math.ceil(app.current.config.drain_timeout),
    )


class _Worker(uvicorn.Server):
    supervisor: int | None = None

    async def on_tick(self, counter: int) -> bool:
        orphaned = self.supervisor is not None and os.getppid() != self.supervisor
        return await super().on_tick(counter) or orphaned

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        gateway = self.config.app
        assert isinstance(gateway, Gateway)
        self.config.timeout_graceful_shutdown = math.ceil(gateway.current.config.drain_timeout)
        gateway.current.vitals.is_stopping = True
        logger.info("Stopping. Calls in flight: %d.", gateway.current.vitals.in_flight)
        await super().shutdown(sockets)


def _work(gateway: Gateway, listener: socket.socket, supervisor: int | None) -> int:
    worker = _Worker(server_config(gateway))
    worker.supervisor = supervisor
    # uvicorn raises the signal again once it has drained. By then there is nothing left to stop.
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, lambda *_: setattr(worker, "should_exit", True))
    with contextlib.suppress(SystemExit):
        worker.run([listener])
    return 0 if worker.started else _FAILED_TO_START


class _Supervisor:
    """Forks the workers, replaces one that dies, and passes signals on.

    uvicorn's own supervisor answers SIGHUP by restarting workers, which would cut their streams.
    """

    def __init__(self, gateway: Gateway, listener: socket.socket) -> None:
        self._gateway = gateway
        self._listener = listener
        self._workers: set[int] = set()
        self._stopping = False
        self._status = 0

    def run(self, count: int) -> int:
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, self._stop)
        self._request_reload = signal.signal(signal.SIGHUP, self._hang_up)
        for _ in range(count):
            self._fork()
        while self._workers:
            time.sleep(POLL_SECONDS)
            self._follow_config()
            self._reap()
        return self._status

    def _fork(self) -> None:
        supervisor = os.getpid()
        sys.stdout.flush()
        if pid := os.fork():
            self._workers.add(pid)
            return
        status = 1
        try:
            self._workers.clear()
            signal.signal(signal.SIGHUP, self._request_reload)
            status = _work(self._gateway, self._listener, supervisor)
        finally:
            os._exit(status)

    def _follow_config(self) -> None:
        """So that a replacement starts from the last good config, even while the files are faulty."""
        gateway = self._gateway
        if gateway.reloader.is_due():
            with contextlib.suppress(ConfigError):  # the workers report it
                gateway.current = gateway.reloader.build(gateway.current)
            # The old config is full of cycles, and this idle process may never be due a full collection.
            gc.collect()

    def _reap(self) -> None:
        for pid in list(self._workers):
            ended, status = os.waitpid(pid, os.WNOHANG)
            if not ended:
                continue
            self._workers.remove(pid)
            forget_worker(pid)
            if os.waitstatus_to_exitcode(status) == _FAILED_TO_START:
                self._status = _FAILED_TO_START
                self._stop(signal.SIGTERM, None)
            elif not self._stopping:
                logger.warning("Worker %d died. Starting another.", pid)
                self._fork()

    def _hang_up(self, number: int, frame: FrameType | None) -> None:
        self._gateway.reloader.requested = True
        self._signal_workers(signal.SIGHUP)

    def _stop(self, number: int, frame: FrameType | None) -> None:
        self._stopping = True
        self._listener.close()
        self._signal_workers(signal.SIGTERM)

    def _signal_workers(self, number: int) -> None:
        for pid in list(self._workers):
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, number)


def _raise_open_file_limit() -> None:
    """Each call in flight holds two sockets, and the usual soft limit is 1,024 or less."""
    if sys.platform == "win32":
        return
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    for wanted in (65_536, 10_240):
        limit = wanted if hard == resource.RLIM_INFINITY else min(wanted, hard)
        with contextlib.suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, limit), hard))
            return
