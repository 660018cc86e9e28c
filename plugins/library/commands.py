"""`promptway library export` and `import`, and the two layouts on disk."""

import argparse
import asyncio
import json
import tempfile
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import Any

from gateway import ConfigError, Context, GatewayError, load_json, local_admin, quoted

from . import Library, transfer
from .audit import audited
from .records import Json, text

Command = Callable[[Library, argparse.Namespace], Awaitable[str]]

_INDEX = "index.json"
_IN_OWN_FILE = ("prompt", "earlier")


def add_commands(parser: argparse.ArgumentParser) -> None:
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def add(name: str, command: Command, summary: str, owner: str) -> argparse.ArgumentParser:
        added = commands.add_parser(name, help=summary, description=summary)
        added.add_argument("path", type=Path, help=f"a .json file, or a folder with an {_INDEX}")
        added.add_argument("--owner", help=owner)
        added.add_argument("--config", type=Path, metavar="FILE", help="default: ./gateway.yaml")
        added.set_defaults(run=lambda options: asyncio.run(_run(name, command, options)))
        return added

    add("export", _export, "write the personal prompts to a new file or folder", "only this owner's")
    importing = add("import", _import, "add personal prompts, all or none", "give all to this owner")
    importing.add_argument("--overwrite", action="store_true", help="a changed prompt gets a new version")


async def _run(name: str, command: Command, options: argparse.Namespace) -> int:
    async with local_admin(options.config, "library") as admin:
        assert isinstance(admin.plugin, Library)
        with audited(name) as entry:
            entry.actor = "operator"
            print(await command(admin.plugin, options))
    return 0


async def _export(library: Library, options: argparse.Namespace) -> str:
    target: Path = options.path.absolute()
    if target.exists() and not (target.is_dir() and not any(target.iterdir())):
        raise ConfigError(f"{options.path}: exists already. Export to a new file or an empty folder.")
    entries = await transfer.export(library.service.storage, options.owner)
    try:
        with tempfile.TemporaryDirectory(dir=target.parent, prefix=".export-") as scratch:
            draft = Path(scratch, "draft")
            if target.suffix.lower() == ".json":
                _write(draft, {"prompts": entries})
            else:
                _write_folder(draft, entries)
            draft.rename(target)
    except OSError as error:
        raise ConfigError(f"{options.path}: cannot be written: {error.strerror}.") from None
    return f"Prompts exported to {options.path}: {len(entries)}."


async def _import(library: Library, options: argparse.Namespace) -> str:
    source: Path = options.path.absolute()
    source = source / _INDEX if source.is_dir() else source
    document = _read(source, library.context)
    try:
        is_index = isinstance(document, dict) and isinstance(document.get("prompts"), dict)
        entries = (
            [
                _with_text(id, entry, source.parent, library.context)
                for id, entry in document["prompts"].items()
            ]
            if is_index
            else transfer.entries_in(document)
        )
        histories = transfer.histories(entries, text({"ownerId": options.owner}, "ownerId"))
        done = await transfer.take_in(library.service.storage, histories, overwrite=options.overwrite)
    except GatewayError as error:
        if error.status >= 500:
            raise
        raise GatewayError(error.status, f"{options.path}: {error} Nothing was imported.") from None
    return f"Prompts imported: {done['imported']}. Already there: {done['unchanged']}."


def _with_text(id: str, entry: Any, folder: Path, context: Context) -> Json:
    if not isinstance(entry, dict):
        raise GatewayError(400, f"The entry {quoted(id)} must be an object.")
    name = str(entry.get("file") or f"prompts/{id}.json").replace("\\", "/")
    if "\0" in name or not (folder / name).resolve().is_relative_to(folder.resolve()):
        raise GatewayError(400, f"The `file` of {quoted(id)} is outside the folder.")
    if not isinstance(content := _read(folder / name, context), dict):
        raise GatewayError(400, f"{quoted(name)} must hold an object with `prompt`.")
    return {"id": id, **entry, **{key: content.get(key) for key in _IN_OWN_FILE}}


def _read(path: Path, context: Context) -> Any:
    try:
        return load_json(context.read_text(path))
    except ValueError as error:
        raise ConfigError(f"{path}: is not valid JSON: {error}.") from None


def _write_folder(folder: Path, entries: list[Json]) -> None:
    folder.mkdir(0o700)
    (folder / "prompts").mkdir()
    index: Json = {"prompts": {}, "owners": {}}
    for entry in entries:
        file = f"prompts/{entry['id']}.json"
        _write(folder / file, {key: entry.pop(key) for key in _IN_OWN_FILE})
        index["prompts"][entry["id"]] = {**entry, "file": file}
        index["owners"].setdefault(entry["ownerId"], []).append(entry["id"])
    _write(folder / _INDEX, index)


def _write(path: Path, value: Json) -> None:
    path.touch(0o600)
    path.write_text(json.dumps(value, ensure_ascii=False, indent=2) + "\n", "utf-8")
