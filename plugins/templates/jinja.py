"""The `jinja` syntax: loops, conditions and includes."""

from collections.abc import Mapping
from typing import Any

import jinja2
from jinja2 import nodes

from gateway import ConfigNode, GatewayError, did_you_mean, quoted

from .rendering import Rendering
from .sandbox import CURRENT, Missing, Sandbox, meter


class JinjaSyntax:
    def __init__(self, partials: Mapping[str, ConfigNode]) -> None:
        self._names = partials.keys()
        self._sandbox = Sandbox()
        for name, node in partials.items():
            self._sandbox.partials[name] = self._compile(str(node.value), node)[0]

    def compile(self, text: str, node: ConfigNode) -> "JinjaText | str":
        if not any(opening in text for opening in ("{{", "{%", "{#")):
            return text
        return JinjaText(*self._compile(text, node))

    def _compile(self, text: str, node: ConfigNode) -> tuple[jinja2.Template, str | None]:
        try:
            tree = self._sandbox.parse(text)
            self._check_names(tree)
            lone_name = _lone_name(tree)
            return self._sandbox.from_string(meter(tree)), lone_name
        except jinja2.TemplateSyntaxError as error:
            raise node.fault(f"Jinja fault on line {error.lineno} of this text: {error.message}") from None
        except (RecursionError, SyntaxError):
            raise node.fault("this text nests its blocks or brackets too deeply.") from None

    def _check_names(self, tree: nodes.Template) -> None:
        """At load, and not when some branch first runs."""
        for found in tree.find_all((nodes.Include, nodes.Import, nodes.FromImport, nodes.Extends)):
            name = getattr(found, "template", None)
            if not isinstance(name, nodes.Const) or not isinstance(name.value, str):
                raise jinja2.TemplateSyntaxError(
                    "a partial's name must be written out in quotes.", found.lineno
                )
            if name.value not in self._names:
                hint = did_you_mean(name.value, self._names) or " Define it under `partials`."
                raise jinja2.TemplateSyntaxError(
                    f"there is no partial {quoted(name.value)}.{hint}", found.lineno
                )
        for used in tree.find_all(nodes.Filter):
            if used.name not in self._sandbox.filters:
                hint = did_you_mean(used.name, self._sandbox.filters)
                raise jinja2.TemplateSyntaxError(
                    f"there is no filter {quoted(used.name)}.{hint}", used.lineno
                )


class JinjaText:
    def __init__(self, template: jinja2.Template, lone_name: str | None) -> None:
        self._template = template
        self.lone_name = lone_name

    def fill(self, rendering: Rendering) -> str:
        token = CURRENT.set(rendering)
        try:
            return self._template.render(rendering.values)
        except GatewayError:
            raise
        except Missing as error:
            raise rendering.refusal(f"needs the property {quoted(error.name)}", "missing_property") from None
        except Exception as error:
            raise rendering.refusal(f"cannot be rendered: {_reason(error)}", "template_error") from None
        finally:
            CURRENT.reset(token)


def _reason(error: Exception) -> str:
    """Other errors may quote a value or the prompt."""
    if isinstance(error, RecursionError):
        return "it includes or calls itself without end"
    return (
        str(error) if isinstance(error, jinja2.exceptions.SecurityError | TypeError) else type(error).__name__
    )


def _lone_name(tree: nodes.Template) -> str | None:
    body: list[Any] = tree.body
    if len(body) == 1 and isinstance(body[0], nodes.Output) and len(body[0].nodes) == 1:
        return body[0].nodes[0].name if isinstance(body[0].nodes[0], nodes.Name) else None
    return None
