"""Splitting a call into the texts that may be reworded and all the rest, which must match exactly.

Every text comes from the messages as they stand, so what an earlier filter removed is never seen here.
Stored entries are found by these digests: a change to what goes into one empties every cache.
"""

import hashlib
from dataclasses import dataclass, replace
from typing import Any

from gateway import Call, Message, Origin, dump_json

from . import responses
from .meaning import asks_about_wording, may_hide_a_name, normalise, respelling_refusal
from .texts import MAX_TEXT, Json, Split, split_at_message, split_at_properties, texts_in

HARMLESS_FIELDS = frozenset(
    ("stream", "stream_options", "user", "safety_identifier", "metadata", "prompt_cache_key")
)
_FEATURE_HEADERS = ("-beta", "anthropic-version")
_TOOL_FIELDS = ("tools", "functions", "tool_choice", "web_search_options")
_TOOL_ROLES = ("tool", "function")
_LONGEST_NORMALISED = 2000  # as this is done on the event loop
_MOST_SORTED = 1000  # keys of one object: no other thread runs during a sort
_INSTRUCTIONS_READ = 4  # messages, at either end of a chat
_PARTS_READ = 8  # of each of them


@dataclass(frozen=True, slots=True)
class Question:
    key: str  # equal for the same question
    context: str  # equal where only the texts differ
    texts: list[str]  # empty if no other spelling can stand in
    normalised: str  # the texts, for the embedder. Empty if no other wording can stand in.
    former_key: str | None = None  # under which an earlier release stored it, if that differs

    def is_spelt_like(self, texts: list[str]) -> bool:
        """Of texts with the same key. A key ignores most capitals, and "a Ram" is not "a ram"."""
        if texts == self.texts:
            return True
        if not texts:  # an earlier release kept none for a call with tools
            return not any(map(_spelling_may_matter, self.texts))
        return not any(map(respelling_refusal, self.texts, texts))

    def kept_apart(self) -> "Question":
        """With a key of its own, for when a question that is not spelt like it has taken the usual one."""
        return replace(self, key=digest([self.context, "as written", self.texts]))


def _spelling_may_matter(text: str) -> bool:
    return may_hide_a_name(text) or respelling_refusal(text, _evened_out(text)) is not None


def _evened_out(text: str) -> str:
    return normalise(text) if len(text) <= _LONGEST_NORMALISED else text


def question_in(call: Call, messages: list[Message], scope: str) -> Question | None:
    """`messages` are the call's. None if they are not all that its answer depends on."""
    objects = [message.fields for message in messages]
    if call.endpoint == responses.ENDPOINT:
        if responses.depends_on_state(call.body, objects):
            return None
        objects = [responses.comparable(item) for item in objects]
    asked_at = _place_of_question(messages)
    split = _split(call, objects, asked_at)
    context = _context(call, scope, split.rest)
    normalised = [_evened_out(text) for text in split.texts]
    key = digest([context, normalised])

    former_key = None
    after_question = [] if asked_at is None else messages[asked_at + 1 :]
    has_prefill = any(message.origin is Origin.PREFILL for message in after_question)
    if has_prefill and split.texts:
        former_key = digest([_context(call, scope, objects), []])

    if _uses_tools(call, objects):
        return Question(key, context, split.texts, "", former_key)
    return Question(key, context, split.texts, "\n".join(normalised), former_key)


def _place_of_question(messages: list[Message]) -> int | None:
    """The caller's last message, if it is a user's and only a prefill or the operator's words follow."""
    for at in reversed(range(len(messages))):
        message = messages[at]
        if message.origin in (Origin.OPERATOR, Origin.PREFILL):
            continue
        is_question = message.origin is Origin.CALLER and message.fields.get("role") == "user"
        return at if is_question else None
    return None


def _split(call: Call, messages: list[Json], asked_at: int | None) -> Split:
    template = call.template
    if call.endpoint == responses.ENDPOINT and _may_be_told_to_mind_wording(call.body):
        return Split([], messages)
    # A template's question holds the operator's instructions too.
    if _is_about_wording(messages, except_at=None if template else asked_at):
        return Split([], messages)
    if template is not None and not template.has_own_messages:
        return split_at_properties(messages, template.properties)
    if asked_at is None:
        return Split([], messages)
    return split_at_message(messages, asked_at)


def _may_be_told_to_mind_wording(body: Json) -> bool:
    """A Responses call has instructions outside its messages. Those of a provider's `prompt` are unknown."""
    instructions = body.get("instructions") or ""
    if body.get("prompt") or not isinstance(instructions, str):
        return True
    return _is_about_wording([{"role": "system", "content": instructions}], except_at=None)


def _is_about_wording(messages: list[Json], except_at: int | None) -> bool:
    """Under "translate this" or "fix the grammar", every character of the text counts."""
    instructions = [
        message
        for at, message in enumerate(messages)
        if at != except_at and message.get("role") != "assistant"
    ]
    if len(instructions) > 2 * _INSTRUCTIONS_READ:
        instructions = instructions[:_INSTRUCTIONS_READ] + instructions[-_INSTRUCTIONS_READ:]
    for message in instructions:
        for text in texts_in(message)[:_PARTS_READ]:
            if asks_about_wording(text[:MAX_TEXT]):
                return True
    return False


def _context(call: Call, scope: str, messages: list[Json]) -> str:
    targets = [str(target) for target in call.targets(as_written=True)]
    template = None if call.template is None else [call.template.id, call.template.version]
    fields = {name: value for name, value in call.body.items() if name not in HARMLESS_FIELDS}
    is_response = call.endpoint == responses.ENDPOINT
    fields["input" if is_response else "messages"] = list(map(in_order, messages))
    context = [owner_of(call, scope), targets, call.query, features_of(call), template, in_order(fields)]
    return digest([call.endpoint, *context] if is_response else context)


def features_of(call: Call) -> Any:
    """The headers that can change an answer."""
    return in_order({name: value for name, value in call.headers.items() if name.endswith(_FEATURE_HEADERS)})


def owner_of(call: Call, scope: str) -> list[str]:
    caller = call.caller
    if caller is None or scope == "global":
        return []
    if scope == "flag" and caller.group:
        return ["group", caller.group]
    return ["id", caller.id]


def _uses_tools(call: Call, messages: list[Json]) -> bool:
    if any(map(call.body.get, _TOOL_FIELDS)):
        return True
    if call.endpoint == responses.ENDPOINT and any(map(responses.is_tool_item, messages)):
        return True
    for message in messages:
        if message.get("role") in _TOOL_ROLES or message.get("tool_calls") or message.get("function_call"):
            return True
    return False


def in_order(fields: Json) -> Any:
    """So that the order of an object's keys means nothing."""
    return sorted(fields.items()) if len(fields) <= _MOST_SORTED else fields


def digest(value: Any) -> str:
    return hashlib.sha256(dump_json(value)).hexdigest()[:32]
