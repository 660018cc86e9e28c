"""Finding which of a request's fields an error is about."""

import re
from collections.abc import Collection
from typing import NamedTuple

from ...basics.jsonio import Json

_LONGEST_MESSAGE = 8000
_LONGEST_COMPLAINT = 600
_MOST_COMPLAINTS = 20

# The fields that can be fitted. Servers also write them in camel case, or as a path.
_NAMES = (
    *("temperature", "top_p", "top_k", "min_p", "seed", "logit_bias", "stop", "prediction", "verbosity"),
    *("frequency_penalty", "presence_penalty", "repetition_penalty", "parallel_tool_calls"),
    *("reasoning", "thinking", "stream_options", "service_tier", "store", "metadata", "user"),
    *("safety_identifier", "prompt_cache_key", "prompt_cache_retention", "prompt_cache_options"),
    # One vendor's own, which a caller wrote for its first choice.
    *("enable_thinking", "thinking_budget", "chat_template_kwargs", "include_reasoning", "reasoning_format"),
    *("top_a", "typical_p", "repeat_penalty", "random_seed", "keep_alive", "cache_control"),
    "extra_body",
)
_SPELLINGS = {
    "max_tokens": r"max_?(?:completion_?|output_?|new_?)?tokens",
    "reasoning_effort": r"reasoning[_. ]?effort|(?<=not support )thinking|think value",
    "response_format": r"response[_ ]?format|text\.format|output_(?:config\.)?format|json_schema|json_object",
    **{name: name.replace("_", "_?") for name in _NAMES},
    "stream_options": r"stream_?options|include_usage",
    "stop": r"stop(?:_?sequences)?",
    "user": r"user(?:_id)?",
}
_NAME = re.compile(
    r"\b(?:" + "|".join(f"(?P<{name}>{spelling})" for name, spelling in _SPELLINGS.items()) + r")\b",
    re.IGNORECASE,
)
# An item of pydantic's list of faults, as FastAPI, vLLM and Mistral give it.
_LISTED_FAULT = re.compile(
    r"""loc['"]: ?[\[(](?P<place>[^\])]{0,200})[\])], ?['"]msg['"]: ?(?P<words>"[^"]{0,400}"|'[^']{0,400}')"""
)
_INSIDE_THE_CONVERSATION = re.compile(
    r"\b(?:messages|input|contents|tools|system)(?:\.\d|\[\d)|\broles?\b|^(?:messages|input|tools)\b",
    re.IGNORECASE,
)
# What follows is what the server does take.
_ALTERNATIVES = re.compile(
    r"expected one of|\b(?:supported|allowed|valid) (?:param|field|arg)", re.IGNORECASE
)


class Complaint(NamedTuple):
    fields: list[str]  # by their names in a chat, the likeliest first
    words: str
    is_about_a_part: bool  # of the field's value, so the server does know the field


def complaints_in(error: Json, sent: Collection[str]) -> list[Complaint]:
    """Only about the fields that were `sent`. Either token limit is called `max_tokens`."""
    message = error["message"][:_LONGEST_MESSAGE]
    if listed := _LISTED_FAULT.findall(message):
        found = [_about(_path(place), words[1:-1], sent) for place, words in listed[:_MOST_COMPLAINTS]]
    else:
        param = error.get("param")
        place = param[:200] if isinstance(param, str) else ""
        lines = [message] if place else message.splitlines()
        found = [_about(place, line[:_LONGEST_COMPLAINT], sent) for line in lines[:_MOST_COMPLAINTS]]
    return [complaint for complaint in found if complaint.fields]


def _path(location: str) -> str:
    return ".".join(step for step in re.findall(r"\w+", location) if step != "body")


def _about(place: str, words: str, sent: Collection[str]) -> Complaint:
    if _INSIDE_THE_CONVERSATION.search(place or words):
        return Complaint([], words, False)
    named = _ALTERNATIVES.split(words, maxsplit=1)[0]
    matches = [*_NAME.finditer(place), *_NAME.finditer(named)]
    names = ["reasoning_effort" if _is_the_effort(match, sent) else match.lastgroup for match in matches]
    fields = [name for name in dict.fromkeys(names) if name and name in sent]
    if place and names and names[0] not in sent:
        fields = []  # the others are only mentioned
    is_about_a_part = any(re.match(r"\.\w|\[", match.string[match.end() :]) for match in matches)
    return Complaint(fields, words, is_about_a_part)


def _is_the_effort(match: re.Match[str], sent: Collection[str]) -> bool:
    """Responses has the effort inside `reasoning`, and a model may refuse the whole of that."""
    return match.lastgroup == "reasoning" and "reasoning" not in sent and match.string == "reasoning"
