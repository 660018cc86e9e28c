"""Putting definitions in the place of `$ref`, for a target that follows none."""

import itertools
from typing import Any
from urllib.parse import unquote

from ...basics import jsonio
from ...basics.errors import quoted
from ...basics.jsonio import Json
from ...protocols.wire.shapes import Untranslatable
from .schema_tree import DEFINITIONS, check_depth, every_schema, intersection, with_children

MAX_INLINED_BYTES = 2**20  # for one field of a request: definitions that use each other grow exponentially
_UNROLLED = 2  # how often a definition may stand inside itself
_OF_ONE_PLACE = ("$id", "$anchor", "$schema", *DEFINITIONS)


class Inliner:
    def __init__(self, field: str) -> None:
        self._field = field
        self._bytes_left = MAX_INLINED_BYTES

    def inline(self, root: Json) -> Json:
        """Raises `Untranslatable`."""
        return self._inline(root, root, (), 0)

    def copy_of(self, ref: Any, root: Json) -> Json | None:
        """What `ref` stands for, to be put in a second place. Raises `Untranslatable`."""
        definition = definition_of(ref, root)
        if definition is None:
            return None
        self._spend(definition)
        return {key: value for key, value in definition.items() if key not in _OF_ONE_PLACE}

    def with_definitions_for(self, refs: list[str], root: Json) -> Json:
        """Each of `refs` leads to a new entry of `$defs` instead. Raises `Untranslatable`."""
        definitions = dict(root.get("$defs") or {})
        candidates = (f"part{number}" for number in itertools.count(1))
        new_refs = {}
        for ref in refs:
            name = next(each for each in candidates if each not in definitions)
            definitions[name] = self.copy_of(ref, root)
            new_refs[ref] = f"#/$defs/{name}"

        def redirected(schema: Json) -> Json:
            schema = with_children(schema, redirected)
            if isinstance(schema.get("$ref"), str):
                schema["$ref"] = new_refs.get(schema["$ref"], schema["$ref"])
            return schema

        return redirected({**root, "$defs": definitions})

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


def refs_broken_in(fitted: Json, given: Json) -> list[str]:
    """Those that lead somewhere in `given`, through a keyword that `fitted` has renamed or merged away."""
    refs = {schema["$ref"] for schema in every_schema(fitted) if isinstance(schema.get("$ref"), str)}
    dangling = [ref for ref in sorted(refs) if definition_of(ref, fitted) is None]
    return [ref for ref in dangling if definition_of(ref, given) is not None]


def _any_value_like(definition: Json) -> Json:
    """Where a recursive definition is cut off."""
    kind = definition.get("type", "object")
    cut = {"type": kind, "description": "It has the same form as the value that it is nested in."}
    return {**cut, "additionalProperties": True} if kind == "object" else cut
