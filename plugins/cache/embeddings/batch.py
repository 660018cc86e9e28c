"""The inputs of an embeddings call, and the keys under which their vectors are stored.

Stored vectors are found by these digests: a change to what goes into one empties every cache.
"""

from dataclasses import dataclass, field
from typing import Any

from gateway import Call, Target

from ..question import HARMLESS_FIELDS, digest, features_of, in_order, owner_of

ENDPOINT = "embeddings"
MAX_INPUTS = 2048  # as at OpenAI. A longer batch is the provider's to take or refuse.

Input = str | list[int]  # a text, or its token ids


@dataclass(frozen=True, slots=True)
class Batch:
    """Two are equal if they ask for the same vectors in the same order."""

    context: str  # a digest of all that can change a vector, but the target and the input
    digests: list[str]  # one for each input, and equal for equal inputs
    inputs: dict[str, Input] = field(compare=False)  # by digest, so each is here once

    def key(self, target: Target, input_digest: str) -> str:
        return digest([self.context, str(target), input_digest])


def batch_in(call: Call, scope: str) -> Batch | None:
    """None if the call's vectors cannot be cached one by one."""
    inputs = _inputs_in(call.body.get("input"))
    # With Jina's `late_chunking`, each vector depends on the inputs around it.
    if inputs is None or call.stream or call.body.get("late_chunking"):
        return None
    fields = {name: value for name, value in call.body.items() if name not in HARMLESS_FIELDS}
    del fields["input"]
    # It stays in the key: the digits that a provider writes cannot be told from its 32 bits, nor the reverse.
    fields.setdefault("encoding_format", "float")
    context = digest([ENDPOINT, owner_of(call, scope), call.query, features_of(call), in_order(fields)])
    digests = [digest(each) for each in inputs]
    return Batch(context, digests, dict(zip(digests, inputs, strict=True)))


def _inputs_in(given: Any) -> list[Input] | None:
    if isinstance(given, str) or _is_token_array(given):
        return [given]
    if not isinstance(given, list) or not 0 < len(given) <= MAX_INPUTS:
        return None
    are_texts = all(isinstance(each, str) for each in given)
    return given if are_texts or all(map(_is_token_array, given)) else None


def _is_token_array(value: Any) -> bool:
    return isinstance(value, list) and set(map(type, value)) == {int}
