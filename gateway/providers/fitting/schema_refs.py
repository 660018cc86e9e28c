"""Putting definitions in the place of `$ref`, for a target that follows none."""

from typing import Any
from urllib.parse import unquote

from ...basics import jsonio
from ...basics.errors import quoted
from ...basics.jsonio import Json
from ...protocols.wire.shapes import Untranslatable
from .schema_tree import DEFINITIONS, check_depth, intersection, with_children

MAX_INLINED_BYTES = 2**20  # for one field of a request: definitions that use each other grow exponentially
_UNROLLED = 2  # how often a definition may stand inside itself


class Inliner:
    def __init__(self, field: str) -> None:
        self._field = field
        self._bytes_left = MAX_INLINED_BYTES

    def inline(self, root: Json) -> Json:
        """Raises `Untranslatable`."""
        return self._inline(root, root, (), 0)

    def _inline(self, schema: Json, root: Json, open_refs: tuple[str, ...], depth: int) -> Json:
        check_depth(depth, self._field)
        own = {key: value for key, value in schema.items() if key != "$ref" and key not in DEFINITIONS}
        own = with_children(own, lambda child: self._inline(child, root, open_refs, depth + 1))
        if "$ref" not in schema:
            return own

        ref = schema["$ref"]
        definition = definition_of(ref, root)
        if definition is None:
            raise Untranslatable(f"A `$ref` to {quoted(str(ref))}, which is not in the schema,", self._field)
        self._spend(definition)
        if open_refs.count(ref) >= _UNROLLED:
            return {**_any_value_like(definition), **own}
        return intersection(self._inline(definition, root, (*open_refs, ref), depth + 1), own)

    def _spend(self, definition: Json) -> None:
        self._bytes_left -= len(jsonio.dumps(definition))
        if self._bytes_left < 0:
            raise Untranslatable("A schema whose `$ref`s stand for more than 1 MiB", self._field)


def definition_of(ref: Any, root: Json) -> Json | None:
    """Only what is in `root` is found. Nothing is ever fetched."""
    if not isinstance(ref, str) or not (ref == "#" or ref.startswith("#/")):
        return None
    found: Any = root
    for step in unquote(ref).split("/")[1:]:
        if isinstance(found, dict):
            found = found.get(step.replace("~1", "/").replace("~0", "~"))
        elif isinstance(found, list) and len(step) < 10 and step.isdecimal() and int(step) < len(found):
            found = found[int(step)]
        else:
            return None
    if found is True:  # the schema that allows anything
        return {}
    return found if isinstance(found, dict) else None


def _any_value_like(definition: Json) -> Json:
    """Where a recursive definition is cut off."""
    kind = definition.get("type", "object")
    cut = {"type": kind, "description": "It has the same form as the value that it is nested in."}
    return {**cut, "additionalProperties": True} if kind == "object" else cut
