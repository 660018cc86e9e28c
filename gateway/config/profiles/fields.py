"""Rules for a request's top-level fields."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from ..settings import Settings, Strings

Value = bool | int | float | str
Number = int | float

TOKEN_LIMITS = ("max_tokens", "max_completion_tokens")
ESSENTIAL = frozenset(("model", "messages", "input", "instructions", "stream", *TOKEN_LIMITS))


class TokenLimitRules(Settings):
    # Unset, a chat keeps the name that it came with, and other requests get `max_tokens`.
    field: Literal["max_tokens", "max_completion_tokens"] = "max_tokens"
    max: Annotated[int, Field(gt=0)] | None = None


class JsonOutputRules(Settings):
    # The strictest `response_format` that it takes. What it lacks is asked for in words.
    best: Literal["json_schema", "json_object", "text"] = "json_schema"
    needs_mention: bool = False  # it refuses `json_object` unless a message has the word "json"


class FieldRule(Settings):
    """What a target takes in one field, which goes by its name in a chat."""

    drop: bool = False
    min: Number | None = None
    max: Number | None = None
    one_of: list[Value] | None = None
    max_length: Annotated[int, Field(gt=0)] | None = None
    not_with: Strings | None = None  # it is dropped beside any of these fields
    only_with: dict[str, Value] | None = None  # it is dropped unless these fields have these values
    not_when: dict[str, Value] | None = None  # it is dropped if one of these fields has this value
    instead: Value | None = None  # is sent in place of nothing, beside a field of `not_with`
    rename: str | None = None

    @model_validator(mode="after")
    def _has_a_range(self) -> Self:
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError("`min` is above `max`")
        return self


def _spelt_out(given: Any) -> Any:
    """Entries are merged key by key, so a word sets every key, and limits undo an earlier `drop`."""
    if isinstance(given, dict):
        return {"drop": False, **given}
    if given in ("drop", "keep"):
        return {**dict.fromkeys(FieldRule.model_fields), "drop": given == "drop"}
    raise ValueError("write drop, keep, or limits like {min: 0, max: 1}")


def _fittable(name: str) -> str:
    if name in (*TOKEN_LIMITS, "max_output_tokens"):
        raise ValueError("write this rule under `token_limit`")
    if name in ESSENTIAL:
        raise ValueError("no request can do without this field, so it takes no rule")
    return name


_FieldName = Annotated[str, AfterValidator(_fittable)]
FieldRules = dict[
    _FieldName, Annotated[FieldRule, BeforeValidator(_spelt_out, FieldRule | Literal["drop", "keep"])]
]
"""By the field's name. `*` stands for every field that has no rule of its own."""
