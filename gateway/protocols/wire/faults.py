"""Reading the many ways in which providers report an error."""

import email.utils
import math
import time
from collections.abc import Mapping
from typing import Any

from ...basics.jsonio import Json

LONGEST_WAIT = 3600.0
# The gateway's own errors, which may quote any words.
OWN_CODES = ("all_targets_failed", "upstream_connection_error", "upstream_invalid_reply")
NO_WORDS = "The provider reported an error."
_WORDING = ("error", "message", "Message", "msg", "status_msg", "detail")
_DETAILS = ("type", "param", "code", "status", "status_code")
_ENVELOPE = {"id", "object", "created", "model", "usage", "system_fingerprint", "service_tier", "provider"}
_STATUS_BY_WORD = (
    ("rate_limit", 429),
    ("insufficient_quota", 429),
    ("invalid_api_key", 401),
    ("authentication", 401),
    ("permission", 403),
    ("not_found", 404),
    ("context_length", 400),
    ("invalid_", 400),
    ("overloaded", 503),
)


def error_in(value: Any) -> Json:
    """The error that a body or an event reports, with all four of OpenAI's fields."""
    match value:
        case [first, *_]:  # Gemini wraps its error in a list
            return error_in(first)
        case {"error": dict(error)} if error:
            pass
        case {"response": {"error": dict(error)}} | {"choices": [{"error": dict(error)}, *_]}:
            pass
        case {"base_resp": dict(error)} if error.get("status_code") != 0:  # MiniMax
            pass
        case dict():
            error = {key: value[key] for key in (*_WORDING, *_DETAILS) if value.get(key)}
        case _:
            error = {"message": value}
    message = ": ".join(str(error[key]) for key in _WORDING if error.get(key))
    kept = {key: inner for key, inner in error.items() if key != "error"}
    defaults = {"type": "server_error", "param": None, "code": None}
    return {**defaults, **kept, "message": message or NO_WORDS}


def reports_an_error(answer: Json) -> bool:
    """Whether the body of a 200 is really a failure."""
    choices = answer.get("choices", ())
    if choices is None or answer.get("object") == "error":
        return True
    if choices:
        first = choices[0] if isinstance(choices, list) else None
        return isinstance(first, dict) and first.get("finish_reason") == "error"
    has_content = any(map(answer.get, ("output", "data", "results", "text")))
    return not has_content and bool(answer.get("error") or answer.get("detail") or _minimax_code(answer))


def has_a_choice(answer: Json) -> bool:
    """Whether a completion has a choice that a client can read."""
    choices = answer.get("choices")
    return isinstance(choices, list) and any(map(_is_an_answer, choices))


def _is_an_answer(choice: Any) -> bool:
    if not isinstance(choice, dict):
        return False
    if choice.get("message") or choice.get("delta") or choice.get("text") is not None:
        return True
    # A filter or a spent token limit may leave no message. That is the model's answer, and no outage.
    return str(choice.get("finish_reason")).startswith(("content_filter", "length"))


def is_empty_completion(answer: Json) -> bool:
    """For a chat answer without a choice. One of an unknown shape may be an extension, and is not empty."""
    says_why = any(isinstance(answer.get(key), str) for key in _WORDING)
    return says_why or "choices" in answer or answer.keys() <= _ENVELOPE


def _minimax_code(answer: Json) -> Any:
    """0 for a success."""
    status = answer.get("base_resp")
    return status.get("status_code") if isinstance(status, dict) else None


def status_of(error: Json) -> int:
    """The HTTP status that a provider's error stands for, when it came with a 200."""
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
            return min(max(seconds, 0.0), LONGEST_WAIT)
    return None
