"""Counting tokens: as the provider reports them, or by estimate."""

from typing import Any, NamedTuple

from ...basics.jsonio import Json

_BYTES_PER_TOKEN = 4
SIZE_OF_A_MEDIUM = 1000 * _BYTES_PER_TOKEN  # an image or a recording costs nothing like its base64
_MEDIA_KEYS = frozenset({"image_url", "input_audio", "file_data", "b64_json"})
_MOST_TOKENS = 10**10
_NUMBERS = (int, float)
# A usage with no other fields has no parts that are priced apart.
BARE_USAGE = frozenset({"prompt_tokens", "completion_tokens", "total_tokens"})
_OTHER_NAMES_FOR_CACHED = frozenset({"prompt_cache_hit_tokens", "num_cached_tokens", "cached_tokens"})


class Tokens(NamedTuple):
    input: int = 0
    output: int = 0
    cached: int = 0  # a part of `input`

    @property
    def total(self) -> int:
        return self.input + self.output

    def plus(self, other: "Tokens") -> "Tokens":
        return Tokens(self.input + other.input, self.output + other.output, self.cached + other.cached)

    def minus(self, part: "Tokens") -> "Tokens":
        return Tokens(self.input - part.input, self.output - part.output, self.cached - part.cached)

    @classmethod
    def of(cls, usage: Any) -> "Tokens":
        """From a `usage` object, in chat's words or in those of Responses."""
        if not isinstance(usage, dict):
            return cls()
        if "prompt_tokens" in usage or "completion_tokens" in usage:
            read, written = _count(usage.get("prompt_tokens")), _count(usage.get("completion_tokens"))
        else:
            read, written = _count(usage.get("input_tokens")), _count(usage.get("output_tokens"))
        if (total := usage.get("total_tokens")) != read + written:
            # Some totals count thinking that their parts leave out.
            written = max(written, _count(total) - read)
        cached = 0 if BARE_USAGE.issuperset(usage) else min(_cached_in(usage), read)
        return cls(read, written, cached)


def _cached_in(usage: Json) -> int:
    details = usage.get("prompt_tokens_details") or usage.get("input_tokens_details")
    cached = count_in(details, "cached_tokens")
    if cached or _OTHER_NAMES_FOR_CACHED.isdisjoint(usage):
        return cached
    return max(count_in(usage, name) for name in _OTHER_NAMES_FOR_CACHED)


def usage_in(value: Json) -> Any:
    """Of an answer, a chunk, or an event that holds a response."""
    if usage := value.get("usage"):
        return usage
    response = value.get("response")
    return response.get("usage") if isinstance(response, dict) else None


def count_in(usage: Any, key: str) -> int:
    value = usage.get(key) if isinstance(usage, dict) else None
    return _count(value) if value else 0


def _count(value: Any) -> int:
    if not isinstance(value, _NUMBERS) or value < 0:
        return 0
    return int(value) if value < _MOST_TOKENS else _MOST_TOKENS


def estimate_tokens(value: Any) -> int:
    """For any JSON value: a token for every 4 bytes of text or number in a list, and 1,000 for a medium."""
    return tokens_for_size(size_of(value))


def tokens_for_size(size: int) -> int:
    return -(-size // _BYTES_PER_TOKEN)


def size_of(value: Any) -> int:
    """The bytes of text that a JSON value counts for in an estimate."""
    size, pending = 0, [value]
    while pending:
        item = pending.pop()
        if isinstance(item, str):
            size += len(item) if item.isascii() else len(item.encode(errors="replace"))
        elif isinstance(item, dict):
            if _MEDIA_KEYS.isdisjoint(item):
                pending += item.values()
            else:
                size += SIZE_OF_A_MEDIUM
                pending += [inner for key, inner in item.items() if key not in _MEDIA_KEYS]
        elif isinstance(item, list):
            size += _BYTES_PER_TOKEN * len(item)  # a message's framing, or a prompt given as token ids
            if not _are_token_ids(item):
                pending += item
    return size


def _are_token_ids(items: list[Any]) -> bool:
    return bool(items) and type(items[0]) is int and set(map(type, items)) == {int}
