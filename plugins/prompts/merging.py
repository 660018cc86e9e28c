"""Making one request of a rendered prompt and the caller's own fields."""

from typing import Any

STREAMING = ("stream", "stream_options")
_TOKEN_LIMITS = ("max_tokens", "max_completion_tokens", "max_output_tokens")


def messages_in(fields: dict[str, Any], endpoint: str) -> list[Any]:
    """On Responses, `input` follows any `messages`."""
    messages = list(fields.get("messages") or ())
    if endpoint == "responses":
        messages += _as_messages(fields.get("input") or [])
    return messages


def framing_of(messages: list[Any], own_messages: list[Any]) -> int:
    """How many of the template's messages lead up to the question, which is the caller's or its own last."""
    count = len(messages)
    if own_messages and any(map(_is_users, own_messages)):
        return count
    for at in range(count - 1, -1, -1):
        if _is_users(messages[at]):
            return at
    return count


def merge(rendered: dict[str, Any], given: dict[str, Any], endpoint: str) -> dict[str, Any]:
    """The template's fields win, the caller's streaming applies, and the caller's messages follow."""
    messages = [*rendered.get("messages", ()), *(given.pop("messages", None) or ())]
    body = dict(rendered)
    if endpoint == "responses" and body.get("input"):
        messages += _as_messages(body.pop("input"))
    if given:
        _add_callers_fields(body, given)
    if "stream_options" in body and not body.get("stream") and "stream_options" not in given:
        del body["stream_options"]
    if messages and endpoint == "responses":
        body.pop("messages", None)
        body["input"] = messages + _as_messages(body.get("input") or [])
    elif messages:
        body["messages"] = messages
    return body


def _add_callers_fields(body: dict[str, Any], given: dict[str, Any]) -> None:
    # A token limit under one name keeps out the caller's under another.
    kept_out = () if body.keys().isdisjoint(_TOKEN_LIMITS) else _TOKEN_LIMITS
    for key, value in given.items():
        if key in STREAMING or not (key in body or key in kept_out):
            body[key] = value


def _as_messages(given: Any) -> list[Any]:
    return given if isinstance(given, list) else [{"role": "user", "content": given}]


def _is_users(message: Any) -> bool:
    return isinstance(message, dict) and message.get("role") == "user"
