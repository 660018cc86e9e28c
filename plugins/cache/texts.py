"""Taking the texts that may be reworded out of a chat's messages."""

import re
from collections.abc import Iterator
from itertools import islice
from typing import Any, NamedTuple

Json = dict[str, Any]

MAX_TEXT = 8000  # a longer one is compared byte for byte

# Each property that is looked for costs a pass over the prompt, so these keep the work linear.
_MOST_PROPERTIES = 8
_MOST_LOOKED_FOR = 32
_MOST_REPEATS = 1000  # of one property in a prompt
_LONGEST_SEARCHED = 4 * 2**20
_MOST_PARTS = 20_000

_LARGE_IN_CHARACTERS = 256 * 2**10
_LARGE_IN_PARTS = 5000

_SEVERAL_WORDS = re.compile(r"\S \S{1,40} \S|[\u3400-\u9fff]{5}")
_QUOTING_MARKS = ("'", '"', "`", "“", "«", "=", "```\n")


class Split(NamedTuple):
    texts: list[str]
    rest: list[Json]  # the messages, with a gap wherever one of the texts stood


class _Property(NamedTuple):
    name: str
    value: str


def texts_in(message: Json) -> list[str]:
    content = message.get("content")
    if not isinstance(content, list):
        return [content] if isinstance(content, str) else []
    return [part["text"] for part in content if _is_text_part(part)]


def are_large(messages: list[Json]) -> bool:
    """A template can make a large prompt of a small request."""
    if len(messages) > _LARGE_IN_PARTS:
        return True
    texts = _all_texts(messages, most_parts=_LARGE_IN_PARTS - len(messages))
    return texts is None or sum(map(len, texts)) > _LARGE_IN_CHARACTERS


def split_at_message(messages: list[Json], at: int) -> Split:
    """Takes out that message's text, if it has only one."""
    message = messages[at]
    texts = texts_in(message)
    if len(texts) != 1 or len(texts[0]) > MAX_TEXT:
        return Split([], messages)
    parts = message["content"]
    if isinstance(parts, str):
        parts = [{"type": "text", "text": parts}]
    emptied = [{**part, "text": None} if _is_text_part(part) else part for part in parts]
    rest = messages.copy()
    rest[at] = {**message, "content": emptied}
    return Split(texts, rest)


def split_at_properties(messages: list[Json], properties: Json) -> Split:
    """Takes out a template's wordy properties, where the messages still hold them word for word.

    The rest of the prompt stays, so an edit to the template changes the context even within a version.
    So does a property that a filter has rewritten, since nothing tells where it begins and ends.
    """
    prompt = _searchable_text(messages)
    if prompt is None:
        return Split([], messages)
    wordy = islice(_wordy_properties(properties), _MOST_LOOKED_FOR)
    present = [each for each in wordy if each.value in prompt]
    chosen = [each for each in present if _is_prose(each.value, prompt)][:_MOST_PROPERTIES]
    texts = [each.value for each in sorted(chosen)]
    if sum(map(len, texts)) > MAX_TEXT:
        return Split([], messages)
    return Split(texts, [_marked_message(message, chosen) for message in messages])


def _is_text_part(part: Any) -> bool:
    return isinstance(part, dict) and isinstance(part.get("text"), str)


def _all_texts(messages: list[Json], most_parts: int) -> list[str] | None:
    """None if their lists of content have more parts than that."""
    texts = []
    parts = 0
    for message in messages:
        content = message.get("content")
        if isinstance(content, str):
            texts.append(content)
        elif isinstance(content, list):
            parts += len(content)
            if parts > most_parts:
                return None
            texts += texts_in(message)
    return texts


def _searchable_text(messages: list[Json]) -> str | None:
    """None for a prompt too large to search."""
    texts = _all_texts(messages, _MOST_PARTS)
    if texts is None or sum(map(len, texts)) > _LONGEST_SEARCHED:
        return None
    return "\n".join(texts)


def _wordy_properties(properties: Json) -> Iterator[_Property]:
    """Longest first, since a short one may be a part of a long one."""
    names = [name for name, value in properties.items() if isinstance(value, str) and len(value) <= MAX_TEXT]
    names.sort(key=lambda name: (-len(properties[name]), name))
    for name in names:
        if _SEVERAL_WORDS.search(properties[name]):
            yield _Property(name, properties[name])


def _is_prose(value: str, prompt: str) -> bool:
    """False for a value that the template puts in quotation marks or code."""
    before_each = prompt.split(value, _MOST_REPEATS + 1)[:-1]
    if len(before_each) > _MOST_REPEATS:
        return False
    return not any(before.endswith(_QUOTING_MARKS) for before in before_each)


def _marked_message(message: Json, properties: list[_Property]) -> Json:
    if message.get("role") == "assistant":
        return message
    content = message.get("content")
    if not isinstance(content, list):
        return {**message, "content": _marked_text(content, properties)}
    parts = [
        {**part, "text": _marked_text(part.get("text"), properties)} if isinstance(part, dict) else part
        for part in content
    ]
    return {**message, "content": parts}


def _marked_text(text: Any, properties: list[_Property]) -> Json:
    """The text in pieces, with `[name]` in place of each property's value."""
    pieces = [text]
    if isinstance(text, str):
        for each in properties:
            if each.value in text:
                pieces = _with_marks(pieces, each)
    return {"pieces": pieces}


def _with_marks(pieces: list[Any], marked: _Property) -> list[Any]:
    result = []
    for piece in pieces:
        if not isinstance(piece, str):
            result.append(piece)
            continue
        first, *others = piece.split(marked.value)
        result.append(first)
        for other in others:
            result += [[marked.name], other]
    return result
