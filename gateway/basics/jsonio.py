"""JSON at orjson's speed, without its two losses: integers past 64 bits and halves of surrogate pairs."""

import asyncio
import json
import math
import re
from collections.abc import Callable, Iterator
from typing import Any, NoReturn

import orjson

from .limits import MAX_SIZE_WITH_HALF_A_PAIR

Json = dict[str, Any]
CONTAINERS = (dict, list)  # for `isinstance`, where `dict | list` would be made anew each time

MAX_DEPTH = 254  # orjson's own limit on writing, which makes the check free
_LONG_INTEGER = re.compile(rb"\d{19}")
_ENCODER = json.JSONEncoder(separators=(",", ":"), allow_nan=False)
_SLICE = 2**18  # characters of one text that are encoded at once
_TOO_DEEP = f"nested more than {MAX_DEPTH} levels deep"


def loads(raw: bytes | str, *, reads_half_pairs: bool = True) -> Any:
    """Raises `ValueError`, whose text gives a position and never quotes the input."""
    try:
        return orjson.loads(raw)
    except orjson.JSONDecodeError as error:
        if "depth" in error.msg:
            raise ValueError(_TOO_DEEP) from None
        if "surrogate in string" not in error.msg or not reads_half_pairs:
            raise
    # JavaScript writes half a pair when it cuts a string inside an emoji.
    return _loads_slowly(raw)


def loads_leniently(raw: bytes) -> Any:
    """For providers' answers. Servers in Python write -Infinity as a log probability, and SDKs read it."""
    try:
        return loads(raw)
    except ValueError:
        if b"Infinity" not in raw and b"NaN" not in raw:
            raise
    return _loads_slowly(raw, constant=lambda name: None)


def loads_in_steps(raw: bytes) -> Any:
    """`loads_leniently` for a thread. It is slower, and lets other threads run after each object."""
    try:
        return json.loads(raw, parse_constant=lambda name: None, object_hook=_same)
    except RecursionError:
        raise ValueError(_TOO_DEEP) from None


def dumps(value: Any) -> bytes:
    try:
        return orjson.dumps(value)
    except TypeError:
        return _dumps_slowly(value)


def load_exactly(raw: bytes) -> tuple[Any, bytes]:
    """The value of `raw`, safe to write again, and what `dumps` gives for it while it is unchanged."""
    value = loads(raw, reads_half_pairs=len(raw) <= MAX_SIZE_WITH_HALF_A_PAIR)
    try:
        canonical = orjson.dumps(value)
    except TypeError:
        _check_depth(value)
        return value, dumps(value)
    if canonical != raw and _has_an_exponent(canonical) and _LONG_INTEGER.search(raw):
        value = _loads_slowly(raw)
        canonical = dumps(value)
    return value, canonical


def repeats_a_key(raw: bytes, canonical: bytes) -> bool:
    """Whether parsing `raw` may have dropped a repeated key, which shows as missing quotation marks."""
    return raw != canonical and raw.count(b'"') + raw.count(b"\\u0022") != canonical.count(b'"')


def objects_in(value: Any) -> list[Json]:
    """The objects in a list. Anything else has none."""
    return [item for item in value if isinstance(item, dict)] if isinstance(value, list) else []


def _has_an_exponent(canonical: bytes) -> bool:
    """As a long integer has once orjson has made a float of it. A text may look like one too."""
    # One byte is found some fifty times as fast as two, so it narrows the search.
    first = canonical.find(b"+")
    return first > 0 and canonical.find(b"e+", first - 1, canonical.rfind(b"+") + 1) >= 0


def _dumps_slowly(value: Any) -> bytes:
    """Work is in a thread to let the event loop run, which the encoder in C would not."""
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        return b"".join(piece.encode() for piece in _pieces_of(value))
    return _ENCODER.encode(value).encode()


def _pieces_of(value: Any) -> Iterator[str]:
    """What `_ENCODER` writes, in pieces that are each quick to make."""
    if isinstance(value, str) and len(value) > _SLICE:
        yield '"'
        for start in range(0, len(value), _SLICE):
            yield _ENCODER.encode(value[start : start + _SLICE])[1:-1]
        yield '"'
    elif isinstance(value, dict) and value:
        for index, (key, inner) in enumerate(value.items()):
            yield "," if index else "{"
            yield from _pieces_of(key if isinstance(key, str) else _ENCODER.encode(key))
            yield ":"
            yield from _pieces_of(inner)
        yield "}"
    elif isinstance(value, list | tuple) and value:
        for index, inner in enumerate(value):
            yield "," if index else "["
            yield from _pieces_of(inner)
        yield "]"
    else:
        yield _ENCODER.encode(value)


def _same(fields: Json) -> Json:
    """A hook in Python, at which the parser's thread can give way to another."""
    return fields


def _finite(text: str) -> float:
    if math.isinf(number := float(text)):
        raise ValueError("a number is too large")
    return number


def _integer(text: str) -> int:
    _finite(text)  # orjson refuses a larger one, so it could be stored and never read again
    return int(text)


def _refuse_constant(name: str) -> NoReturn:
    raise ValueError(f"{name} is not JSON")


def _loads_slowly(raw: bytes | str, constant: Callable[[str], None] = _refuse_constant) -> Any:
    try:
        return json.loads(
            raw, parse_constant=constant, parse_float=_finite, parse_int=_integer, object_hook=_same
        )
    except RecursionError:
        raise ValueError(_TOO_DEEP) from None


def _check_depth(value: Any) -> None:
    level = [value]
    for _ in range(MAX_DEPTH + 1):
        containers = [item for item in level if isinstance(item, dict | list)]
        if not containers:
            return
        level = []
        for container in containers:
            level += container.values() if isinstance(container, dict) else container
    raise ValueError(_TOO_DEEP)
