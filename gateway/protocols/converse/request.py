"""A chat request for Converse. The model and the wish for a stream are in the address."""

from ...basics.jsonio import Json
from ..fit import Fit
from ..wire.shapes import well_formed
from .cache_points import cache_points_for, fit_cache_points
from .conversation import Conversation
from .families import Family, family_under
from .options import MODEL_FIELDS, add_inference, add_own_options, drop_hints
from .thinking import add_thinking, allow_for_changes
from .tools import add_format, add_tools

_GO_ON = "Go on from exactly where your last message stops, and repeat none of it."


def converse_request(chat: Json, fit: Fit) -> Json:
    """Raises `GatewayError`."""
    family = family_under(fit.rules)
    drop_hints(chat, fit)
    body: Json = {}
    add_inference(body, chat, family, fit)
    with well_formed("tools"):
        add_tools(body, chat, family, fit)
    with well_formed("response_format"):
        add_format(body, chat, family, fit)
    _add_conversation(body, chat, family, fit)
    with well_formed("thinking" if chat.get("thinking") else "reasoning_effort"):
        add_thinking(body, chat, family, fit)
    add_own_options(body, chat)
    with well_formed(MODEL_FIELDS):
        allow_for_changes(body, fit)
    return {name: value for name, value in body.items() if value}


def _add_conversation(body: Json, chat: Json, family: Family, fit: Fit) -> None:
    sends_reasoning = family.takes_reasoning_back and fit.profile.takes_reasoning_back
    conversation = Conversation(family, has_tools="toolConfig" in body, sends_reasoning=sends_reasoning)
    conversation.add_all(chat.get("messages"))
    body["system"] = conversation.system + body.get("system", [])
    body["messages"] = conversation.messages()
    if conversation.is_mended:
        fit.repair("messages")
    if fit.rules.messages.system == "never":  # what is left there are the gateway's own instructions
        body["messages"][0]["content"][:0] = body.pop("system")
    has_format = "outputConfig" in body and family.vendor == "claude"
    if body["messages"][-1]["role"] == "assistant" and (has_format or not fit.rules.messages.prefill):
        fit.adapt("messages")
        body["messages"].append({"role": "user", "content": [{"text": _GO_ON}]})
    with well_formed("cache_control"):
        body["messages"][-1]["content"] += cache_points_for(chat)
    fit_cache_points(body, family, fit)
