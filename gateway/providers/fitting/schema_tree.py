"""Where in a JSON Schema other schemas stand. Names of properties, defaults and examples are only data."""

from collections.abc import Callable, Iterator
from typing import Any

from ...basics.jsonio import Json
from ...protocols.wire.shapes import Untranslatable

MAX_SCHEMA_DEPTH = 128  # a request's JSON may nest twice as deep, and each property takes two levels
DEFINITIONS = ("$defs", "definitions")
UNIONS = ("anyOf", "oneOf", "allOf")
_BY_NAME = frozenset(("properties", "patternProperties", "dependentSchemas", *DEFINITIONS))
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


def intersection(first: Json, second: Json) -> Json:
    """One schema with the properties of both. In any other keyword the second wins."""
    both = {**first, **second}
    if "properties" in first and "properties" in second:
        both["properties"] = {**first["properties"], **second["properties"]}
    if "required" in first and "required" in second:
        both["required"] = list(dict.fromkeys([*first["required"], *second["required"]]))
    return both


def has_type(schema: Json, name: str) -> bool:
    given = schema.get("type")
    return name in given if isinstance(given, list) else given == name


def check_depth(depth: int, field: str) -> None:
    if depth > MAX_SCHEMA_DEPTH:
        raise Untranslatable(f"A schema more than {MAX_SCHEMA_DEPTH} levels deep", field)
