"""A prompt's declared parameters, in any of the three shapes that registries hold."""

from typing import Any

from gateway import GatewayError, quoted

from ..prompts.gotemplate import EMPTY
from ..prompts.passes import Pass
from .schemas import Schema

_IS_REQUIRED = "x-is-required"
_TYPES = {name: name for name in ("string", "number", "integer", "boolean", "array", "object")}
_TYPES |= {"int": "integer", "float": "number", "bool": "boolean", "list": "array", "map": "object"}


class Parameters:
    """Raises `ValueError` for a declaration that cannot be read."""

    def __init__(self, declared: Any) -> None:
        specs = _by_name(declared)
        self.names = specs.keys()
        self.types = {
            name: kind for name, spec in specs.items() if (kind := _TYPES.get(str(spec.get("type"))))
        }
        self._defaults = {
            name: spec["default"] for name, spec in specs.items() if spec.get("default") is not None
        }
        self._required = {
            name: spec.get(_IS_REQUIRED, spec.get("required")) is not False and "default" not in spec
            for name, spec in specs.items()
        }
        self._schemas = {name: _schema(spec, self.types.get(name)) for name, spec in specs.items()}

    def applied_to(
        self, given: dict[str, Any], prompt: str, current: Pass, *, strict: bool
    ) -> dict[str, Any]:
        values = dict(given)
        for name, schema in self._schemas.items():
            if values.get(name) is not None:
                if fault := schema.fault_in(values[name], current.step, current.measure):
                    message = f"The prompt {quoted(prompt)} cannot take this {quoted(name)}: it {fault}."
                    raise GatewayError(400, message, code="invalid_property")
            elif name in self._defaults or not self._required[name]:
                values[name] = self._defaults.get(name, EMPTY)
            elif strict:
                message = f"The prompt {quoted(prompt)} needs the variable {quoted(name)}."
                raise GatewayError(400, message, code="missing_property")
        return values


def _by_name(declared: Any) -> dict[str, dict[str, Any]]:
    match declared:
        case None:
            return {}
        case list() if all(isinstance(spec, dict) and isinstance(spec.get("name"), str) for spec in declared):
            return {spec["name"]: spec for spec in declared}
        case {"properties": dict(properties)} if declared.get("type", "object") == "object":
            required = declared["required"] if isinstance(declared.get("required"), list) else []
            shared = {key: declared[key] for key in ("$defs", "definitions") if key in declared}
            return {
                name: {**shared, **_spec(spec), _IS_REQUIRED: name in required}
                for name, spec in properties.items()
            }
        case {"type": "object"}:
            return {}
        case dict():
            return {name: _spec(spec) for name, spec in declared.items()}
    raise ValueError("`parameters` must be a list of entries with a `name`, or an object")


def _spec(written: Any) -> dict[str, Any]:
    return written if isinstance(written, dict) else {"type": written}


def _schema(spec: dict[str, Any], kind: str | None) -> Schema:
    rules = {key: value for key, value in spec.items() if key not in ("name", "type", "required")}
    if isinstance(spec.get("required"), list):  # then it is about the value's own fields
        rules["required"] = spec["required"]
    return Schema(rules | ({"type": kind} if kind else {}))
