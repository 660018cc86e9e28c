"""Fitting a request's top-level fields, such as its sampling and its token limit."""

import hashlib
from collections.abc import Mapping
from typing import Any

from ...basics.jsonio import Json
from ...config.profiles.fields import ESSENTIAL, TOKEN_LIMITS, FieldRule
from ...protocols.fit import Fit
from ...protocols.wire.shapes import Untranslatable

EFFORTS = ("none", "minimal", "low", "medium", "high", "xhigh", "max")
# Without these the caller would get another kind of answer than it asked for, so they are no hints.
SHAPING = frozenset(
    (
        *("n", "logprobs", "top_logprobs", "audio", "modalities", "response_format", "web_search_options"),
        *("tools", "tool_choice", "functions", "function_call"),
    )
)
_ASKING_FOR_NOTHING: dict[str, tuple[object, ...]] = {
    "n": (1,),
    "logprobs": (False,),
    "top_logprobs": (0,),
    "modalities": (["text"],),
    "response_format": ({"type": "text"},),
    "tool_choice": ("auto",),
    "function_call": ("auto",),
    "reasoning_effort": ("none",),
}
# To leave these out changes nothing, so `adapt: never` allows it.
_DEFAULTS = {
    "temperature": 1,
    "top_p": 1,
    "frequency_penalty": 0,
    "presence_penalty": 0,
    "logit_bias": {},
    "store": False,
    "parallel_tool_calls": True,
    "service_tier": "auto",
}
_DROPPED: Any = object()


def fit_fields(chat: Json, fit: Fit) -> Json:
    """The same object if nothing is changed. Raises `Untranslatable`."""
    if (ceiling := fit.profile.rules.token_limit.max) is not None:
        chat = _under_the_ceiling(chat, ceiling, fit)
    rules = fit.profile.rules.fields
    if not rules:
        return chat
    chat = _with_stand_ins(chat, fit)
    for_others = rules.get("*")
    names = list(chat) if for_others else [name for name in rules if name in chat]
    # Other fields' rules depend on the effort that is really sent.
    names.sort(key=lambda name: name != "reasoning_effort")
    fitted = dict(chat)
    has_changed = False
    for name in names:
        rule = rules.get(name, for_others)
        if rule is not None and name not in ESSENTIAL and fit.may_change(name):
            has_changed |= _apply(rule, name, fitted, fit)
    return fitted if has_changed else chat


def with_named_token_limit(chat: Json, fit: Fit) -> Json:
    """For a provider of chats: the limit under the one name that its profile gives."""
    if chat.keys().isdisjoint(TOKEN_LIMITS):
        return chat
    rules = fit.rules.token_limit
    if "field" not in rules.model_fields_set:
        return chat
    [other] = [name for name in TOKEN_LIMITS if name != rules.field]
    if other not in chat or not fit.may_change(other):
        return chat
    renamed = {name: value for name, value in chat.items() if name != other}
    if chat[other] is not None:
        fit.repair(other)
        # Of two limits the lower is kept, since a quota may have been reserved for either.
        limits = [chat[name] for name in TOKEN_LIMITS if is_number(chat.get(name))]
        renamed[rules.field] = min(limits, default=chat[other])
    return renamed


def asks_for_something(body: Mapping[str, Any], name: str) -> bool:
    value = body.get(name)
    return value not in (None, [], "") and value not in _ASKING_FOR_NOTHING.get(name, ())


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _under_the_ceiling(chat: Json, ceiling: int, fit: Fit) -> Json:
    for name in TOKEN_LIMITS:
        if is_number(chat.get(name)) and chat[name] > ceiling and fit.may_change(name):
            fit.adapt(name)
            chat = {**chat, name: ceiling}
    return chat


def _with_stand_ins(chat: Json, fit: Fit) -> Json:
    for name, rule in fit.rules.fields.items():
        if rule.instead is None or chat.get(name) == rule.instead:
            continue
        rivals = [other for other in rule.not_with or () if asks_for_something(chat, other)]
        # A caller who left the field out has chosen that too.
        if rivals and fit.may_change(name) and (name in chat or any(map(fit.may_change, rivals))):
            fit.adapt(name)
            chat = {**chat, name: rule.instead}
    return chat


def _apply(rule: FieldRule, name: str, body: Json, fit: Fit) -> bool:
    """Returns whether it changed `body`."""
    given = body[name]
    value = _DROPPED if _is_unwelcome(rule, body) else _within(rule, name, given)
    if value is not given and given is not None:
        _note_change(name, body, fit)
    if value is _DROPPED:
        del body[name]
    elif rule.rename and rule.rename != name:
        fit.repair(name)
        del body[name]
        body.setdefault(rule.rename, value)
    elif value is not given:
        body[name] = value
    else:
        return False
    return True


def _note_change(name: str, body: Json, fit: Fit) -> None:
    if name in SHAPING:
        if asks_for_something(body, name):
            raise Untranslatable(f"`{name}`", name, "The model does not take it as it is given.")
        fit.repair(name)
    elif name in ("stop", "stream_options") or body[name] == _DEFAULTS.get(name):
        fit.repair(name)  # the gateway cuts the answer and counts its tokens itself
    else:
        fit.adapt(name)


def _is_unwelcome(rule: FieldRule, body: Json) -> bool:
    rivals = rule.not_with if rule.not_with and rule.instead is None else ()
    if rule.drop or any(asks_for_something(body, other) for other in rivals):
        return True
    if any(body.get(other) == value for other, value in (rule.not_when or {}).items()):
        return True
    return any(body.get(other) != value for other, value in (rule.only_with or {}).items())


def _within(rule: FieldRule, name: str, value: Any) -> Any:
    """`value` itself if it is within the rule. One of the wrong type is left for the provider to refuse."""
    if value is None:
        return value
    if rule.one_of is not None and value not in rule.one_of:
        return _nearest_effort(value, rule.one_of) if name == "reasoning_effort" else _DROPPED
    if is_number(value) and rule.max is not None and value > rule.max:
        return rule.max
    if is_number(value) and rule.min is not None and value < rule.min:
        return rule.min
    if isinstance(value, str | list) and rule.max_length is not None and len(value) > rule.max_length:
        return _shortened(name, value, rule.max_length)
    return value


def _nearest_effort(effort: Any, allowed: list[Any]) -> Any:
    """Of two that are as near, the higher. Some reasoning never becomes none."""
    known = [each for each in reversed(EFFORTS) if each in allowed and each != "none"]
    if effort not in EFFORTS or not known:
        return _DROPPED
    return min(known, key=lambda each: abs(EFFORTS.index(each) - EFFORTS.index(effort)))


def _shortened(name: str, value: str | list[Any], length: int) -> Any:
    if isinstance(value, list):
        return value[:length]
    if name == "stop":  # one sequence, where the limit is on their number
        return value
    # An id: two that begin alike must stay apart.
    return hashlib.sha256(value.encode(errors="replace")).hexdigest()[:length]
