"""Making one schema of an object that is given in parts, by `allOf` or by a `$ref` with more properties.

Closed one by one, each part would forbid the properties of the others.
"""

import functools

from ...basics.jsonio import Json, objects_in
from .schema_refs import Inliner
from .schema_tree import CONDITIONS, DEPENDENCIES, check_depth, intersection, with_children

_CONDITIONAL = (*CONDITIONS, *DEPENDENCIES, "dependentRequired")


class PartMerger:
    """For one schema. Only the `$ref`s that are parts are followed, so a recursive property stays one."""

    def __init__(self, root: Json, inliner: Inliner, field: str) -> None:
        self._root = root
        self._inliner = inliner
        self._field = field

    def merged(self, schema: Json, depth: int = 0) -> Json:
        """Raises `Untranslatable`."""
        check_depth(depth, self._field)
        if _has_several_parts(schema):
            parts = self._parts_of(schema, depth)
            if _can_be_merged(parts):
                schema = _as_one(parts)
        return with_children(schema, lambda child: self.merged(child, depth + 1))

    def _parts_of(self, schema: Json, depth: int) -> list[Json]:
        """A part keeps its `$ref` or `allOf` only if that cannot be read."""
        check_depth(depth, self._field)
        own = dict(schema)
        inner = []
        definition = self._inliner.copy_of(own.get("$ref"), self._root)
        if definition is not None:
            inner.append(definition)
            del own["$ref"]
        if "allOf" in own and objects_in(own["allOf"]) == own["allOf"]:
            inner += own.pop("allOf")
        return [*(part for each in inner for part in self._parts_of(each, depth + 1)), own]


def _has_several_parts(schema: Json) -> bool:
    is_an_object = "properties" in schema or schema.get("type") == "object"
    listed = len(objects_in(schema.get("allOf")))
    if "$ref" in schema:
        return listed > 0 or "properties" in schema
    return listed > 1 or (listed == 1 and is_an_object)


def _can_be_merged(parts: list[Json]) -> bool:
    if any("$ref" in part or "allOf" in part for part in parts):
        return False
    # One schema has room for only one of each.
    if any(sum(union in part for part in parts) > 1 for union in ("anyOf", "oneOf")):
        return False
    return any("properties" in part for part in parts)


def _as_one(parts: list[Json]) -> Json:
    """One schema has room for only one `if` or `not`, so several conditions stay in an `allOf`."""
    conditions = [{key: part[key] for key in _CONDITIONAL if key in part} for part in parts]
    conditions = [condition for condition in conditions if condition]
    if len(conditions) < 2:
        return _intersection_of(parts)
    plain = [{key: value for key, value in part.items() if key not in _CONDITIONAL} for part in parts]
    return {**_intersection_of(plain), "allOf": conditions}


def _intersection_of(parts: list[Json]) -> Json:
    """In halves, so that many parts do not take quadratic time."""
    while len(parts) > 1:
        parts = [functools.reduce(intersection, parts[at : at + 2]) for at in range(0, len(parts), 2)]
    return parts[0]
