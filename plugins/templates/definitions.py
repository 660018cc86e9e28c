"""Templates and partials as they are written, before anything is compiled."""

import logging
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from gateway import ConfigNode

from .bodies import body_of
from .config import TemplateFile
from .entry import TemplateEntry

logger = logging.getLogger("promptway")


@dataclass(frozen=True, eq=False)
class Definition:
    entry: TemplateEntry
    node: ConfigNode

    @cached_property
    def body(self) -> dict[str, Any]:
        """Read once, so that a doubt is logged once however often it is compiled. Raises `ConfigError`."""
        return body_of(self.entry, self.node["template"])


Versions = dict[int, Definition]
Partials = dict[str, ConfigNode]


class Definitions:
    """What some files hold. Making one, or adding to it, raises `ConfigError`."""

    def __init__(self, *parts: "Definitions") -> None:
        self.templates: dict[str, Versions] = {}
        self.partials: Partials = {}
        for part in parts:
            self.add(part)

    @classmethod
    def in_file(cls, node: ConfigNode) -> "Definitions":
        """A list of entries, or a mapping with `templates` and `partials`."""
        if not isinstance(node.value, list):
            return cls.in_section(node, node.parse(TemplateFile))
        found = cls()
        found._add_entries(node)
        return found

    @classmethod
    def in_section(cls, node: ConfigNode, parsed: TemplateFile) -> "Definitions":
        found = cls()
        found._add_entries(node["templates"])
        found.partials = {name: node["partials"][name] for name in parsed.partials}
        return found

    @property
    def is_empty(self) -> bool:
        return not self.templates and not self.partials

    def all_versions(self) -> list[Definition]:
        return [definition for versions in self.templates.values() for definition in versions.values()]

    def add(self, other: "Definitions") -> None:
        for name, node in other.partials.items():
            if name in self.partials:
                raise node.fault(f"it is already defined at {self.partials[name].place}.")
        self.partials |= other.partials
        for definition in other.all_versions():
            self._add_version(definition)

    def _add_entries(self, entries: ConfigNode) -> None:
        for index in range(len(entries.value or ())):
            self._add_version(Definition(entries[index].parse(TemplateEntry), entries[index]))

    def _add_version(self, definition: Definition) -> None:
        entry = definition.entry
        versions = self.templates.setdefault(entry.name, {})
        if earlier := versions.get(entry.version):
            # Higress lets the last one win, and its lists must load unchanged.
            message = "%s: %r replaces the template at %s."
            logger.warning(message, definition.node.place, entry.name, earlier.node.place)
        versions[entry.version] = definition
