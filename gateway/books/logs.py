"""Log lines. None holds a prompt or a secret, and no caller's text can forge one."""

import asyncio
import json
import logging
import re
import sys
import threading
import time
import traceback
from collections.abc import Iterator
from typing import Any, TextIO

from ..basics import jsonio
from ..basics.errors import GatewayError, quoted
from ..basics.jsonio import Json
from .prices import Bill
from .record import Record

logger = logging.getLogger("promptway")

_PROXY_KEY = re.compile(r"[0-9a-f]{32}")
_PLAIN = re.compile(r"[\w./:@%+*-]*", re.ASCII)
_LONGEST_PATH = 100
_MOST_WAITING = 256  # lines
_LARGEST_WRITE = 4096  # bytes that a pipe keeps in one piece, so that workers' lines do not mix


class _Output:
    """In someone else's server, call lines go through `logging`. In ours, they skip its cost."""

    is_ours = False
    is_wanted = True  # a command prints its own result
    is_json = False
    stamped = (0, "")


class _CallLines:
    """Those of one turn of the event loop are written together, in as few system calls as may be."""

    def __init__(self) -> None:
        self._waiting: list[str] = []
        self._lock = threading.RLock()  # any thread may log, and so flush, and so may a signal's handler

    def add(self, lines: list[str]) -> None:
        with self._lock:
            if not self._waiting:
                asyncio.get_running_loop().call_soon(self.flush)
            self._waiting += lines
            if len(self._waiting) >= _MOST_WAITING:
                self.flush()

    def flush(self) -> None:
        with self._lock:
            lines, self._waiting = self._waiting, []
            try:
                for piece in _pieces_of(lines):
                    sys.stderr.write(piece)
            except OSError:
                return  # a full disk or a closed pipe must not fail calls


def _pieces_of(lines: list[str]) -> Iterator[str]:
    """Each has as many whole lines as fit in one write."""
    text = "\n".join([*lines, ""]).encode(errors="backslashreplace")
    start = 0
    while start < len(text):
        last_break = text.rfind(b"\n", start, start + _LARGEST_WRITE)
        end = max(last_break, text.index(b"\n", start)) + 1  # a longer line is a piece by itself
        yield text[start:end].decode()
        start = end


_call_lines = _CallLines()


class _Handler(logging.StreamHandler[TextIO]):
    def emit(self, record: logging.LogRecord) -> None:
        _call_lines.flush()  # they came first
        super().emit(record)


class _Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        message = super().format(record)
        if not _Output.is_json:
            return f"{_now()} {record.levelname} {message}"
        fields = getattr(record, "fields", None) or {"message": message}
        return _as_json({"time": _now(), "level": record.levelname.lower(), **fields})


def log_to_stderr(*, calls: bool) -> None:
    handler = _Handler(sys.stderr)
    handler.setFormatter(_Formatter())
    logging.basicConfig(handlers=[handler])
    logger.setLevel(logging.INFO)
    _Output.is_ours = _Output.is_wanted = calls


def set_log_style(style: str) -> None:
    if _Output.is_ours:
        _Output.is_json = style == "json" or (style == "auto" and not sys.stderr.isatty())


def has_own_output() -> bool:
    return _Output.is_ours


def line_of(record: Record, bill: Bill) -> Json:
    fields = _opening(record.request_id, record.method, record.route, record.status, record.ending)
    if record.code:
        fields["code"] = record.code
    if record.made_for:
        fields["made_for"] = record.made_for
    if record.caller is not None:
        fields["flag"] = record.flag
        fields["caller"] = record.caller.id
    if record.template is not None:
        fields["template"] = record.template
    if record.cache is not None:
        fields["cache"] = record.cache
    if record.target is not None:
        fields["target"] = record.target
    if record.adapted:
        fields["adapted"] = record.adapted
    fields["attempts"] = len(record.attempts)
    for attempt in record.attempts:
        if attempt.has_failed:
            fields["failures"] = _failures_in(record)
            break
    _add_spending(fields, bill)

    # In hundredths of a millisecond. Given a number of digits, `round` is several times as slow.
    fields["duration_ms"] = round(record.duration * 1e5) / 100
    if record.first_token is not None:
        fields["first_token_ms"] = round(record.first_token * 1e5) / 100
    fields["overhead_ms"] = round(record.overhead * 1e5) / 100
    return fields


def _failures_in(record: Record) -> str:
    failed = [attempt for attempt in record.attempts if attempt.has_failed]
    return " ".join(f"{attempt.target}:{attempt.fault or attempt.status}" for attempt in failed)[:1000]


def _add_spending(fields: dict[str, Any], bill: Bill) -> None:
    tokens = bill.tokens
    if tokens.input or tokens.output:
        fields["input_tokens"] = tokens.input
        fields["output_tokens"] = tokens.output
    if bill.is_estimate:
        fields["estimated"] = True
    if bill.cost is not None:
        fields["cost"] = bill.cost
    if bill.saved_cost is not None:
        fields["saved"] = bill.saved_cost


def log_refusal(request_id: str, method: str, path: str, error: GatewayError) -> None:
    route = _PROXY_KEY.sub("[redacted]", path.lstrip("/").removeprefix("v1/") or "/")
    fields = _opening(request_id, method, route, error.status, "failed")
    log_lines([{**fields, "code": error.code or "refused"}])


def _opening(request_id: str, method: str, route: str, status: int, ending: str) -> dict[str, Any]:
    route = route[:_LONGEST_PATH]
    return {"request_id": request_id, "method": method, "route": route, "status": status, "ending": ending}


def log_lines(lines: list[Json]) -> None:
    if not _Output.is_ours:
        if _Output.is_wanted and logger.isEnabledFor(logging.INFO):
            for fields in lines:
                logger.info("%s", _as_text(fields), extra={"fields": fields})
    elif _Output.is_json:
        stamp = {"time": _now(), "level": "info"}
        _call_lines.add([_as_json(stamp | fields) for fields in lines])
    else:
        _call_lines.add([f"{_now()} INFO {_as_text(fields)}" for fields in lines])


def _as_text(fields: dict[str, Any]) -> str:
    shown = [
        (name, quoted(value, 1000) if isinstance(value, str) and not _PLAIN.fullmatch(value) else value)
        for name, value in fields.items()
    ]
    return " ".join([str(value) for _, value in shown[:5]] + [f"{name}={value}" for name, value in shown[5:]])


def _as_json(fields: dict[str, Any]) -> str:
    """In ASCII, since some readers end a line at U+2028."""
    line = jsonio.dumps(fields)
    return line.decode() if line.isascii() else json.dumps(fields)


def _now() -> str:
    if _Output.stamped[0] != (second := int(time.time())):
        _Output.stamped = (second, time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(second)))
    return _Output.stamped[1]


def log_crash(request_id: str, error: Exception) -> GatewayError:
    """Logs where `error` came from, but not its text, which may quote a prompt. Returns the 500."""
    frames = "".join(traceback.format_tb(error.__traceback__))
    logger.error("%s raised %s\n%s", request_id, type(error).__qualname__, frames.rstrip())
    message = f"The gateway failed on this request. Its log has the cause, under {request_id}."
    return GatewayError(500, message, code="internal_error")
