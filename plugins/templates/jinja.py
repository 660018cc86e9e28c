"""The `jinja` syntax: loops, conditions and includes."""

import itertools
from collections.abc import Mapping
from typing import Any, NamedTuple

import jinja2
from jinja2 import nodes

from gateway import ConfigNode, GatewayError, did_you_mean, quoted

from ..prompts.gotemplate import TemplateFault
from .jinja_meter import meter
from .jinja_tools import Postponed, tool_function
from .jinja_undefined import Missing
from .rendering import CURRENT, Rendering
from .sandbox import Sandbox


class _Compiled(NamedTuple):
    template: jinja2.Template
    names: set[str]  # all that it mentions
    inputs: list[str]  # those that it neither sets nor calls
    lone_name: str | None


class JinjaSyntax:
    def __init__(self, partials: Mapping[str, ConfigNode]) -> None:
        self._sources = partials
        self._sandbox = Sandbox()
        self._names_in_partials: set[str] = set()
        self._begun: set[str] = set()

    def compile(self, text: str, node: ConfigNode) -> "JinjaText | str":
        if not any(opening in text for opening in ("{{", "{%", "{#")):
            return text
        return JinjaText(self._compile(text, node, is_partial=False), self._names_in_partials)

    def _compile(self, text: str, node: ConfigNode, *, is_partial: bool) -> _Compiled:
        try:
            tree = self._sandbox.parse(text)
            self._check_names(tree)
            names, lone_name = {name.name for name in tree.find_all(nodes.Name)}, _lone_name(tree)
            inputs = _inputs_of(tree)
            template = self._sandbox.from_string(meter(tree, is_partial=is_partial))
            return _Compiled(template, names, inputs, lone_name)
        except jinja2.TemplateSyntaxError as error:
            raise node.fault(f"Jinja fault on line {error.lineno} of this text: {error.message}") from None
        except (RecursionError, SyntaxError):
            raise node.fault("this text nests its blocks or brackets too deeply.") from None
        except ValueError:  # Python's limit on digits, which Jinja's lexer and compiler do not expect
            raise node.fault("this text has a number that is too long.") from None

    def _compile_partial(self, name: str) -> None:
        if name not in self._begun:
            self._begun.add(name)
            source = self._sources[name]
            partial = self._compile(str(source.value), source, is_partial=True)
            self._sandbox.partials[name] = partial.template
            self._names_in_partials |= partial.names

    def _check_names(self, tree: nodes.Template) -> None:
        """At load, and not when some branch first runs."""
        for found in tree.find_all((nodes.Include, nodes.Import, nodes.FromImport, nodes.Extends)):
            name = getattr(found, "template", None)
            if not isinstance(name, nodes.Const) or not isinstance(name.value, str):
                raise jinja2.TemplateSyntaxError(
                    "a partial's name must be written out in quotes.", found.lineno
                )
            if name.value not in self._sources:
                hint = did_you_mean(name.value, self._sources) or " Define it under `partials`."
                raise jinja2.TemplateSyntaxError(
                    f"there is no partial {quoted(name.value)}.{hint}", found.lineno
                )
            self._compile_partial(name.value)
        for used in tree.find_all(nodes.Filter):
            if used.name not in self._sandbox.filters:
                hint = did_you_mean(used.name, self._sandbox.filters)
                raise jinja2.TemplateSyntaxError(
                    f"there is no filter {quoted(used.name)}.{hint}", used.lineno
                )


class JinjaText:
    def __init__(self, compiled: _Compiled, names_in_partials: set[str]) -> None:
        self._mentioned = (compiled.names, names_in_partials)
        self._template = compiled.template
        self.names = compiled.inputs
        self.lone_name = compiled.lone_name

    def fill(self, rendering: Rendering) -> str:
        token = CURRENT.set(rendering)
        try:
            return self._template.render(rendering.values | self._from_surroundings(rendering))
        except Postponed:
            return ""
        except (GatewayError, TemplateFault, TimeoutError):
            raise
        except Missing as error:
            raise rendering.refusal(f"needs the property {quoted(error.name)}", "missing_property") from None
        except Exception as error:
            raise rendering.refusal(f"cannot be rendered: {_reason(error)}", "template_error") from None
        finally:
            CURRENT.reset(token)

    def _from_surroundings(self, rendering: Rendering) -> dict[str, Any]:
        """Only what the text names, so that a render costs the same however large the registry is."""
        current = rendering.current_pass
        shared, found = current.surroundings.variables, {}
        for name in itertools.chain(*self._mentioned):
            if name in shared:
                found[name] = shared[name]
            elif current.has_tool(name) and name not in rendering.values:
                found[name] = tool_function(current, name)
        return found


def _reason(error: Exception) -> str:
    """Other errors may quote a value or the prompt."""
    if isinstance(error, RecursionError):
        return "it includes or calls itself without end"
    return (
        str(error) if isinstance(error, jinja2.exceptions.SecurityError | TypeError) else type(error).__name__
    )


def _inputs_of(tree: nodes.Template) -> list[str]:
    mentions = list(tree.find_all(nodes.Name))
    own = {"loop", *(name.name for name in mentions if name.ctx != "load")}
    own |= {call.node.name for call in tree.find_all(nodes.Call) if isinstance(call.node, nodes.Name)}
    own |= {imported.target for imported in tree.find_all(nodes.Import)}
    return [name.name for name in mentions if name.name not in own]


def _lone_name(tree: nodes.Template) -> str | None:
    body: list[Any] = tree.body
    if len(body) == 1 and isinstance(body[0], nodes.Output) and len(body[0].nodes) == 1:
        return body[0].nodes[0].name if isinstance(body[0].nodes[0], nodes.Name) else None
    return None
