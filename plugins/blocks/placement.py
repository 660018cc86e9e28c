"""Where the built blocks go in each kind of request. The caller's own input stands before `last`."""

from collections.abc import Callable
from typing import Any

from gateway import Call, GatewayError, quoted

from ..prompts.calls import TEMPLATE_MESSAGES
from .request import invalid
from .resolver import SEPARATOR, Built

Placement = Callable[[Call, Built], None]


def placement_for(endpoint: str) -> Placement:
    if endpoint not in _PLACEMENTS:
        message = f"`blocks` works on {', '.join(_PLACEMENTS)}, and not on {quoted(endpoint)}."
        raise GatewayError(400, message, code="blocks_not_supported", param="blocks")
    return _PLACEMENTS[endpoint]


def _as_messages(call: Call, built: Built) -> None:
    own = call.body.get("messages")
    if not isinstance(own, list | None):
        raise invalid("`messages` must be a list.", "messages")
    call.body["messages"] = _around(call, built, own or [])


def _as_input(call: Call, built: Built) -> None:
    own = call.body.get("input")
    if isinstance(own, str):
        own = _message("user", [own])
    if not isinstance(own, list | None):
        raise invalid("`input` must be text or a list.", "input")
    call.body["input"] = _around(call, built, own or [])


def _as_prompt(call: Call, built: Built) -> None:
    own = call.body.get("prompt")
    if not isinstance(own, str | None):
        raise invalid("Beside `blocks`, `prompt` must be one text.", "prompt")
    prompt = SEPARATOR.join([*built["system"], *built["user"], *([own] if own else []), *built["last"]])
    if not prompt.strip():
        raise _empty()
    call.body["prompt"] = prompt


def _around(call: Call, built: Built, own: list[Any]) -> list[Any]:
    """Also marks all but the question as framing, which memory does not store."""
    system = _message("system", built["system"])
    user, last = _message("user", built["user"]), _message("user", built["last"])
    count = call.state.get(TEMPLATE_MESSAGES, 0) if user else 0
    lead_in, own = own[:count], own[count:]
    if not (messages := [*system, *lead_in, *user, *own, *last]):
        raise _empty()
    roles = [message.get("role") for message in own if isinstance(message, dict)]
    before, after = call.framing
    if user and "user" not in roles:  # the `user` section is the question
        call.framing = (len(system) + len(lead_in), after + len(last))
    elif last and all(role in ("system", "developer") for role in roles):  # `last` is
        call.framing = (len(messages) - 1, 0)
    else:
        call.framing = (len(system) + len(user) + before, after + len(last))
    return messages


def _message(role: str, blocks: list[str]) -> list[dict[str, str]]:
    """One message, or none in place of a blank one, which some providers refuse."""
    content = SEPARATOR.join(blocks)
    return [{"role": role, "content": content}] if content.strip() else []


def _empty() -> GatewayError:
    return invalid("The blocks give no text, and the request has none of its own.")


_PLACEMENTS: dict[str, Placement] = {
    "chat/completions": _as_messages,
    "responses": _as_input,
    "completions": _as_prompt,
    "images/generations": _as_prompt,
    "images/edits": _as_prompt,
}
