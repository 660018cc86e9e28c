"""Which of the files that were found in a folder may be served.

Nobody named such a file, and it may be a draft or an old copy. So it never stops the gateway from starting,
and never replaces another template: it is left out, and the log says so.
"""

from collections.abc import Callable
from pathlib import Path

from gateway import ConfigError, quoted

from .definitions import Definitions
from .loading import Compilation, Key, Options, sources_of


class Admission:
    def __init__(self, named: Definitions) -> None:
        """`named` is what the config names or holds itself."""
        self.admitted: dict[Path, Definitions] = {}
        self._named = named
        self._all = Definitions(named)
        self._folders: dict[str, Path] = {}  # of each name that an admitted file has

    def admit(self, path: Path, file: Definitions) -> None:
        """Raises `ConfigError` if it has a name that is taken."""
        for definition in file.all_versions():
            name, version = definition.entry.name, definition.entry.version
            taken = self._all.templates.get(name, {})
            # Only the files of one folder may hold versions of one name, or a draft would become the highest.
            if version in taken or (taken and self._folders.get(name) != path.parent):
                other = taken.get(version) or taken[min(taken)]
                message = f"the name {quoted(name)} is taken by {other.node.place}."
                raise ConfigError(f"{definition.node.place}: {message}")
        self._all.add(file)
        self._folders |= dict.fromkeys(file.templates, path.parent)
        self.admitted[path] = file

    def drop_broken(self, options: Options, report: Callable[[Path, ConfigError], None]) -> None:
        """In rounds, since a file that is dropped may have held another's parent or partial."""
        while faults := self._faults(options):
            for path, fault in faults.items():
                report(path, fault)
                del self.admitted[path]
            self._all = Definitions(self._named, *self.admitted.values())

    def _faults(self, options: Options) -> dict[Path, ConfigError]:
        """A fault in a named parent is not among them. It stops the start later."""
        paths = {
            Key(definition.entry.name, definition.entry.version): path
            for path, file in self.admitted.items()
            for definition in file.all_versions()
        }
        compilation = Compilation(sources_of(self._all, self._all.partials), options)
        compilation.run(paths)
        return {paths[key]: compilation.faults[key.name] for key in compilation.faulty if key in paths}
