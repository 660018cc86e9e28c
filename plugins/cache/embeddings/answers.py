"""Taking a provider's answer apart into vectors, and putting vectors together as an answer."""

import base64
import copy
import time
from dataclasses import dataclass
from typing import Any

from gateway import Reply, dump_json, estimate_tokens

from ..texts import Json
from .batch import Batch
from .vector import Vector

MAX_DIMENSIONS = 16_384
_LONGEST_BASE64 = 6 * MAX_DIMENSIONS  # a number of 32 bits takes five characters and a third
_MOST_TOKENS = 10**10


@dataclass(frozen=True, slots=True)
class Answer:
    """A provider's answer that has one sound vector for each input that was sent."""

    vectors: dict[str, Vector]  # by the digest of the input
    is_in_order: bool


def read_answer(answer: Any, batch: Batch, sent: list[str]) -> Answer | None:
    """`sent` has the digest of each input that the provider got. None for a short or malformed answer."""
    if not isinstance(answer, dict) or answer.get("error"):
        return None
    data = answer.get("data")
    if not isinstance(data, list) or len(data) != len(sent) or not all(map(_is_sound, data)):
        return None
    # A server that leaves out default values gives no index of 0, and some give none at all.
    indexes = [item.get("index", place) for place, item in enumerate(data)]
    places = list(range(len(sent)))
    if set(map(type, indexes)) != {int} or sorted(indexes) != places:
        return None

    weights = [max(estimate_tokens(batch.inputs[each]), 1) for each in sent]
    shares = _shares(_tokens_in(answer) or sum(weights), weights)
    now = time.time()
    vectors = {
        sent[index]: Vector(item, answer.get("model"), shares[index], now)
        for index, item in zip(indexes, data, strict=True)
    }
    if len({(vector.space.is_base64, vector.space.length) for vector in vectors.values()}) > 1:
        return None
    return Answer(vectors, is_in_order=indexes == places)


def _is_sound(item: Any) -> bool:
    if not isinstance(item, dict) or item.get("error"):
        return False
    embedding = item.get("embedding")
    if isinstance(embedding, str):
        return 0 < len(embedding) <= _LONGEST_BASE64 and _is_base64(embedding)
    if not isinstance(embedding, list) or not 0 < len(embedding) <= MAX_DIMENSIONS:
        return False
    return set(map(type, embedding)) <= {float, int}


def _is_base64(text: str) -> bool:
    try:
        base64.b64decode(text, validate=True)
    except ValueError:
        return False
    return True


def _tokens_in(answer: Json) -> int:
    """0 if the provider does not say."""
    usage = answer.get("usage")
    if not isinstance(usage, dict):
        return 0
    count = usage.get("prompt_tokens") or usage.get("total_tokens")
    return count if isinstance(count, int) and 0 < count < _MOST_TOKENS else 0


def _shares(total: int, weights: list[int]) -> list[int]:
    """Whole numbers in proportion to `weights`, which add up to `total`."""
    shares = []
    weight_left = sum(weights)
    for weight in weights:
        share = round(total * weight / weight_left)
        shares.append(share)
        total -= share
        weight_left -= weight
    return shares


class _WrittenReply(Reply):
    """Has both its bytes and their value, as making either from the other would hold the event loop."""

    def __init__(self, status: int, body: bytes, headers: dict[str, str], value: Json) -> None:
        super().__init__(status, body, headers)
        self._value = value

    @property
    def json(self) -> Any:
        return self._value


def merged_reply(reply: Reply, vectors: list[Vector]) -> Reply:
    """The provider's reply, with its usage, and with `vectors` in place of its own."""
    answer = {**reply.json, "data": _data_of(vectors)}
    return _WrittenReply(reply.status, _written(answer), reply.headers, answer)


def cached_reply(vectors: list[Vector]) -> Reply:
    """The client reads that it used no tokens. The books read what a hit saved from the reply's value."""
    answer: Json = {"object": "list", "data": _data_of(vectors)}
    if vectors[0].model is not None:
        answer["model"] = vectors[0].model
    body = _written({**answer, "usage": _usage(0)})
    answer["usage"] = _usage(sum(vector.tokens for vector in vectors))
    return _WrittenReply(200, body, {"content-type": "application/json"}, answer)


def _usage(tokens: int) -> Json:
    return {"prompt_tokens": tokens, "total_tokens": tokens}


def _data_of(vectors: list[Vector]) -> list[Json]:
    """Copies, so that a filter's edit reaches neither the store nor a repeated input's vector twice."""
    return [
        {**vector.item, "index": index, "embedding": copy.copy(vector.item["embedding"])}
        for index, vector in enumerate(vectors)
    ]


def _written(answer: Json) -> bytes:
    """Vector by vector, since no other thread runs while one value is encoded."""
    pieces: list[bytes] = []
    for name, value in answer.items():
        pieces += [b"," if pieces else b"{", dump_json(name), b":"]
        if name != "data":
            pieces.append(dump_json(value))
            continue
        for index, item in enumerate(value):
            pieces += [b"," if index else b"[", dump_json(item)]
        pieces.append(b"]")
    return b"".join([*pieces, b"}"])
