"""Checking a value against a JSON Schema, without quoting the value or fetching anything."""

import functools
from typing import Any

import jsonschema
from referencing import Registry


class Schema:
    def __init__(self, schema: dict[str, Any]) -> None:
        self._schema = schema

    @functools.cached_property
    def _validator(self) -> Any:
        kind = jsonschema.validators.validator_for(self._schema, default=jsonschema.Draft7Validator)
        return kind(self._schema, registry=Registry())  # an empty one, so a $ref never goes online

    def fault_in(self, value: Any) -> str | None:
        """The end of a sentence about the value, or None if it fits."""
        try:
            error = next(self._validator.iter_errors(value), None)
        except Exception as broken:
            return f"cannot be checked, as its schema is faulty ({type(broken).__name__})"
        if error is None:
            return None
        where = f" at {'.'.join(map(str, error.absolute_path))[:100]}" if error.absolute_path else ""
        return f"breaks the rule `{error.validator}: {str(error.validator_value)[:200]}`{where}"
