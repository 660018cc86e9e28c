"""`promptway templates`: publish, list, diff, history, rollback and remove."""

import argparse
import asyncio
import contextlib
import difflib
import json
import time
from collections.abc import Awaitable, Callable
from pathlib import Path

from gateway import ConfigError, StoreUnavailable, local_admin

from . import Templates
from .definitions import Definitions
from .files import read_for_publishing
from .redis_journal import Change, Revision
from .redis_publisher import Publisher
from .redis_values import PARTIALS, label_of, name_in, partial_key, template_key

Command = Callable[[argparse.Namespace, Publisher, Templates], Awaitable[int]]


def add_commands(parser: argparse.ArgumentParser) -> None:
    subparsers = parser.add_subparsers(required=True, metavar="COMMAND")

    def add(name: str, command: Command, summary: str) -> argparse.ArgumentParser:
        added = subparsers.add_parser(name, help=summary, description=summary)
        where = added.add_mutually_exclusive_group()
        where.add_argument("--config", type=Path, metavar="FILE", help="default: ./gateway.yaml")
        where.add_argument("--redis", metavar="URL", help="in place of a config")
        added.set_defaults(run=lambda options: asyncio.run(_run(command, options)))
        return added

    publishing = add("publish", _publish, "check a file's templates and partials, then write them to Redis")
    add("list", _list, "print the templates that are served, and what is broken")
    comparing = add("diff", _diff, "print what publishing a file would change")
    history = add("history", _history, "print the revisions, or each change to one template")
    rollback = add("rollback", _rollback, "undo the last revision, or the last change to one template")
    removing = add("remove", _remove, "remove templates from Redis")
    for each in (publishing, comparing):
        each.add_argument("file", type=Path, metavar="FILE")
    for each in (history, rollback):
        each.add_argument("name", nargs="?", metavar="NAME")
    removing.add_argument("names", nargs="+", metavar="NAME")
    for each in (history, rollback, removing):
        each.add_argument("--partial", action="store_true", help="NAME is a partial")
    rollback.add_argument("--before", type=int, metavar="REVISION", help="undo this one and all later ones")


async def _run(command: Command, options: argparse.Namespace) -> int:
    config = options.config or Path("gateway.yaml")
    if options.redis:
        config = {"plugins": {"blocks": {}, "templates": {"redis": options.redis, "files": []}}}
    # Every plugin, because what a template may hold depends on the others.
    async with local_admin(config, "templates", whole_chain=True) as admin:
        plugin = admin.plugin
        assert isinstance(plugin, Templates)
        if plugin.follower is None:
            raise plugin.context.section.fault("this command needs `redis` here, or --redis.")
        try:
            return await command(options, Publisher(plugin.follower), plugin)
        except StoreUnavailable:
            raise ConfigError(f"{plugin.follower.store.label} is unavailable. Nothing was changed.") from None


async def _publish(options: argparse.Namespace, publisher: Publisher, plugin: Templates) -> int:
    _print_outcome(await publisher.publish(_read(options.file, plugin)))
    return 0


async def _diff(options: argparse.Namespace, publisher: Publisher, plugin: Templates) -> int:
    changes = await publisher.preview(_read(options.file, plugin))
    print("\n".join(map(_difference, changes)) or "Nothing would change.")
    return 0


async def _list(options: argparse.Namespace, publisher: Publisher, plugin: Templates) -> int:
    assembly = publisher.assemble((await publisher.read()).values)
    rows = [["NAME", "VERSIONS", "FROM"]]
    for name, source in sorted(assembly.sources.items()):
        key = template_key(name)
        origin = (
            "Redis" if key in assembly.parsed_templates else source.versions[max(source.versions)].node.place
        )
        note = " (last good version)" if key in assembly.faults else ""
        rows.append([name, ", ".join(map(str, sorted(source.versions))), origin + note])
    for name, node in sorted(assembly.partials.items()):
        key = partial_key(name)
        rows.append([_title(key), "", "Redis" if key in assembly.parsed_partials else node.place])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(map(str.ljust, row, widths)).rstrip())
    for fault in assembly.faults.values():
        print(f"Broken: {fault}")
    return 1 if assembly.faults else 0


async def _history(options: argparse.Namespace, publisher: Publisher, plugin: Templates) -> int:
    key = _key(options, options.name) if options.name else None
    lines = []
    for revision in await publisher.history():
        if changes := [change for change in revision.changes if key in (None, change.key)]:
            moment = time.strftime("%Y-%m-%d %H:%M:%S UTC", time.gmtime(revision.at))
            lines.append(f"{revision.number}  {moment}  {revision.action}: {_summary(changes)}")
            if key is not None:
                lines += map(_difference, changes)
    print("\n".join(lines) or "The history is empty.")
    return 0


async def _rollback(options: argparse.Namespace, publisher: Publisher, plugin: Templates) -> int:
    key = _key(options, options.name) if options.name else None
    _print_outcome(await publisher.roll_back(key, options.before))
    return 0


async def _remove(options: argparse.Namespace, publisher: Publisher, plugin: Templates) -> int:
    _print_outcome(await publisher.remove([_key(options, name) for name in options.names]))
    return 0


def _read(path: Path, plugin: Templates) -> Definitions:
    file = read_for_publishing(path.absolute(), plugin.context)
    if file.is_empty:
        raise ConfigError(f"{path}: it holds no template and no partial.")
    return file


def _key(options: argparse.Namespace, name: str) -> bytes:
    return partial_key(name) if options.partial else template_key(name)


def _title(key: bytes) -> str:
    name = name_in(key)
    name = name if name.isprintable() else ascii(name)
    return f"partial {name}" if key.startswith(PARTIALS) else name


def _print_outcome(revision: Revision | None) -> None:
    print(f"Revision {revision.number}: {_summary(revision.changes)}." if revision else "Nothing to change.")


def _summary(changes: list[Change]) -> str:
    def verb(change: Change) -> str:
        if change.before is None:
            return "added"
        return "removed" if change.after is None else "changed"

    return ", ".join(f"{verb(change)} {_title(change.key)}" for change in changes)


def _difference(change: Change) -> str:
    label = label_of(change.key)
    return "\n".join(
        difflib.unified_diff(_lines(change.before), _lines(change.after), label, label, lineterm="")
    )


def _lines(value: bytes | None) -> list[str]:
    """JSON is laid out anew, so that another program's spacing is no difference."""
    if value is None:
        return []
    text = value.decode(json.detect_encoding(value), "replace")
    with contextlib.suppress(ValueError, RecursionError):
        text = json.dumps(json.loads(text), ensure_ascii=False, indent=2)
    return text.encode(errors="replace").decode().split("\n")
