"""Finding the files that `files` names, and reading each as a file of templates."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from gateway import ConfigError, Context, quoted

from .admission import Admission
from .config import TemplatesConfig
from .definitions import Definitions
from .folders import is_document, prompt_files, warn_of_skipped
from .formats.document import label_of
from .formats.markdown import PATTERN_FILE, PATTERN_USER_FILE
from .formats.reading import YAML_SUFFIXES, is_partial, read_any
from .loading import Options

logger = logging.getLogger("promptway")

DEFAULT_FILE = "templates.yaml"

_ONLY_FOR_PROMPTS = (".prompt", ".prompty")


@dataclass(frozen=True, slots=True)
class _File:
    path: Path
    root: Path  # the folder in which the search for it began
    is_named: bool  # by the config, or as YAML right in a folder that is. Any fault in it is then an error.


def read_definitions(config: TemplatesConfig, options: Options, context: Context) -> Definitions:
    """Those of the config's files, and those that it holds itself. Raises `ConfigError`."""
    by_item = [list(_files_of(config, index, context)) for index in range(len(config.files))]
    files = [file for item in by_item for file in item]
    if not config.model_fields_set & {"files", "templates"} and context.path(DEFAULT_FILE).exists():
        files = _files_at(context.path(DEFAULT_FILE), context)
    contents = {file.path: _read(file, context) for file in files if file.is_named}
    # In the order of `files`, since the last of two entries with one name wins.
    in_order = [contents[file.path] for file in files if file.is_named]
    named = Definitions(*in_order, Definitions.in_section(context.section, config))
    found = {file.path: file for file in files if file.path not in contents}
    admitted = _servable(list(found.values()), named, options, context)
    contents |= admitted
    for index, item in enumerate(by_item):
        name = config.files[index]
        is_search = "*" in name or context.path(name).is_dir()
        if is_search and all(contents[file.path].is_empty for file in item if file.path in contents):
            place = context.section["files"][index].place
            logger.warning("%s: %s gives no template.", place, quoted(name))
    return Definitions(named, *admitted.values())


def read_for_publishing(path: Path, context: Context) -> Definitions:
    """A file, or all those of a folder. Raises `ConfigError`.

    Nothing is compiled here, since a parent or a partial may be in Redis.
    """
    files = _files_at(context.path(path), context)
    named = Definitions(*(_read(file, context) for file in files if file.is_named))
    admission = Admission(named)
    for file in files:
        if not file.is_named:
            _admit_unless_taken(admission, file, context)
    return Definitions(named, *admission.admitted.values())


def _read(file: _File, context: Context) -> Definitions:
    return Definitions.in_file(read_any(file.path, file.root, context))


def _files_of(config: TemplatesConfig, index: int, context: Context) -> Iterator[_File]:
    name = Path(config.files[index])
    if "*" not in str(name):
        paths = [context.path(name)]
    elif context.path(name.parent).is_dir():
        paths = _matches(name, context)
    else:
        reason = "a * works only in the last part of a path, and the folder before it must exist."
        raise context.section["files"][index].fault(reason)
    for path in paths:
        yield from _files_at(path, context)


def _files_at(path: Path, context: Context) -> list[_File]:
    if not path.is_dir():
        return [_File(path, path.parent, is_named=True)]
    return [
        _File(found, path, is_named=found.parent == path and found.suffix.lower() in YAML_SUFFIXES)
        for found in prompt_files(path, context)
    ]


def _matches(pattern: Path, context: Context) -> list[Path]:
    folder = context.path(pattern.parent)
    paths = sorted(path for path in folder.glob(pattern.name) if not path.name.startswith("."))
    warn_of_skipped([path for path in paths if is_document(path)])
    is_pattern = any(path.name.lower() == PATTERN_FILE for path in paths)
    return [
        path
        for path in paths
        if not (
            is_document(path) or is_partial(path) or (is_pattern and path.name.lower() == PATTERN_USER_FILE)
        )
    ]


def _servable(
    found: list[_File], named: Definitions, options: Options, context: Context
) -> dict[Path, Definitions]:
    served: set[Path] = context.keep("files found in folders", set)
    roots = {file.root for file in found}

    def skip(path: Path, fault: ConfigError) -> None:
        if path in served:
            raise fault  # the reload fails, so a slip takes no prompt out of service
        # Right in the folder, such a file is surely meant to be served. An error fails `promptway check`.
        is_meant = path.parent in roots and path.suffix.lower() in _ONLY_FOR_PROMPTS
        _log_skipped(path, fault, logging.ERROR if is_meant else logging.WARNING)

    admission = Admission(named)
    for file in found:
        try:
            _admit_unless_taken(admission, file, context)
        except ConfigError as fault:
            skip(file.path, fault)
    admission.drop_broken(options, skip)
    served.clear()
    served.update(admission.admitted)
    return admission.admitted


def _admit_unless_taken(admission: Admission, file: _File, context: Context) -> None:
    """Raises `ConfigError` for a file that cannot be read."""
    content = _read(file, context)
    try:
        admission.admit(file.path, content)
    except ConfigError as clash:
        _log_skipped(file.path, clash, logging.WARNING)


def _log_skipped(path: Path, fault: ConfigError, level: int) -> None:
    logger.log(level, "%s So %s is skipped.", fault, label_of(path))
