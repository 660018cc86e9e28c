"""Where in a JSON Schema other schemas stand. Names of properties, defaults and examples are only data."""

from collections.abc import Callable, Iterator
from typing import Any

from ...basics.jsonio import Json
from ...protocols.wire.shapes import Untranslatable

MAX_SCHEMA_DEPTH = 128  # a request's JSON may nest twice as deep, and each property takes two levels
DEFINITIONS = ("$defs", "definitions")
UNIONS = ("anyOf", "oneOf", "allOf")
CONDITIONS = ("not", "if", "then", "else")
DEPENDENCIES = ("dependentSchemas", "dependencies")  # the second is draft 7's, and may hold lists of names
_BY_NAME = frozenset(("properties", "patternProperties", *DEPENDENCIES, *DEFINITIONS))
_ONE_OR_LIST = frozenset(
    (
        *UNIONS,
        *("items", "prefixItems", "additionalItems", "unevaluatedItems", "contains"),
        *("additionalProperties", "unevaluatedProperties", "propertyNames", "not", "if", "then", "else"),
    )
)


def with_children(schema: Json, change: Callable[[Json], Json]) -> Json:
    """A copy in which each schema directly inside has been through `change`."""
    copy = dict(schema)
    for keyword, value in schema.items():
        if keyword in _BY_NAME and isinstance(value, dict):
            copy[keyword] = {
                name: change(child) if isinstance(child, dict) else child for name, child in value.items()
            }
        elif keyword in _ONE_OR_LIST and isinstance(value, list):
            copy[keyword] = [change(child) if isinstance(child, dict) else child for child in value]
        elif keyword in _ONE_OR_LIST and isinstance(value, dict):
            copy[keyword] = change(value)
    return copy


def every_schema(root: Json) -> Iterator[Json]:
    waiting: list[Any] = [root]
    while waiting:
        schema = waiting.pop()
        if not isinstance(schema, dict):
            continue
        yield schema
        for keyword, value in schema.items():
            if keyword in _BY_NAME and isinstance(value, dict):
                waiting += value.values()
            elif keyword in _ONE_OR_LIST:
                waiting += value if isinstance(value, list) else [value]


def conditions_in(schema: Json) -> list[Any]:
    """The schemas directly inside that test the same value as `schema`, and name only some properties."""
    found = [schema[keyword] for keyword in CONDITIONS if keyword in schema]
    for keyword in DEPENDENCIES:
        if isinstance(schema.get(keyword), dict):
            found += schema[keyword].values()
    return found


def intersection(first: Json, second: Json) -> Json:
    """One schema with the properties of both. In any other keyword the second wins."""
    both = {**first, **second}
    if "properties" in first and "properties" in second:
        both["properties"] = {**first["properties"], **second["properties"]}
        for name, later in second["properties"].items():
            earlier = first["properties"].get(name)
            if isinstance(earlier, dict) and isinstance(later, dict):
                both["properties"][name] = intersection(earlier, later)
    if "required" in first and "required" in second:
        both["required"] = list(dict.fromkeys([*first["required"], *second["required"]]))
    return both


def has_type(schema: Json, name: str) -> bool:
    given = schema.get("type")
    return name in given if isinstance(given, list) else given == name


def check_depth(depth: int, field: str) -> None:
    if depth > MAX_SCHEMA_DEPTH:
        raise Untranslatable(f"A schema more than {MAX_SCHEMA_DEPTH} levels deep", field)
