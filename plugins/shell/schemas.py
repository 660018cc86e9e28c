"""Checking a value against a JSON Schema, without quoting the value or fetching anything."""

import functools
import json
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any

import jsonschema
from referencing import Registry

Step = Callable[[], None]

_STEP = ContextVar[Step]("step")


class Schema:
    def __init__(self, schema: dict[str, Any]) -> None:
        self._schema = schema

    @functools.cached_property
    def _validator(self) -> Any:
        kind = jsonschema.validators.validator_for(self._schema, default=jsonschema.Draft7Validator)
        return _stepping(kind)(self._schema, registry=Registry())  # an empty one, so a $ref never goes online

    def fault_in(self, value: Any, step: Step = lambda: None) -> str | None:
        """The end of a sentence about the value, or None if it fits. `step` is called before each rule."""
        _STEP.set(step)
        try:
            error = next(self._validator.iter_errors(value), None)
        except TimeoutError:
            raise
        except Exception as broken:
            return f"cannot be checked, as its schema is faulty ({type(broken).__name__})"
        if error is None:
            return None
        where = f" at {'.'.join(map(str, error.absolute_path))[:100]}" if error.absolute_path else ""
        return f"breaks the rule `{error.validator}: {str(error.validator_value)[:200]}`{where}"


@functools.cache
def _stepping(kind: Any) -> Any:
    def after_a_step(rule: Callable[..., Any]) -> Callable[..., Any]:
        def check(*arguments: Any) -> Any:
            _STEP.get()()
            return rule(*arguments)

        return check

    rules = {**kind.VALIDATORS, "uniqueItems": _unique_items}
    extend: Any = jsonschema.validators.extend
    return extend(kind, {keyword: after_a_step(rule) for keyword, rule in rules.items()})


def _unique_items(validator: Any, is_wanted: bool, items: Any, schema: Any) -> Iterator[Exception]:
    """The library's own compares every pair of objects."""
    seen = set()
    for item in items if is_wanted and isinstance(items, list) else ():
        _STEP.get()()
        if (written := json.dumps(item, sort_keys=True)) in seen:
            yield jsonschema.ValidationError("an item is repeated")
        seen.add(written)
