"""The `go` syntax: Go's text/template, with properties at .name, .variables.name and .args.name."""

import re
from collections.abc import Mapping

from gateway import ConfigNode

from ..prompts.go_names import names_in_go
from ..prompts.gotemplate import EMPTY, Template, TemplateSyntaxError, parse
from .rendering import Rendering

_LONE = re.compile(r"\{\{ *(?:\.variables|\.args)?\.(\w+) *\}\}")


class GoSyntax:
    def __init__(self, partials: Mapping[str, ConfigNode]) -> None:
        self._sources = partials
        self._partials: dict[str, Template] = {}

    def compile(self, text: str, node: ConfigNode) -> "GoText | str":
        if "{{" not in text:
            return text
        lone = _LONE.fullmatch(text)
        names = names_in_go(text, also_on_top=True)
        return GoText(self._parse(text, node), self._partials, names, lone[1] if lone else None)

    def _parse(self, text: str, node: ConfigNode, partial: str | None = None) -> Template:
        try:
            template = parse(text)
        except TemplateSyntaxError as error:
            raise node.fault(f"Go template fault in this text: {error}.") from None
        if partial is not None:
            self._partials[partial] = template
        for name in template.invoked & self._sources.keys():
            if name not in self._partials:
                self._parse(str(self._sources[name].value), self._sources[name], name)
        return template


class GoText:
    def __init__(
        self, template: Template, partials: Mapping[str, Template], names: list[str], lone_name: str | None
    ) -> None:
        self._template = template
        self._partials = partials
        self.names = names
        self.lone_name = lone_name

    def fill(self, rendering: Rendering) -> str:
        owner, host = rendering.template, rendering.current_pass
        host.partials = self._partials
        values = {name: EMPTY for name in owner.parameters if owner.is_optional(name)} | rendering.values
        return self._template.render(
            host.surroundings.data(values, also_on_top=True), host, strict=owner.strict
        )
