"""Rewriting one JSON Schema in the subset that a target takes."""

from typing import Any

from ...basics import jsonio
from ...basics.jsonio import Json, objects_in
from ...config.profiles.conversation import SchemaSubset
from ...protocols.wire.shapes import Untranslatable
from .schema_parts import PartMerger
from .schema_refs import Inliner, refs_broken_in
from .schema_tree import (
    UNIONS,
    check_depth,
    conditions_in,
    every_schema,
    has_type,
    intersection,
    with_children,
)

# They tell a model nothing, so they are not worth a place in the description.
_UNSPOKEN = ("$schema", "$id", "$anchor", "$comment", "$defs", "definitions", "title", "discriminator")
_KEYWORDS_OF_TYPE = {
    "object": ("properties", "required", "additionalProperties"),
    "array": ("items", "prefixItems", "minItems", "maxItems"),
}


def in_subset(schema: Json, subset: SchemaSubset, inliner: Inliner, field: str) -> Json:
    """Raises `Untranslatable`."""
    fitted = _fitted_root(schema, subset, inliner, field)
    if broken := refs_broken_in(fitted, schema):
        return _fitted_root(inliner.with_definitions_for(broken, schema), subset, inliner, field)
    return fitted


def _fitted_root(schema: Json, subset: SchemaSubset, inliner: Inliner, field: str) -> Json:
    if subset.inline_refs:
        schema = inliner.inline(schema)
    if not subset.root_unions and not schema.keys().isdisjoint(UNIONS):
        schema = _as_one_object(inliner.inline(schema) if _unites_refs(schema) else schema)
    if subset.closed_objects:
        schema = PartMerger(schema, inliner, field).merged(schema)
    return _fitted(schema, subset, field, 0)


def can_be_strict(root: Json, subset: SchemaSubset) -> bool:
    """Whether it fits without making the model invent values, or keeping it from giving any."""
    for schema in every_schema(root):
        if subset.closed_objects and _is_a_map(schema, is_root=schema is root):
            return False
        if subset.needs_items and has_type(schema, "array") and not schema.get("items"):
            return False
        if not subset.optional_properties and set(schema.get("properties", ())) - _required(schema):
            return False
    return True


def _fitted(schema: Json, subset: SchemaSubset, field: str, depth: int, *, may_close: bool = True) -> Json:
    check_depth(depth, field)
    schema = _with_refused_keywords_described(_with_equivalents(schema, subset), subset)
    # A closed condition would forbid every property that it does not name.
    conditions = set(map(id, conditions_in(schema)))

    def fitted_child(child: Json) -> Json:
        is_in_a_condition = not may_close or id(child) in conditions
        return _fitted(child, subset, field, depth + 1, may_close=not is_in_a_condition)

    schema = with_children(schema, fitted_child)
    if not subset.ref_siblings and depth and "$ref" in schema and len(schema) > 1 and "anyOf" not in schema:
        schema["anyOf"] = [{"$ref": schema.pop("$ref")}]
    if has_type(schema, "object") or "properties" in schema:
        if subset.closed_objects and may_close:
            if _is_a_map(schema, is_root=depth == 0):
                raise Untranslatable("A schema of an object whose keys are free", field)
            schema["additionalProperties"] = False
        if subset.needs_properties is True or (subset.needs_properties == "root" and depth == 0):
            schema.setdefault("properties", {})
    if subset.needs_items and has_type(schema, "array"):
        schema.setdefault("items", {})
    if not subset.type_lists and isinstance(schema.get("type"), list):
        return _with_single_types(schema, subset)
    return schema


def _takes(subset: SchemaSubset, keyword: str, value: Any = None) -> bool:
    rule = subset.keywords.get(keyword)
    if rule is None:
        return subset.only_keywords is None or keyword in subset.only_keywords
    return rule if isinstance(rule, bool) else value in rule


def _with_equivalents(schema: Json, subset: SchemaSubset) -> Json:
    """Says with another keyword what the target cannot be told with the given one."""
    schema = dict(schema)
    if "oneOf" in schema and "anyOf" not in schema and not _takes(subset, "oneOf"):
        schema["anyOf"] = schema.pop("oneOf")
    if len(objects_in(schema.get("allOf"))) == 1 == len(schema["allOf"]) and not _takes(subset, "allOf"):
        [only_part] = schema.pop("allOf")
        schema = intersection(only_part, schema)
    if "const" in schema and not _takes(subset, "const") and _takes(subset, "enum"):
        schema["enum"] = [schema.pop("const")]
    return schema


def _with_refused_keywords_described(schema: Json, subset: SchemaSubset) -> Json:
    refused = {key: value for key, value in schema.items() if not _takes(subset, key, value)}
    if not refused:
        return schema
    kept = {key: value for key, value in schema.items() if key not in refused}
    spoken = {key: value for key, value in refused.items() if key not in _UNSPOKEN}
    if isinstance(spoken.get("additionalProperties"), bool):
        del spoken["additionalProperties"]
    if spoken and _takes(subset, "description"):
        return _described(kept, jsonio.dumps(spoken).decode())
    return kept


def _described(schema: Json, note: str) -> Json:
    description = schema.get("description")
    return {**schema, "description": f"{description}\n\n{note}" if description else note}


def _with_single_types(schema: Json, subset: SchemaSubset) -> Json:
    types = list(dict.fromkeys(schema["type"]))
    if "null" in types and len(types) > 1 and subset.only_keywords and _takes(subset, "nullable"):
        types.remove("null")  # a list of keywords that has `nullable` is OpenAPI's, which has no null type
        schema = {**schema, "nullable": True}
    if len(types) == 1:
        return {**schema, "type": types[0]}
    rest = {key: value for key, value in schema.items() if key != "type"}
    if "anyOf" in rest:
        return rest
    branches = []
    for name in types:
        own = {key: rest.pop(key) for key in _KEYWORDS_OF_TYPE.get(name, ()) if key in rest}
        branches.append({"type": name, **own})
    return {**rest, "anyOf": branches}


def _is_a_map(schema: Json, *, is_root: bool) -> bool:
    """Whether it could only be empty once it is closed."""
    if schema.get("properties"):
        return False
    if "additionalProperties" in schema:
        return schema["additionalProperties"] is not False
    # At the root, a bare object is how a tool says that it has no parameters.
    is_bare = has_type(schema, "object") and schema.keys().isdisjoint(("properties", "$ref", *UNIONS))
    return is_bare and not is_root


def _required(schema: Json) -> set[str]:
    return set(schema.get("required") or ())


def _unites_refs(schema: Json) -> bool:
    return any("$ref" in branch for union in UNIONS for branch in objects_in(schema.get(union)))


def _as_one_object(root: Json) -> Json:
    """An object with the properties of every branch. The description says which go together."""
    variants: dict[str, dict[bytes, Any]] = {}  # each property's distinct schemas
    required = list(root.get("required") or ())
    notes = []
    for union in UNIONS:
        branches = objects_in(root.get(union))
        for branch in branches:
            for name, schema in branch.get("properties", {}).items():
                variants.setdefault(name, {})[jsonio.dumps(schema)] = schema
        if union == "allOf":
            required += [name for branch in branches for name in branch.get("required", ())]
        elif branches:
            required += sorted(set.intersection(*map(_required, branches)))
            groups = [branch.get("required") or list(branch.get("properties", ())) for branch in branches]
            notes.append(f"Give the properties of one of these groups: {jsonio.dumps(groups).decode()}")

    properties = {name: _any_of(list(schemas.values())) for name, schemas in variants.items()}
    merged = {key: value for key, value in root.items() if key not in UNIONS}
    merged |= {"type": "object", "properties": properties | root.get("properties", {})}
    if required:
        merged["required"] = list(dict.fromkeys(required))
    return _described(merged, "\n".join(notes)) if notes else merged


def _any_of(schemas: list[Any]) -> Any:
    return schemas[0] if len(schemas) == 1 else {"anyOf": schemas}
