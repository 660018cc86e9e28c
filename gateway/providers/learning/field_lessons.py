"""Reading in a server's refusal which rule for a top-level field it has."""

import re
from typing import Any

from ...basics.jsonio import Json
from ...config.profiles import Rules
from ...protocols.wire.overflow import is_overflow, sizes_in
from ..fitting.fields import asks_for_something, is_number
from ..fitting.own_format import own_format_in
from .bounds import Stated, choices_in, length_in, only_value_in, range_in
from .complaints import Complaint, complaints_in
from .lesson import Lesson

_SAMPLING = ("temperature", "top_p", "top_k", "frequency_penalty", "presence_penalty", "logit_bias")
_NUMBERS = ("temperature", "top_p", "top_k", "min_p", "seed", "frequency_penalty", "presence_penalty")
_IDS = ("user", "safety_identifier", "prompt_cache_key")
_SHORTEST_ID = 16  # of a hash that keeps users apart
_LEAST_CEILING = 256  # no model has a lower one, so that would be what one prompt has left


def _pattern(text: str) -> re.Pattern[str]:
    return re.compile(text, re.IGNORECASE)


_UNKNOWN = _pattern(
    r"unsupported|(?:not|n't)(?: currently| yet)? (?:support|allowed|permitted|accept|enabled|recogni[sz]ed)"
    r"|unrecogni[sz]ed|unknown|unexpected|extra[ _](?:inputs|fields?|forbidden|param)|unavailable"
    r"|deprecated|no longer|was removed|only (?:allowed|supported|available)|enabled only"
    r"|no such (?:field|param)|not a (?:valid|known) (?:field|param|arg)"
)
_OBJECTS = _pattern(r"invalid|not valid|illegal|must|cannot|can't|range|too (?:high|low|large)|reject|refuse")
_TOGETHER = _pattern(r"\bboth\b|together|mutually exclusive|same time|only one of")
_CONDITIONAL = _pattern(
    r"\b(?:when|while|unless|if|without|values?|types?|keys?|tools?|streaming|images?|strict)\b"
)
_TOO_LONG = _pattern(r"too (?:long|many)|length|characters|items|elements|sequences")
_ABOUT_THE_PROMPT = _pattern(r"context(?!_window)|prompt|input|remaining|afford|budget|per minute")
_ROOM = re.compile(r"\((\d{1,9}) > (\d{1,9}) - (\d{1,9})\)")  # vLLM's: the limit, the context, the prompt
_NEEDS_THE_WORD = _pattern(r"must contain the word \W?json")
_NEEDS_NO_EFFORT = _pattern(r"set reasoning_effort to \W?none")
_NEEDS_NO_TOP_P = _pattern(r"top_p must be 1 when using greedy sampling")
_ABOUT_THIS_SCHEMA = _pattern(r"invalid (?:json )?schema|keyword|properties|schema\.|\$ref")
_LACKS_THE_FORMAT = _pattern(
    r"(?:response_format|json_schema|json_object)\W{0,2}(?:type |value )?(?:is )?"
    r"(?:not supported|unsupported|unavailable|enabled only)|not support (?:response.format|\W?json_schema)"
    r"|output_(?:config\.)?format: extra inputs|not support output.format"
)


def field_lessons_in(error: Json, sent: Json, rules: Rules) -> list[Lesson]:
    """`sent` has the refused request's fields, by their names in a chat."""
    limit = sent.get("max_completion_tokens") or sent.get("max_tokens")
    if is_overflow(400, error) and (room := _room_for_the_answer(error)):
        return [Lesson({"token_limit": {"max": room}})]
    message = error["message"][:2000]
    if match := _NEEDS_THE_WORD.search(message):
        return [Lesson({"json_output": {"needs_mention": True}}, (match[0],))]
    if match := _NEEDS_NO_EFFORT.search(message):
        rule = {"not_with": ["tools"], "instead": "none"}
        return [Lesson({"fields": {"reasoning_effort": rule}}, (match[0],))]
    if (match := _NEEDS_NO_TOP_P.search(message)) and sent.get("temperature") == 0:
        return [_for_field("top_p", {"not_when": {"temperature": 0}}, match[0])]

    if wanted := own_format_in(sent):
        sent = {"response_format": wanted, **sent}
    lessons: list[Lesson | None] = []
    for complaint in complaints_in(error, {*sent, "max_tokens"} if limit else sent):
        if complaint.fields[0] == "max_tokens":
            lessons.append(_about_the_token_limit(complaint.words, limit, sent))
        elif complaint.fields[0] == "response_format":
            lessons.append(_about_the_format(complaint.words, sent["response_format"], rules))
        else:
            lessons += _about_hints(complaint, sent)
    return [lesson for lesson in lessons if lesson is not None]


def _room_for_the_answer(error: Json) -> int | None:
    """Only if the token limit alone fills the context. Otherwise it is the prompt that is too long."""
    if match := _ROOM.search(error["message"][:2000]):
        limit, context, prompt = map(int, match.groups())
    elif sizes := sizes_in(error):
        limit, context, prompt = sizes.for_answer, sizes.limit, sizes.requested - sizes.for_answer
    else:
        return None
    return context - prompt if limit >= context >= prompt + _LEAST_CEILING else None


def _about_the_token_limit(words: str, limit: Any, sent: Json) -> Lesson | None:
    """A limit is lowered or renamed, and never dropped."""
    stated = range_in(words, limit, is_whole=True) if is_number(limit) else None
    if stated and stated.rule.get("max", 0) >= 1:
        ceiling = int(stated.rule["max"])
        is_the_models = ceiling >= _LEAST_CEILING and not _ABOUT_THE_PROMPT.search(
            words.removeprefix("Input")
        )
        if not is_the_models and "context" in words.lower():
            return None  # memory and fallback know what to do about a full context
        return Lesson({"token_limit": {"max": ceiling}}, (stated.words,) if is_the_models else ())
    unknown = _UNKNOWN.search(words)
    if unknown and "max_completion_tokens" in sent:
        return Lesson({"token_limit": {"field": "max_tokens"}}, (unknown[0],))
    if "max_completion_tokens" in words and "max_completion_tokens" not in sent:
        return Lesson({"token_limit": {"field": "max_completion_tokens"}}, ("max_completion_tokens",))
    return None


def _about_the_format(words: str, wanted: Any, rules: Rules) -> Lesson | None:
    kind = wanted.get("type") if isinstance(wanted, dict) else None
    if kind not in ("json_schema", "json_object") or _ABOUT_THIS_SCHEMA.search(words):
        return None
    if not (_UNKNOWN.search(words) or choices_in(words, kind)):
        return None
    best = "json_object" if kind == "json_schema" else "text"
    lacks = _LACKS_THE_FORMAT.search(words)
    # Some servers take a schema and no `json_object`.
    is_general = kind == rules.json_output.best and not re.search(r"\b(?:when|tools?|stream\w*)\b", words)
    return Lesson({"json_output": {"best": best}}, (lacks[0],) if lacks and is_general else ())


def _about_hints(complaint: Complaint, sent: Json) -> list[Lesson]:
    words = complaint.words
    name, *others = [each for each in complaint.fields if each not in ("max_tokens", "response_format")]
    if others and (together := _TOGETHER.search(words)):
        kept, dropped = (others[0], name) if others[0] == "temperature" else (name, others[0])
        return [_for_field(dropped, {"not_with": [kept]}, together[0])]

    stated = None if complaint.is_about_a_part else _stated_limit(name, words, sent[name])
    unknown = _UNKNOWN.search(words)
    is_fixed = "one_of" in stated.rule if stated else unknown is not None
    if is_fixed and name in _SAMPLING and asks_for_something(sent, "reasoning_effort"):
        # Many models fix their sampling only while they reason.
        evidence = stated.words if stated else unknown and unknown[0]
        return [_for_field(name, {"not_with": ["reasoning_effort"]}, evidence)]
    if stated:
        is_conditional = re.search(r"\b(?:when|while|unless)\b", words)
        return [_for_field(name, stated.rule, None if is_conditional else stated.words)]
    if name in _IDS and _TOO_LONG.search(words):
        return [_for_field(name, {"drop": True}, None)]
    if unknown is None:
        # It states no rule, so all that can be tried is to do without the hint.
        is_malformed = name in _NUMBERS and not is_number(sent[name])
        return [_for_field(name, {"drop": True}, None)] if _OBJECTS.search(words) and not is_malformed else []
    if name == "reasoning_effort" and "tools" in words and asks_for_something(sent, "tools"):
        return [_for_field(name, {"not_with": ["tools"]}, unknown[0])]
    if complaint.is_about_a_part or _CONDITIONAL.search(words) or _quotes(words, sent[name]):
        return [_for_field(name, {"drop": True}, None)]
    # Only a list of names shows that each of them is refused.
    is_a_list = re.search(r"\b(?:arguments|parameters|fields|params)\b", words)
    if others and not is_a_list:
        return [_for_field(name, {"drop": True}, None)]
    return [_for_field(each, {"drop": True}, unknown[0]) for each in (name, *others)]


def _stated_limit(name: str, words: str, value: Any) -> Stated | None:
    if is_number(value):
        return only_value_in(words, value) or range_in(words, value, is_whole=name in ("seed", "top_k"))
    if isinstance(value, str) and name in _IDS:
        stated = length_in(words, len(value))
        return stated if stated and stated.rule["max_length"] >= _SHORTEST_ID else None
    if isinstance(value, list) and re.search(r"array|items|elements|sequences", words):
        return length_in(words, len(value))
    return choices_in(words, value) if isinstance(value, str) and name != "stop" else None


def _quotes(words: str, value: Any) -> bool:
    """If so, it may be only this value that is refused."""
    if not isinstance(value, str | int | float):
        return False
    return re.search(rf"(?<![\w.-]){re.escape(str(value)[:40])}", words, re.IGNORECASE) is not None


def _for_field(name: str, rule: Json, evidence: str | None) -> Lesson:
    return Lesson({"fields": {name: rule}}, (evidence,) if evidence else ())
