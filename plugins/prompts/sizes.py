"""How large a value is, and the limits that follow from that.

Work on a small value stays on the event loop, and other work goes to a thread. But a thread gives up the
interpreter only between calls into C, so whatever is one such call needs a limit as well.
"""

import asyncio
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

from gateway import GatewayError, dump_json

T = TypeVar("T")

SMALL_VALUES = 2_000
SMALL_CHARACTERS = 100_000
QUICKLY_BUILT = 2**20  # characters that are only copied

MAX_VALUES_AT_ONCE = 50_000  # to sort, to check against a schema, or to print as anything but JSON
MAX_CHARACTERS_AT_ONCE = 4 * 2**20  # to work through one by one
MAX_PROMPT_BYTES = 32 * 2**20

_BYTES_BESIDE_VALUES = 4 * 2**20
_LONGEST_ESCAPE = len(r"\u0001")
_SLICE = 2**20
_BITS_IN_A_VALUE = 32  # a very long integer takes as long to print as many short ones
_LONG_INTEGER = 2**64


class TooLarge(GatewayError):
    """A limit that the caller's values go past. `reason` follows the name of the prompt in a sentence."""

    def __init__(self, reason: str, prompt: str = "The prompt") -> None:
        super().__init__(400, f"{prompt} {reason}.", code="template_too_large", param="properties")
        self.reason = reason


class Size(NamedTuple):
    values: int  # inside the value, at any depth
    characters: int  # in its texts and keys

    @property
    def is_small(self) -> bool:
        return self.values <= SMALL_VALUES and self.characters <= SMALL_CHARACTERS


@dataclass(slots=True)
class Rendered:
    """A prompt's fields, from a render that may know enough of their size to spare measuring them."""

    fields: dict[str, Any]
    is_surely_small: bool = False


def measure(value: Any, most_values: int, on_other: Callable[[Any], object] | None = None) -> Size:
    """Stops once it has counted more than `most_values`. `on_other` is shown whatever is not JSON."""
    values = characters = 0
    items = [value]
    for item in items:  # which grow as they are read
        if isinstance(item, str):
            characters += len(item)
        elif isinstance(item, int):
            if abs(item) > _LONG_INTEGER:
                values += item.bit_length() // _BITS_IN_A_VALUE
        elif item is None or isinstance(item, float):
            continue
        elif isinstance(item, (dict, list, tuple, Mapping)):
            values += len(item)
            if values > most_values:
                break
            items += item
            if not isinstance(item, (list, tuple)):
                items += item.values()
        elif on_other:
            on_other(item)
    return Size(values, characters)


def is_small(value: Any) -> bool:
    """Whether any work that is linear in `value` is quick enough for the event loop."""
    return measure(value, SMALL_VALUES).is_small


async def compute(is_quick: bool, work: Callable[..., T], *arguments: Any) -> T:
    """Runs `work` here or in a thread. Unlike `Call.compute`, it serves a prompt, which has no call."""
    return work(*arguments) if is_quick else await asyncio.to_thread(work, *arguments)


def check_sortable(count: int) -> None:
    if count > MAX_VALUES_AT_ONCE:
        raise TooLarge(f"sorts more than {MAX_VALUES_AT_ONCE:,} values")


def check_printable(size: Size) -> None:
    """For a list or an object that becomes text, but not JSON."""
    if size.values > MAX_VALUES_AT_ONCE or size.characters > MAX_CHARACTERS_AT_ONCE:
        limits = f"{MAX_VALUES_AT_ONCE:,} values or {MAX_CHARACTERS_AT_ONCE:,} characters"
        raise TooLarge(f"prints a list or an object of more than {limits}")


def check_length(text: str, operation: str, longest: int = MAX_CHARACTERS_AT_ONCE) -> None:
    if len(text) > longest:
        raise TooLarge(f"gives `{operation}` a text of more than {longest:,} characters")


def check_prompt(filled: Any, characters: int, values: Any) -> None:
    """Keeps a prompt that repeats its `values` from growing past any request that the gateway would admit.

    `characters` is at least the number in `filled`. A prompt may be as large as its values and a little
    more, since the operator may admit larger requests.
    """
    if characters * _LONGEST_ESCAPE <= MAX_PROMPT_BYTES:
        return
    size = text_bytes(filled)
    if size > MAX_PROMPT_BYTES and size > text_bytes(values) + _BYTES_BESIDE_VALUES:
        raise TooLarge(f"comes to more than {MAX_PROMPT_BYTES:,} bytes")


def text_bytes(value: Any) -> int:
    """How many bytes the texts in `value` take in JSON. It never writes much of that JSON at once."""
    size = 0
    unread = [value]
    while unread:
        item = unread.pop()
        if isinstance(item, str):
            for start in range(0, len(item), _SLICE):
                size += len(dump_json(item[start : start + _SLICE]))
        elif isinstance(item, dict):
            unread.extend(item.values())
        elif isinstance(item, list):
            unread.extend(item)
    return size
