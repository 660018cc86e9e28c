"""Reading the many ways in which providers report an error."""

import email.utils
import math
import time
from collections.abc import Mapping
from typing import Any

from .jsonio import Json

_LONGEST_WAIT = 3600.0
_STATUS_BY_WORD = (
    ("rate_limit", 429),
    ("insufficient_quota", 429),
    ("invalid_api_key", 401),
    ("authentication", 401),
    ("permission", 403),
    ("not_found", 404),
    ("context_length", 400),
    ("invalid_", 400),
)


def error_in(value: Any) -> Json:
    """The error that a body or an event reports, with all four of OpenAI's fields."""
    if isinstance(value, list) and value:  # Gemini wraps its error in a list
        value = value[0]
    if isinstance(value, dict):
        if isinstance(response := value.get("response"), dict):
            value = response
        value = value.get("error") or value.get("detail") or value
    error = value if isinstance(value, dict) else {"message": value}
    message = str(error.get("message") or "The provider reported an error.")
    return {"type": "server_error", "param": None, "code": None, **error, "message": message}


def status_of(error: Json) -> int:
    """The HTTP status that an error stands for, when it came with a 200."""
    for key in ("status_code", "status", "code"):
        if (text := str(error.get(key))).isascii() and text.isdigit() and "400" <= text < "600":
            return int(text) if len(text) == 3 else 502
    for key in ("code", "type"):
        for word, status in _STATUS_BY_WORD:
            if word in str(error.get(key)):
                return status
    return 502


def retry_after(headers: Mapping[str, str]) -> float | None:
    """The seconds that a reply asks us to wait, if it names any."""
    for name, unit in (("retry-after-ms", 0.001), ("retry-after", 1.0)):
        if (text := headers.get(name)) is None:
            continue
        try:
            seconds = float(text) * unit
        except ValueError:
            try:
                seconds = email.utils.parsedate_to_datetime(text).timestamp() - time.time()
            except (ValueError, OverflowError):
                continue
        if math.isfinite(seconds):
            return min(max(seconds, 0.0), _LONGEST_WAIT)
    return None
