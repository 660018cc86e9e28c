"""From definitions to compiled templates."""

import contextlib
import logging
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from gateway import ConfigError, ConfigNode, did_you_mean, quoted

from ..prompts.block_fields import BLOCK_FIELDS
from ..prompts.passes import Surroundings
from .blocks import check_blocks
from .definitions import Definition, Definitions, Partials, Versions
from .go import GoSyntax
from .placeholders import compile_placeholders
from .rendering import Syntax, Template, compile_body

logger = logging.getLogger("promptway")

MAX_EXTENDS = 16


@dataclass(frozen=True, slots=True)
class Options:
    """What the config decides for all templates."""

    strict: bool
    has_blocks: bool
    surroundings: Callable[[], Surroundings]


class Key(NamedTuple):
    name: str
    version: int


class Source(NamedTuple):
    """What one name is compiled from."""

    versions: Versions
    partials: Partials
    is_frozen: bool = False  # it stays as it was last compiled, whatever has become of its parent


class Compiled(NamedTuple):
    """A template, and all that it was made of."""

    template: Template
    definition: Definition
    partials: Partials
    parent: Template | None


def compile_all(definitions: Definitions, options: Options) -> list[Template]:
    """Raises the first `ConfigError`."""
    compilation = Compilation(sources_of(definitions, definitions.partials), options)
    compilation.run()
    compilation.raise_first_fault()
    return [each.template for each in compilation.compiled.values()]


def compile_self_contained(definitions: Definitions, options: Options) -> dict[Key, Compiled]:
    """As `compile_all`, but it leaves out, with a warning, what needs a parent or a partial from Redis."""
    compilation = Compilation(sources_of(definitions, definitions.partials), options)
    compilation.run()
    if compilation.faults:
        with_stand_ins = _WithAnyParent(
            sources_of(definitions, _AnyPartial(definitions.partials)), options, compilation.compiled
        )
        with_stand_ins.run()
        with_stand_ins.raise_first_fault()
    for fault in compilation.faults.values():
        logger.warning("%s No file has it, so it must come from Redis.", fault)
    return compilation.compiled


def sources_of(definitions: Definitions, partials: Partials) -> dict[str, Source]:
    return {name: Source(versions, partials) for name, versions in definitions.templates.items()}


class _Blocked(Exception):
    """A template cannot be compiled, for a fault that is on record: its own or an ancestor's."""


class Compilation:
    """Compiles all that can be, and notes a fault under the name that has it.

    A template of `earlier` is used again if all that it was made of is the same.
    """

    def __init__(
        self, sources: Mapping[str, Source], options: Options, earlier: Mapping[Key, Compiled] | None = None
    ) -> None:
        self.compiled: dict[Key, Compiled] = {}
        self.faults: dict[str, ConfigError] = {}
        self.faulty: list[Key] = []  # the version that each fault is in
        self._sources = sources
        self._options = options
        self._earlier = earlier or {}
        self._syntaxes: dict[tuple[str, int], Syntax] = {}  # by name, and the id of the partials

    def run(self, keys: Iterable[Key] | None = None) -> None:
        """Compiles these with their ancestors, or else all."""
        if keys is None:
            keys = [Key(name, number) for name, source in self._sources.items() for number in source.versions]
        for key in keys:
            with contextlib.suppress(_Blocked):
                self._template(key, ())

    def raise_first_fault(self) -> None:
        for fault in self.faults.values():
            raise fault

    def _template(self, key: Key, children: tuple[Key, ...]) -> Template:
        if key not in self.compiled:
            if key.name in self.faults:
                raise _Blocked
            try:
                self.compiled[key] = self._compile(key, children)
            except (ConfigError, RecursionError) as error:
                if isinstance(error, ConfigError):
                    self.faults[key.name] = error.with_traceback(None)
                else:
                    node = self._sources[key.name].versions[key.version].node
                    self.faults[key.name] = node.fault("this is nested too deeply.")
                self.faulty.append(key)
                self._syntaxes.clear()  # one may take a partial that it failed on for done
                raise _Blocked from None
        return self.compiled[key].template

    def _compile(self, key: Key, children: tuple[Key, ...]) -> Compiled:
        source = self._sources[key.name]
        if source.is_frozen:
            return self._earlier[key]
        definition = source.versions[key.version]
        parent = self._parent(definition, (*children, key))
        earlier = self._earlier.get(key)
        if earlier and earlier.definition is definition and earlier.parent is parent:
            needs_partials = definition.entry.syntax != "plain"
            if earlier.partials is source.partials or not needs_partials:
                return earlier
        return Compiled(self._build(definition, source.partials, parent), definition, source.partials, parent)

    def _parent(self, definition: Definition, lineage: tuple[Key, ...]) -> Template | None:
        entry, node = definition.entry, definition.node["extends"]
        if entry.extends is None:
            return None
        name, at, version = entry.extends.partition("@")
        versions = self._sources[name].versions if name in self._sources else {}
        number = int(version) if version.isdecimal() and len(version) < 100 else 0
        key = Key(name, number if at else max(versions, default=0))
        if key.version not in versions:
            hint = "" if versions else did_you_mean(name, self._sources)
            self._lacks_parent(node.fault(f"there is no template {quoted(entry.extends)}.{hint}"))
            return None
        if key in lineage:
            raise node.fault(f"{quoted(entry.name)} ends up extending itself.")
        if len(lineage) > MAX_EXTENDS:
            raise node.fault(f"`extends` goes more than {MAX_EXTENDS} templates deep.")
        return self._template(key, lineage)

    def _lacks_parent(self, fault: ConfigError) -> None:
        raise fault

    def _build(self, definition: Definition, partials: Partials, parent: Template | None) -> Template:
        entry, node, options = definition.entry, definition.node["template"], self._options
        body = definition.body
        block_fields = {key: body[key] for key in BLOCK_FIELDS if key in body}
        if parent:
            block_fields = parent.block_fields | block_fields
        if "blocks" in block_fields:
            check_blocks(block_fields, node, plugin_is_on=options.has_blocks)
            body = {key: value for key, value in body.items() if key not in BLOCK_FIELDS}
        compiled = compile_body(body, node, self._syntax(entry.syntax, partials))
        return Template(entry, compiled, parent, options.surroundings, block_fields, strict=options.strict)

    def _syntax(self, name: str, partials: Partials) -> Syntax:
        if name == "plain":
            return compile_placeholders
        key = (name, id(partials))
        if key not in self._syntaxes:
            if name == "go":
                self._syntaxes[key] = GoSyntax(partials).compile
            else:
                from .jinja import JinjaSyntax  # most configs never pay for importing it

                self._syntaxes[key] = JinjaSyntax(partials).compile
        return self._syntaxes[key]


class _WithAnyParent(Compilation):
    """Finds the faults that nothing in Redis could mend. Its templates are not for serving."""

    def _lacks_parent(self, fault: ConfigError) -> None:
        pass


class _AnyPartial(Partials):
    """Has an empty partial under every name that is not taken."""

    def __contains__(self, name: object) -> bool:
        return True

    def __missing__(self, name: str) -> ConfigNode:
        return ConfigNode("")
