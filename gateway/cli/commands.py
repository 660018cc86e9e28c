"""`promptway serve`, `check` and `schema`."""

import argparse
import asyncio
import contextlib
import logging
import os
import signal
from pathlib import Path

from ..basics.errors import ConfigError
from ..books.logs import set_log_style
from ..books.metrics import shared_by_workers
from ..config.schema import Address
from ..runtime import server
from ..runtime.app import Gateway
from ..schemas import schema_text
from .loading import counting_warnings, load_gateway
from .summary import banner, describe, verdict

logger = logging.getLogger("promptway")


def serve(options: argparse.Namespace) -> int:
    if options.workers > 1 and not hasattr(os, "fork"):
        raise ConfigError("--workers needs a system that can fork. Run several gateways instead.")
    if hasattr(signal, "SIGHUP"):
        signal.signal(signal.SIGHUP, signal.SIG_IGN)  # until there is a config to reload
    with contextlib.ExitStack() as stack:
        if options.workers > 1:
            # Until the server takes the signal over. Its default would leave the workers' folder behind.
            stack.enter_context(contextlib.suppress(KeyboardInterrupt))
            signal.signal(signal.SIGTERM, signal.default_int_handler)
            stack.enter_context(shared_by_workers())
        gateway = load_gateway(options)
        if fault := _blank_config_fault(gateway):
            logger.warning("%s Until then every default applies, and no plugin runs.", fault)
        listener = stack.enter_context(server.bind(gateway.current.address))
        gateway.process.bound = Address(gateway.current.address.host, listener.getsockname()[1])
        print(asyncio.run(banner(gateway.current, gateway.process.bound)), flush=True)
        set_log_style(gateway.current.config.log)
        return server.serve(gateway, listener, options.workers)
    return 0  # it was stopped during start-up


def check(options: argparse.Namespace) -> int:
    with counting_warnings() as warnings:
        gateway = load_gateway(options)
        if fault := _blank_config_fault(gateway):
            raise fault
        if warnings.errors:
            raise ConfigError("Mend the errors above. `serve` would start, but without what they name.")
        lines = asyncio.run(describe(gateway.current))
    print(*lines, verdict(warnings.count), sep="\n")
    return 0


def _blank_config_fault(gateway: Gateway) -> ConfigError | None:
    """An empty gateway.yaml is what a failed save leaves."""
    config, files = gateway.process.config, gateway.current.files
    if isinstance(config, Path) and config.absolute() in files.blank:
        return files.blank_fault(config.absolute())
    return None


def schema(options: argparse.Namespace) -> int:
    print(schema_text(options.name))
    return 0
