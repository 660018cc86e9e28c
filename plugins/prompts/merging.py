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
    if any(map(_is_users, own_messages)):
        return len(messages)
    for at in reversed(range(len(messages))):
        if _is_users(messages[at]):
            return at
    return len(messages)


def merge(rendered: dict[str, Any], given: dict[str, Any], endpoint: str) -> dict[str, Any]:
    """The template's fields win, the caller's streaming applies, and the caller's messages follow."""
    messages = [*rendered.get("messages", ()), *(given.pop("messages", None) or ())]
    if not rendered.keys().isdisjoint(_TOKEN_LIMITS):
        given = {key: value for key, value in given.items() if key not in _TOKEN_LIMITS}
    if endpoint == "responses" and rendered.get("input"):
        messages += _as_messages(rendered.pop("input"))
    body = dict(rendered)
    for key, value in given.items():
        if key not in rendered or key in STREAMING:
            body[key] = value
    if not body.get("stream") and "stream_options" not in given:
        body.pop("stream_options", None)
    if messages and endpoint == "responses":
        body.pop("messages", None)
        body["input"] = messages + _as_messages(body.get("input") or [])
    elif messages:
        body["messages"] = messages
    return body


def _as_messages(given: Any) -> list[Any]:
    return given if isinstance(given, list) else [{"role": "user", "content": given}]


def _is_users(message: Any) -> bool:
    return isinstance(message, dict) and message.get("role") == "user"
