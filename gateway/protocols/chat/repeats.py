"""Nearly every chunk of a chat's stream is the one before it with another text, and need not be parsed."""

import re
from functools import cached_property
from typing import Any, NamedTuple

import orjson

from ...basics import jsonio
from ...basics.jsonio import Json
from ..wire.sse import CONTENT, Event

_FIELD = b"data: "
_END = b"\n\n"
_DATA = slice(len(_FIELD), None)

_TEXT_KEYS = ("content", "reasoning_content", "reasoning", "arguments")
_TEXT_AT = {key: re.compile(rb'"%b" *: *("(?:[^"\\]|\\.)*+")' % key.encode()) for key in _TEXT_KEYS}
# OpenAI gives each chunk a random padding, which is no part of the answer.
_PADDING = re.compile(rb'"obfuscation":"[A-Za-z0-9]*+"')
_NO_PADDING = b'"obfuscation":""'
_LARGEST_MODEL = 4096


class Pattern:
    """The bytes before and after the text of a chunk, its quotation marks included."""

    def __init__(self, before: bytes, after: bytes, *, is_padded: bool) -> None:
        """Raises `ValueError` unless they make strict JSON."""
        self._before = before
        self._after = after
        self._is_padded = is_padded
        self._quoted_text = slice(len(before) - 1, 1 - len(after))
        self._sample = before.removeprefix(_FIELD) + b"x" + after
        orjson.loads(self._sample)

    def text_in(self, block: bytes) -> str:
        """The text of an event that differs in nothing else. Empty for any other event."""
        if self._is_padded:
            block = _PADDING.sub(_NO_PADDING, block)
        if block.startswith(self._before) and block.endswith(self._after):
            try:
                return orjson.loads(block[self._quoted_text])  # type: ignore[no-any-return]
            except ValueError:
                pass  # more than one string, or one that only the lenient parser reads
        return ""

    def chunk_saying(self, text: str) -> Json:
        """One chunk with the texts of many repeats adds to an answer what they would."""
        chunk: Json = orjson.loads(self._sample)
        place = _place_of_text(chunk)
        assert place is not None
        place.holder[place.key] = text
        return chunk


class Repeat(Event):
    """A chunk that follows a pattern. It is content, without a usage, a finish reason or an error."""

    kind = CONTENT
    name = None
    status = 200
    data: bytes

    def __init__(self, block: bytes, pattern: Pattern, text: str, size_said: int) -> None:
        self.raw = block + _END
        self.data = block[_DATA]
        self.pattern = pattern
        self.text = text
        self.size_said = size_said  # what it counts for in an estimate of the usage

    @cached_property
    def json(self) -> Any:
        return jsonio.loads(self.data)


def pattern_of(event: Event) -> Pattern | None:
    """For an event of content that has been parsed. None if it does more than continue one text."""
    block = event.raw.removesuffix(_END)
    if len(block) > _LARGEST_MODEL or not block.startswith(b"data: {") or b"\n" in block:
        return None
    place = _place_of_text(event.json)
    if place is None:
        return None
    is_padded = "obfuscation" in event.json
    if is_padded:
        block = _PADDING.sub(_NO_PADDING, block)
    found = _TEXT_AT[place.key].search(block)
    if found is None:
        return None
    before, after = block[: found.start(1) + 1], block[found.end(1) - 1 :]
    # Only a key that is written once, with no escape to hide another, is surely the one that was parsed.
    around = before + after
    if b"\\" in around or around.count(b'"%b"' % place.key.encode()) > 1 or around.count(b"obfuscation") > 1:
        return None
    try:
        return Pattern(before, after, is_padded=is_padded)
    except ValueError:
        return None


class _Place(NamedTuple):
    holder: Json
    key: str


def _place_of_text(chunk: Json) -> _Place | None:
    choice = _sole_object_in(chunk.get("choices"))
    if choice is None or chunk.get("usage") or "response" in chunk:
        return None
    if choice.get("finish_reason") or choice.get("logprobs") is not None or "text" in choice:
        return None
    holder = choice.get("delta")
    key = _sole_key_in(holder, labels=("role",))
    if key == "tool_calls":
        call = _sole_object_in(choice["delta"][key])
        if call is None or _sole_key_in(call, labels=("index", "id", "type")) != "function":
            return None
        holder = call["function"]
        key = _sole_key_in(holder, labels=())
    if key in _TEXT_KEYS and isinstance(holder, dict) and isinstance(holder[key], str):
        return _Place(holder, key)
    return None


def _sole_object_in(items: Any) -> Json | None:
    if isinstance(items, list) and len(items) == 1 and isinstance(items[0], dict):
        return items[0]
    return None


def _sole_key_in(fields: Any, labels: tuple[str, ...]) -> str:
    """The one key that says something, or "". A label says nothing new when it is repeated."""
    if not isinstance(fields, dict):
        return ""
    keys = [
        key
        for key, value in fields.items()
        if value not in (None, "") and not (key in labels and isinstance(value, (str, int)))
    ]
    return keys[0] if len(keys) == 1 else ""
