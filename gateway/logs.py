"""Log lines. None holds a prompt or a secret, and no caller's text can forge one."""

import logging
import re
import sys
import time
import traceback
from collections.abc import Callable

from .call import Call
from .errors import GatewayError, quoted

logger = logging.getLogger("promptway")

_LOGGED_HEADERS = (
    ("template", "x-gateway-template"),
    ("cache", "x-gateway-cache"),
    ("target", "x-gateway-target"),
)
_PROXY_KEY = re.compile(r"[0-9a-f]{32}")
_TIME = "%Y-%m-%d %H:%M:%S"


class _CallLog:
    """In someone else's server, call lines go through `logging`. In ours, they skip its cost."""

    write: Callable[[str], None] = logger.info


def log_to_stderr(*, calls: bool) -> None:
    logging.basicConfig(stream=sys.stderr, format="%(asctime)s %(levelname)s %(message)s", datefmt=_TIME)
    logger.setLevel(logging.INFO)
    _CallLog.write = _write_to_stderr if calls else logger.debug


def _write_to_stderr(line: str) -> None:
    try:
        sys.stderr.write(f"{time.strftime(_TIME)} INFO {line}\n")
    except OSError:
        return  # a full disk or a closed pipe must not fail calls


def log_call(call: Call, status: int, ending: str, seconds: float) -> None:
    headers = call.reply_headers
    facts = "".join([f" {label}={headers[name]}" for label, name in _LOGGED_HEADERS if name in headers])
    if failed := [attempt for attempt in call.attempts if attempt.fault or (attempt.status or 0) >= 400]:
        facts += " failures=" + quoted(" ".join(f"{a.target}:{a.fault or a.status}" for a in failed), 1000)
    if call.caller is not None:
        facts += f" caller={quoted(call.caller.id)} group={quoted(call.caller.group)}"
    _CallLog.write(
        f"{call.id} {call.method} {quoted(call.endpoint)} {status} {ending} {seconds * 1000:.1f}ms"
        f"{facts} attempts={len(call.attempts)}"
    )


def log_refusal(request_id: str, method: str, path: str, error: GatewayError) -> None:
    path = _PROXY_KEY.sub("[redacted]", path)
    _CallLog.write(f"{request_id} {method} {quoted(path)} {error.status} {error.code or 'refused'}")


def log_crash(request_id: str, error: Exception) -> GatewayError:
    """Logs where `error` came from, but not its text, which may quote a prompt. Returns the 500."""
    frames = "".join(traceback.format_tb(error.__traceback__))
    logger.error("%s raised %s\n%s", request_id, type(error).__qualname__, frames.rstrip())
    message = f"The gateway failed on this request. Its log has the cause, under {request_id}."
    return GatewayError(500, message, code="internal_error")
