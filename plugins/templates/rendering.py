"""A compiled template. Only its strings are ever filled, so no value can add a field or a message."""

import math
from collections.abc import Callable, Iterable
from contextvars import ContextVar
from copy import deepcopy
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple, Protocol

from gateway import ConfigNode, GatewayError, quoted

from ..prompts.passes import MAX_CHARACTERS, NeedsAThread, Pass, Surroundings, render_in_passes
from ..prompts.sizes import (
    QUICKLY_BUILT,
    SMALL_CHARACTERS,
    SMALL_VALUES,
    Rendered,
    Size,
    TooLarge,
    check_prompt,
    measure,
)
from ..prompts.text import as_text
from .entry import TemplateEntry

MAX_STEPS = 200_000

_MOST_MISSING = 50  # named in one error
_STAY_TYPED = ("number", "integer", "boolean")
_ALWAYS_TEXT = ("content", "text", "prompt", "input", "instructions")
_FOR_PLAIN_TEMPLATES = Surroundings(timeout=math.inf)  # they have no loop or tool, so they always end


class Rendering:
    """The values and the remaining budget of one render."""

    # Most renders leave this as it is.
    _steps = 0

    def __init__(self, values: dict[str, Any], template: "Template") -> None:
        self.values = values
        self.template = template
        self.missing: list[str] = []
        self.characters = 0  # built so far
        self._texts: dict[str, str] = {}

    @cached_property
    def current_pass(self) -> Pass:
        """Whoever runs a render in passes sets it. A plain one needs it only for a list or a large value."""
        return Pass(_FOR_PLAIN_TEMPLATES, {}, math.inf)

    def text_of(self, name: str) -> str:
        """A property that is not text. It is written once, however often it is repeated."""
        if name not in self._texts:
            self._texts[name] = self.as_json(self.values[name])
        return self._texts[name]

    def as_json(self, value: Any) -> str:
        if isinstance(value, (list, tuple, dict)) and not self.current_pass.is_in_thread:
            self.current_pass.measure(value)
        return as_text(value)

    def note_missing(self, name: str) -> None:
        if len(self.missing) < _MOST_MISSING and name not in self.missing:
            self.missing.append(name)

    def charge(self, characters: int) -> None:
        """Call it before building that many characters, where they can be known in advance."""
        self.characters += characters
        if self.characters <= QUICKLY_BUILT:
            return
        if self.characters > MAX_CHARACTERS:
            raise self.refusal(f"would build more than {MAX_CHARACTERS:,} characters", "template_too_large")
        self.current_pass.move_to_thread()

    def step(self) -> None:
        self._steps += 1
        if self._steps > MAX_STEPS:
            raise self.refusal(f"takes more than {MAX_STEPS:,} steps", "template_too_slow")
        self.current_pass.step()

    def refusal(self, reason: str, code: str) -> GatewayError:
        return GatewayError(
            400, f"The template {quoted(self.template.id)} {reason}.", code=code, param="properties"
        )


CURRENT: ContextVar[Rendering] = ContextVar("rendering")  # for code that Jinja calls


class Text(Protocol):
    """One string of a template, compiled."""

    @property
    def lone_name(self) -> str | None:
        """The property that the string consists of, if it is one placeholder and nothing else."""

    @property
    def names(self) -> Iterable[str]:
        """The properties that it seems to read. They are offered in forms, and no render depends on them."""

    def fill(self, rendering: Rendering) -> str: ...


Syntax = Callable[[str, ConfigNode], Text | str]
Part = Callable[[Rendering], Any]
Fields = dict[str, Part]


class Body(NamedTuple):
    fields: Fields
    names: list[str]  # of all its texts
    size: Size  # as written


@dataclass(frozen=True, slots=True)
class _Constant:
    """A part that is neither a list nor an object, and has no placeholder."""

    value: Any

    def __call__(self, rendering: Rendering) -> Any:
        return self.value


_UNSET = object()


class Template:
    default_model = None

    def __init__(
        self,
        entry: TemplateEntry,
        body: Body,
        parent: "Template | None",
        surroundings: Callable[[], Surroundings],
        block_fields: dict[str, Any],
        *,
        strict: bool,
    ) -> None:
        self._surroundings = surroundings
        self.is_plain: bool = entry.syntax == "plain" and (parent is None or parent.is_plain)
        self.id = entry.name
        self.version = entry.version
        self.weight = entry.weight
        self.tests = entry.tests  # its own: a parent's were written for another prompt
        self.strict = strict
        self.description: str = entry.description or (parent.description if parent else "")
        self.parameters: dict[str, Any] = {**(parent.parameters if parent else {}), **entry.parameters}
        self.parameter_types = {name: each.type for name, each in self.parameters.items() if each.type}
        # Blocks read their properties after the render, so nothing shows whether one was used.
        self.checked_parameters = () if block_fields else self.parameters.keys()
        self.names_in_texts: list[str] = [*(parent.names_in_texts if parent else ()), *body.names]
        self.fields: Fields = _extend(parent.fields, body.fields) if parent else body.fields
        self.block_fields = block_fields  # as written, the inherited ones too
        if "blocks" in block_fields:
            self.fields = {key: part for key, part in self.fields.items() if key not in block_fields}
        self._fill_fields = _object_of(self.fields)
        inherited = parent.written_size if parent else Size(0, 0)
        self.written_size: Size = Size(
            inherited.values + body.size.values, inherited.characters + body.size.characters
        )
        # How many characters a render may insert and stay small. Only a plain one counts them exactly.
        is_countable = self.is_plain and "blocks" not in block_fields and self.written_size.is_small
        self._room = SMALL_CHARACTERS - self.written_size.characters if is_countable else -1

    @property
    def property_names(self) -> list[str]:
        """For the playground's form: the parameters, and what the texts read that is no shared variable."""
        shared = () if self.is_plain else self._surroundings().variables
        undeclared = [name for name in self.names_in_texts if name not in shared]
        return list(dict.fromkeys([*self.parameters, *undeclared]))

    async def render(self, properties: dict[str, Any]) -> dict[str, Any]:
        return (await self.render_with_size(properties)).fields

    async def render_with_size(self, properties: dict[str, Any]) -> Rendered:
        if self.is_plain:
            try:
                return self._fill(properties)
            except (NeedsAThread, TooLarge):
                pass  # only large values need what surrounds a pass
        surroundings = _FOR_PLAIN_TEMPLATES if self.is_plain else self._surroundings()
        return await render_in_passes(self.id, surroundings, partial(self._fill, properties))

    def _fill(self, properties: dict[str, Any], current_pass: Pass | None = None) -> Rendered:
        rendering = Rendering(dict(properties), self)
        if current_pass:
            rendering.current_pass = current_pass
        if self.parameters:
            self._apply_declarations(rendering)
        body: dict[str, Any] = self._fill_fields(rendering)
        if rendering.missing and self.strict:
            noun = "property" if len(rendering.missing) == 1 else "properties"
            names = ", ".join(map(quoted, rendering.missing))
            raise rendering.refusal(f"needs the {noun} {names}", "missing_property")
        if rendering.characters <= self._room:
            return Rendered(body, True)
        check_prompt(body, rendering.characters + rendering.current_pass.characters, rendering.values)
        if "blocks" in self.block_fields:
            body |= deepcopy(self.block_fields) | {"lead": rendering.values}
        return Rendered(body)

    def is_optional(self, name: str) -> bool:
        return name in self.parameters and self.parameters[name].is_optional

    def _apply_declarations(self, rendering: Rendering) -> None:
        values = rendering.values
        for name, parameter in self.parameters.items():
            value = values.get(name)
            if parameter.type == "integer" and isinstance(value, float) and value.is_integer():
                value = values[name] = int(value)
            if value is None and parameter.has_default:
                values[name] = parameter.default
            elif value is None and parameter.is_optional:
                values.pop(name, None)
            elif name not in values:
                rendering.note_missing(name)
            elif not parameter.accepts(value):
                reason = f"needs the property {quoted(name)} to be of type {parameter.type}"
                raise rendering.refusal(reason, "invalid_property")


def compile_body(fields: dict[str, Any], node: ConfigNode, syntax: Syntax) -> Body:
    names: list[str] = []

    def compile_and_note_names(source: str, node: ConfigNode) -> Text | str:
        text = syntax(source, node)
        if not isinstance(text, str):
            names.extend(text.names)
        return text

    return Body(_compile_fields(fields, node, compile_and_note_names), names, measure(fields, SMALL_VALUES))


def _compile_fields(fields: dict[str, Any], node: ConfigNode, syntax: Syntax) -> Fields:
    return {key: _compile(value, node[key], syntax, key) for key, value in fields.items()}


def _compile(value: Any, node: ConfigNode, syntax: Syntax, key: str) -> Part:
    if isinstance(value, dict):
        return _object_of(_compile_fields(value, node, syntax))
    if isinstance(value, list):
        return _list_of([_compile(item, node[index], syntax, key) for index, item in enumerate(value)])
    text = syntax(value, node) if isinstance(value, str) else None
    if text is None or isinstance(text, str):
        return _Constant(value if text is None else text)
    if text.lone_name is None or key in _ALWAYS_TEXT:
        return text.fill
    return _lone_placeholder(text, text.lone_name)


def _lone_placeholder(text: Text, name: str) -> Part:
    def fill(rendering: Rendering) -> Any:
        if name not in rendering.values:
            return _UNSET if rendering.template.is_optional(name) else text.fill(rendering)
        if rendering.template.parameter_types.get(name) in _STAY_TYPED:
            return rendering.values[name]
        return text.fill(rendering)

    return fill


def _object_of(fields: Fields) -> Part:
    # It has every key, so that they keep their order.
    blank = {key: part.value if isinstance(part, _Constant) else None for key, part in fields.items()}
    varying = [(key, part) for key, part in fields.items() if not isinstance(part, _Constant)]

    def fill(rendering: Rendering) -> dict[str, Any]:
        filled = blank.copy()
        for key, part in varying:
            filled[key] = value = part(rendering)
            if value is _UNSET:
                del filled[key]
        return filled

    return fill


def _list_of(items: list[Part]) -> Part:
    def fill(rendering: Rendering) -> list[Any]:
        filled = []
        for part in items:
            if (value := part(rendering)) is not _UNSET:
                filled.append(value)
        return filled

    return fill


def _extend(parent: Fields, child: Fields) -> Fields:
    """The child's fields replace the parent's, except that its messages follow the parent's."""
    fields = {**parent, **child}
    if "messages" in parent and "messages" in child:
        fields["messages"] = lambda rendering: parent["messages"](rendering) + child["messages"](rendering)
    return fields
