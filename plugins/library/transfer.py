"""Export and import. An entry is a prompt as the API shows it, with its `earlier` versions."""

import asyncio
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

from gateway import GatewayError, quoted

from .records import UUID, Json, Record, invalid, number, required_text, text
from .storage import KEPT_VERSIONS, Change, Storage

MOST_IMPORTED = 20_000  # versions, so that the one transaction ends within the store's time limit
LARGEST_DOWNLOAD = 64 * 2**20

History = list[Record]  # oldest first


async def export(storage: Storage, owner: str | None, most_characters: int | None = None) -> list[Json]:
    entries, characters = [], 0
    for id in await storage.ids(owner):
        if versions := await storage.versions(id):  # or it was deleted meanwhile
            entries.append({**versions[0].shown(), "earlier": [each.shown() for each in versions[1:]]})
        characters += sum(len(each.prompt) for each in versions)
        if most_characters and characters > most_characters:
            raise GatewayError(
                413, "These prompts are too large for one reply. The operator can export them."
            )
    return sorted(entries, key=lambda entry: (entry["ownerId"], entry["createdAt"], entry["id"]))


def entries_in(document: Any) -> list[Json]:
    """From an export, as the command writes it or as the route answers, or from a bare list."""
    for wrapper in ("data", "prompts"):
        if isinstance(document, dict) and wrapper in document:
            document = document[wrapper]
    if not isinstance(document, list) or not all(isinstance(entry, dict | None) for entry in document):
        raise invalid("prompts", "must be a list of objects")
    return [entry for entry in document if entry is not None]


def histories(entries: Sequence[Json], owner: str | None) -> list[History]:
    """Checks all of the entries. With `owner`, they become that owner's."""
    found: list[History] = []
    seen: set[str | tuple[str, str]] = set()
    versions = 0
    for position, entry in enumerate(entries, 1):
        try:
            found.append(history := _history(entry, owner or required_text(entry, "ownerId")))
            latest = history[-1]
            for key, identity in (("id", latest.id), ("name", (latest.owner, latest.name))):
                if identity in seen:
                    raise GatewayError(409, f"An earlier entry has the same `{key}`.", param=key)
                seen.add(identity)
        except GatewayError as error:
            label = f" ({quoted(entry['id'])})" if isinstance(entry.get("id"), str) else ""
            raise GatewayError(error.status, f"Entry {position}{label}: {error}", param=error.param) from None
        if (versions := versions + len(history)) > MOST_IMPORTED:
            raise GatewayError(413, f"One import may hold {MOST_IMPORTED:,} prompts and earlier versions.")
    return found


async def take_in(storage: Storage, incoming: Sequence[History], *, overwrite: bool) -> Json:
    changes = []
    for history in incoming:
        await asyncio.sleep(0)  # a read from SQLite does not yield
        new = history[-1]
        if (held := await storage.get(new.id)) is None:
            changes.append(Change(None, history))
        elif held.owner != new.owner:
            raise GatewayError(409, f"The id {quoted(new.id)} belongs to another owner.", param="id")
        elif _content(held) != _content(new):
            if not overwrite:
                message = (
                    f"The stored prompt {quoted(new.id)} differs. With `overwrite` it gets a new version."
                )
                raise GatewayError(409, message, param="id")
            changes.append(Change(held, [held.edited(_content(new))]))
    await storage.commit(changes)
    return {"imported": len(changes), "unchanged": len(incoming) - len(changes)}


def _history(entry: Json, owner: str) -> History:
    latest = _record(entry, owner)
    earlier = entry.get("earlier") or []
    if not isinstance(earlier, list) or not all(isinstance(each, dict) for each in earlier):
        raise invalid("earlier", "must be a list of objects")
    records = [replace(_record(each, owner), id=latest.id) for each in earlier[:KEPT_VERSIONS]]
    allowed = range(latest.version - KEPT_VERSIONS + 1, latest.version)
    if len({record.version for record in records if record.version in allowed}) < len(earlier):
        raise invalid("earlier", f"may hold each of the {len(allowed)} versions before this one once")
    return [*sorted(records, key=lambda record: record.version), latest]


def _record(entry: Json, owner: str) -> Record:
    record = Record.new(owner, entry)
    if not UUID.fullmatch(id := (text(entry, "id", 200) or record.id).lower()):
        raise invalid("id", "must be a UUID, or be left out to get a new one")
    created = _moment(entry, "createdAt") or record.created
    updated = _moment(entry, "updatedAt") or created
    return replace(record, id=id, version=number(entry, "version") or 1, created=created, updated=updated)


def _moment(entry: Json, key: str) -> datetime | None:
    if (written := text(entry, key, 64)) is None:
        return None
    try:
        moment = datetime.fromisoformat(written)
        if 1970 <= moment.year < 9000:
            return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)
    except ValueError:
        pass
    raise invalid(key, "must be a time like 2030-01-31T09:00:00Z")


def _content(record: Record) -> Json:
    return {"name": record.name, "description": record.description, "prompt": record.prompt}
