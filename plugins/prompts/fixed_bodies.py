"""The body of a client that knows nothing of templates, and has got one from a header or its flag."""

from typing import Any

from gateway import GatewayError, Prompt

USER_MESSAGE = "user_message"  # the parameter that takes the caller's text

# Clients send these unasked, and Messages demands `max_tokens`. A call means the same without them.
_TUNING_FIELDS = frozenset(
    {"max_tokens", "max_completion_tokens", "max_output_tokens", "metadata", "safety_identifier"}
    | {"temperature", "top_p", "top_k", "frequency_penalty", "presence_penalty", "seed", "prompt_cache_key"}
)
# Clients also spell out these defaults. Any other value asks for another kind of answer.
_DEFAULTS = {
    "n": 1,
    "logprobs": False,
    "top_logprobs": 0,
    "logit_bias": {},
    "modalities": ["text"],
    "response_format": {"type": "text"},
    "text": {"format": {"type": "text"}},
    "tool_choice": "auto",
    "parallel_tool_calls": True,
    "service_tier": "auto",
    "truncation": "disabled",
    "background": False,
}


def is_sent_unasked(field: str, value: Any, endpoint: str) -> bool:
    if field == "store":  # it is on by default for Responses, and off for chat
        return value is False or (value is True and endpoint == "responses")
    return field in _TUNING_FIELDS or (field in _DEFAULTS and value == _DEFAULTS[field])


def take_user_message(body: dict[str, Any], field: str, prompt: Prompt) -> dict[str, str]:
    """Moves the text in `field` from the body to a property, if the prompt has the parameter for it."""
    text = _lone_user_text(body.get(field))
    if text is None or prompt.parameter_types.get(USER_MESSAGE) != "string":
        return {}
    del body[field]
    return {USER_MESSAGE: text}


def with_user_message_explained(error: GatewayError) -> GatewayError:
    """A caller who sent a question cannot guess why a property of this name is said to be missing."""
    if error.code != "missing_property" or USER_MESSAGE not in error.message:
        return error
    message = (
        f"{error.message} A call fills the string parameter `{USER_MESSAGE}` only when it has one message, "
        "the user's text, with no system message and no history."
    )
    return GatewayError(error.status, message, code=error.code, param=error.param)


def begins_with_tool_result(messages: list[Any]) -> bool:
    """Then the question and the call are in stored history, and nothing may come between call and result."""
    for message in messages:
        if isinstance(message, dict) and message.get("role") not in ("system", "developer"):
            return message.get("role") == "tool" or str(message.get("type")).endswith("_call_output")
    return False


def _lone_user_text(messages: Any) -> str | None:
    match messages:
        case str(text) | [{"role": "user", "content": str(text)}]:
            return text
        case [{"role": "user", "content": [{"type": "text" | "input_text", "text": str(text)}]}]:
            return text
    return None
