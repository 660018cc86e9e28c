"""One prompt of the registry."""

import functools
from collections.abc import Callable
from copy import deepcopy
from typing import Any

from ..prompts.go_names import names_in_go
from ..prompts.gotemplate import Template, TemplateFault, TemplateSyntaxError, parse
from ..prompts.passes import Pass, Surroundings, render_in_passes
from ..prompts.sizes import check_prompt
from .config import ShellConfig
from .definitions import Definition
from .parameters import Parameters

Rendered = str | list[Any]

_QUICKLY_COMPILED = 20_000  # characters
_parse_once = functools.lru_cache(maxsize=1024)(parse)


class ShellPrompt:
    """Raises `ValueError` for a definition that is no prompt. A syntax error shows when it is rendered."""

    version = 1

    def __init__(
        self,
        name: str,
        definition: Any,
        origin: str,
        config: ShellConfig,
        surroundings: Callable[[], Surroundings],
    ) -> None:
        if not isinstance(definition, dict):
            raise ValueError("a prompt must be an object")
        read = Definition(definition)
        self.doubts = read.doubts
        self.id = name
        self.definition = definition
        self.origin = origin
        self.description = str(definition.get("description") or "")
        self.default_model = config.model
        self._content = read.content
        self._settings = read.settings
        self._parameters = Parameters(definition.get("parameters"))
        self.parameter_types = self._parameters.types
        self.checked_parameters = self._parameters.names
        self._is_strict = config.strict
        self._surroundings = surroundings

    @property
    def property_names(self) -> list[str]:
        """For the playground's form: the parameters, and what the texts read."""
        names = list(self._parameters.names)
        self._each_text(lambda text: names.extend(names_in_go(text)))
        return list(dict.fromkeys(names))

    def syntax_error(self) -> TemplateSyntaxError | None:
        try:
            self._each_text(parse)
        except TemplateSyntaxError as error:
            return error
        return None

    def as_template(self, current: Pass) -> Template:
        """For another prompt's {{template}}: its text, or the texts of its messages."""
        texts: list[str] = []
        self._each_text(texts.append)
        return _compiled("\n\n".join(texts), current)

    async def fill(self, variables: dict[str, Any]) -> Rendered:
        """Its text, or its messages."""
        surroundings = self._surroundings()

        def one_pass(current: Pass) -> Rendered:
            values = self._parameters.applied_to(variables, self.id, current, strict=self._is_strict)
            data = surroundings.data(values)

            def fill(text: str) -> str:
                return _compiled(text, current).render(data, current, strict=self._is_strict)

            filled: Rendered = self._each_text(fill)
            check_prompt(filled, current.characters, variables)
            return filled

        return await render_in_passes(self.id, surroundings, one_pass)

    async def render(self, properties: dict[str, Any]) -> dict[str, Any]:
        filled = await self.fill(properties)
        messages = [{"role": "user", "content": filled}] if isinstance(filled, str) else filled
        return {**deepcopy(self._settings), "messages": messages}

    def _each_text(self, change: Callable[[str], Any]) -> Any:
        if isinstance(self._content, str):
            return change(self._content)
        messages = []
        for number, message in enumerate(self._content, 1):
            try:
                messages.append(_changed(message, change))
            except TemplateFault as fault:
                fault.reason += f" in message {number}"
                raise
        return messages


def _compiled(text: str, current: Pass) -> Template:
    current.step()
    if len(text) > _QUICKLY_COMPILED:
        current.move_to_thread()
    return _parse_once(text)


def _changed(value: Any, change: Callable[[str], Any], key: str = "") -> Any:
    """A copy, with `change` applied to every `content` and `text`."""
    if isinstance(value, dict):
        return {name: _changed(inner, change, name) for name, inner in value.items()}
    if isinstance(value, list):
        return [_changed(item, change) for item in value]
    return change(value) if isinstance(value, str) and key in ("content", "text") else value
