"""The deadlines of one attempt."""

import asyncio
from types import TracebackType
from typing import Any

from ..config.schema import ProviderConfig


class Clock:
    """`with clock:` raises `TimeoutError` once a wait for the provider has lasted too long.

    It is `asyncio.timeout` with one timer for the whole attempt, in place of one for every read.
    """

    def __init__(self, config: ProviderConfig, *, stream: bool) -> None:
        self._loop = asyncio.get_running_loop()
        self._config = config
        started = self._loop.time()
        self._total = self._limit = self._current = (started + config.timeout, "timeout")
        if stream and config.first_token_timeout:
            self._limit = min(self._total, (started + config.first_token_timeout, "first_token_timeout"))
        self._has_answered = False
        self._waiting: asyncio.Task[Any] | None = None
        self._timer: asyncio.TimerHandle | None = None
        self._expired = False

    def __enter__(self) -> None:
        idle = (self._loop.time() + self._config.idle_timeout, "idle_timeout")
        # A model may think for long before its headers come, so only later silences are idle.
        self._current = min(self._limit, idle) if self._has_answered else self._limit
        self._has_answered = True
        self._waiting = asyncio.current_task()
        if self._timer is None:
            self._timer = self._loop.call_at(min(self._limit, idle)[0], self._ring)

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        task, self._waiting = self._waiting, None
        expired, self._expired = self._expired, False
        if expired and task is not None and not task.uncancel() and kind is asyncio.CancelledError:
            raise TimeoutError from None

    def content_arrived(self) -> None:
        self._limit = self._total

    def stop(self) -> None:
        if self._timer is not None:
            self._timer.cancel()
            self._timer = None

    def explain(self) -> str:
        setting = self._current[1]
        return f"it passed its `{setting}` of {getattr(self._config, setting):g}s"

    def _ring(self) -> None:
        self._timer = None
        if self._waiting is None:
            return
        now = self._loop.time()
        if now < self._current[0]:
            self._timer = self._loop.call_at(
                min(self._current[0], now + self._config.idle_timeout), self._ring
            )
        else:
            self._expired = True
            self._waiting.cancel()
