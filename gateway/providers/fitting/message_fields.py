"""Fields beside a message's content: dropping those that a target refuses, and adding those it demands."""

from typing import Any

from ...basics.jsonio import Json, objects_in
from ...config.profiles import Rules
from ...config.profiles.conversation import MessageRules
from ...protocols.fit import Fit
from .glance import are_plain_texts
from .step import step_for_every_target, step_if

_COMMON_FIELDS = frozenset(("role", "content", "name", "tool_calls", "tool_call_id"))
_REASONING_TEXTS = ("reasoning_content", "reasoning")
# They come back in a history because some vendor's answer had them, and not because the caller chose to.
_LEFT_BY_ANSWERS = frozenset(
    (
        *_REASONING_TEXTS,
        *("reasoning_details", "thinking", "thinking_blocks", "extra_content", "provider_specific_fields"),
        *("annotations", "refusal", "parsed", "index", "executed_tools"),
    )
)
_ABOUT_TOOLS = ("tools", "tool_choice", "parallel_tool_calls")
_NO_REASONING = " "  # Kimi takes an empty text for a missing one
_NO_SIGNATURE = {"google": {"thought_signature": "skip_thought_signature_validator"}}


def _restricts_fields(rules: Rules) -> bool:
    messages = rules.messages
    takes_any = messages.other_fields and messages.empty_tool_calls
    return bool(messages.fields or messages.reasoning_field) or not takes_any


@step_if(_restricts_fields)
def fit_message_fields(chat: Json, fit: Fit) -> Json:
    if are_plain_texts(chat["messages"]):
        return chat
    dropper = _Dropper(fit.rules.messages, may_adapt=fit.may_change("messages"))
    messages = [dropper.message(message) for message in chat["messages"]]
    if not dropper.repaired and not dropper.adapted:
        return chat
    for name in sorted(dropper.repaired):
        fit.repair(f"messages.{name}")
    for name in sorted(dropper.adapted):
        fit.adapt(f"messages.{name}")
    return {**chat, "messages": messages}


@step_if(lambda rules: not rules.messages.fields.get("cache_control", True))
def fit_tool_fields(chat: Json, fit: Fit) -> Json:
    if not fit.may_change("tools"):
        return chat
    if not any("cache_control" in tool for tool in chat.get("tools") or ()):
        return chat
    tools = [_without(tool, ["cache_control"]) for tool in chat["tools"]]
    fit.adapt("tools.cache_control")
    return {**chat, "tools": tools}


@step_for_every_target
def without_idle_tool_fields(chat: Json, fit: Fit) -> Json:
    """OpenAI and vLLM refuse an empty list of tools, and settings for tools where there are none."""
    if chat.keys().isdisjoint(_ABOUT_TOOLS):
        return chat
    if chat.get("tools") or chat.get("tool_choice") not in (None, "auto", "none"):
        return chat
    idle = [name for name in _ABOUT_TOOLS if chat.get(name) is not None and fit.may_change(name)]
    for name in idle:
        fit.repair(name)
    return _without(chat, idle) if idle else chat


class _Dropper:
    def __init__(self, rules: MessageRules, *, may_adapt: bool) -> None:
        self._rules = rules
        self._may_adapt = may_adapt
        self._refused = {name for name, is_taken in rules.fields.items() if not is_taken}
        self.repaired: set[str] = set()
        self.adapted: set[str] = set()

    def message(self, given: Json) -> Json:
        if len(given) == 2 and isinstance(given.get("content"), str):  # most are no more than a text
            return given
        message = self._with_own_reasoning_field(given)
        message = self._less(message, [name for name in message if not self._takes(name)])
        if given.get("refusal") and "refusal" not in message and not message.get("content"):
            message = {**message, "content": given["refusal"]}
        if message.get("tool_calls") == [] and not self._rules.empty_tool_calls:
            self.repaired.add("tool_calls")
            message = _without(message, ["tool_calls"])
        if not self._refused:
            return message
        if message.get("tool_calls"):
            message = {**message, "tool_calls": [self._inner(call) for call in message["tool_calls"]]}
        if isinstance(message.get("content"), list):
            message = {**message, "content": self._parts(message["content"])}
        return message

    def _takes(self, name: str) -> bool:
        is_known = name in _COMMON_FIELDS or name == self._rules.reasoning_field
        return self._rules.fields.get(name, is_known or self._rules.other_fields)

    def _with_own_reasoning_field(self, message: Json) -> Json:
        own = self._rules.reasoning_field
        if own is None or message.get(own):
            return message
        for name in _REASONING_TEXTS:
            if message.get(name) and isinstance(message[name], str):
                self.repaired.add(name)
                return {**_without(message, [name]), own: message[name]}
        return message

    def _parts(self, parts: list[Json]) -> list[Json] | str:
        """Mistral's models give their reasoning as a part of its own."""
        if "thinking" in self._refused and any(part.get("type") == "thinking" for part in parts):
            self.repaired.add("thinking")
            return [self._inner(part) for part in parts if part.get("type") != "thinking"] or ""
        return [self._inner(part) for part in parts]

    def _inner(self, fields: Json) -> Json:
        """A part holds its value under the name of its type, which is no extra."""
        return self._less(
            fields, [name for name in self._refused & fields.keys() if name != fields.get("type")]
        )

    def _less(self, fields: Json, refused: list[str]) -> Json:
        dropped = []
        for name in refused:
            # A name that only the caller knows is kept out of headers and logs.
            label = name if name in self._refused or name in _LEFT_BY_ANSWERS else "other_fields"
            if name in _LEFT_BY_ANSWERS or fields[name] is None:
                self.repaired.add(label)
                dropped.append(name)
            elif self._may_adapt:
                self.adapted.add(label)
                dropped.append(name)
        return _without(fields, dropped) if dropped else fields


def _without(fields: Json, names: list[str]) -> Json:
    """Unlike `shapes.without` it keeps nulls, as a null content is not the same as none."""
    dropped = set(names)
    return {name: value for name, value in fields.items() if name not in dropped}


@step_if(lambda rules: rules.messages.needs_reasoning)
def add_missing_reasoning(chat: Json, fit: Fit) -> Json:
    # DeepSeek wants it as soon as tools are offered, and Kimi once one has been called.
    offers_tools = chat.get("tools") and fit.may_change("messages")
    if not offers_tools and not any(message.get("tool_calls") for message in chat["messages"]):
        return chat
    field = fit.rules.messages.reasoning_field or "reasoning_content"
    missing = (None, "") if fit.may_change("messages") else (None,)  # a caller's own empty text stays
    messages = []
    for message in chat["messages"]:
        lacks_it = message["role"] == "assistant" and message.get(field) in missing
        messages.append({**message, field: _NO_REASONING} if lacks_it else message)
    return _repaired(chat, messages, f"messages.{field}", fit)


@step_if(lambda rules: rules.messages.needs_signatures)
def add_missing_signatures(chat: Json, fit: Fit) -> Json:
    return _repaired(chat, [_signed(message) for message in chat["messages"]], "messages.extra_content", fit)


def _signed(message: Json) -> Json:
    """Gemini signs only the first of the calls that it makes at once."""
    calls = message.get("tool_calls")
    if not calls or _has_signature(calls[0].get("extra_content")):
        return message
    return {**message, "tool_calls": [{**calls[0], "extra_content": _NO_SIGNATURE}, *calls[1:]]}


def _has_signature(extra: Any) -> bool:
    """It stands under `google`, or under `vertex`."""
    return bool(extra) and any(each.get("thought_signature") for each in objects_in(list(extra.values())))


def _repaired(chat: Json, messages: list[Json], name: str, fit: Fit) -> Json:
    if messages == chat["messages"]:
        return chat
    fit.repair(name)
    return {**chat, "messages": messages}
