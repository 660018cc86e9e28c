"""Checks a change against what will be served, and makes it in one step."""

import asyncio
import logging
import random
import time
from collections.abc import Awaitable, Callable
from dataclasses import replace

from gateway import ConfigError, StoreUnavailable, did_you_mean, quoted

from .definitions import Definitions
from .redis_assembly import Assembly, Parsed
from .redis_follower import Follower
from .redis_journal import Change, Head, Revision
from .redis_mirror import Mirror, Reading
from .redis_values import (
    MAX_KEYS,
    MAX_TOTAL_SIZE,
    MAX_VALUE_SIZE,
    Unreadable,
    Values,
    label_of,
    name_in,
    partial_key,
    template_key,
    value_of,
)

logger = logging.getLogger("promptway")

_WAIT_FOR_OTHER_PUBLISHER = 5.0  # seconds, after which it is taken for dead and its work is finished
_MOST_TRIES = 100

Wanted = dict[bytes, bytes | None]  # the value for each key, or None to delete it


class Publisher:
    """A change gives its revision, or None if Redis is that way already. A refusal is a `ConfigError`."""

    def __init__(self, follower: Follower) -> None:
        self._follower = follower
        self._mirror = Mirror(follower.store)  # a mirror serves one reader
        self._mirror.note(follower.mirror.values)
        self._journal = self._mirror.journal

    async def read(self) -> Reading:
        if not self._follower.has_scanned:
            await self._mirror.scan()
        return await self._mirror.read()

    async def history(self) -> list[Revision]:
        return await self._journal.history()

    def assemble(self, values: Values) -> Assembly:
        return self._follower.assembler.assemble(values, self._follower.assembly)

    async def preview(self, file: Definitions) -> list[Change]:
        """What `publish` would change."""
        values = (await self.read()).values
        changes = _changes(values, _wanted_by(file))
        self._check(values, changes, file)
        return changes

    async def publish(self, file: Definitions) -> Revision | None:
        async def plan(values: Values) -> Wanted:
            return _wanted_by(file)

        return await self._change("publish", plan, file)

    async def remove(self, keys: list[bytes]) -> Revision | None:
        async def plan(values: Values) -> Wanted:
            for key in keys:
                if key not in values:
                    hint = did_you_mean(name_in(key), map(name_in, values))
                    raise ConfigError(f"Redis has no {label_of(key)}.{hint}")
            return dict.fromkeys(keys)

        return await self._change("remove", plan, Definitions())

    async def roll_back(self, key: bytes | None, before: int | None) -> Revision | None:
        """Puts `key`, or all keys, back as they were before that revision, or before their last change."""

        async def plan(values: Values) -> Wanted:
            history = await self.history()
            if before is not None:
                return _as_before(before, key, history)
            if key is not None:
                return _before_last_change(key, values, history)
            if not history:
                raise ConfigError("Nothing has been published, so there is nothing to roll back.")
            return _as_before(history[0].number, None, history)

        return await self._change("rollback", plan, Definitions())

    async def _change(
        self, action: str, plan: Callable[[Values], Awaitable[Wanted]], file: Definitions
    ) -> Revision | None:
        for _ in range(_MOST_TRIES):
            head, values = await self._read_when_settled()
            wanted = await plan(values)
            if self._mirror.note(wanted):  # another program may have set one of them since the scan
                latest = await self.read()
                if latest.head != head or latest.values != values:
                    continue
            changes = _changes(values, wanted)
            if not changes:
                return None
            self._check(values, changes, file)
            if revision := await self._commit(head, action, changes):
                try:
                    await self._journal.settle(revision)
                except StoreUnavailable:
                    logger.warning("The change is made, but the next command has some of its keys to write.")
                return revision
            # Another publisher came first, so the change is planned and checked again on top of theirs.
            await asyncio.sleep(random.uniform(0, 0.1))
        raise ConfigError("Nothing was changed, because other publishers kept coming first. Try again.")

    async def _commit(self, head: Head, action: str, changes: list[Change]) -> Revision | None:
        try:
            return await self._journal.commit(head, action, changes)
        except StoreUnavailable:  # Redis may have made the commit, and only its answer be lost
            raise ConfigError(
                f"{self._follower.store.label} did not confirm the change. It was made whole or not at all: "
                f"see whether `promptway templates history` has revision {head.number + 1}."
            ) from None

    async def _read_when_settled(self) -> Reading:
        give_up = time.monotonic() + _WAIT_FOR_OTHER_PUBLISHER
        while True:
            reading = await self.read()
            if reading.head.pending is None:
                return reading
            if time.monotonic() < give_up:
                await asyncio.sleep(0.05)
            else:
                await self._journal.settle(reading.head.pending)

    def _check(self, values: Values, changes: list[Change], file: Definitions) -> None:
        """Refuses a fault in what is changed, and one that the change brings about elsewhere."""
        changed = {change.key: change.after for change in changes}
        after: Values = {key: value for key, value in {**values, **changed}.items() if value is not None}
        if any(change.after is not None for change in changes):  # removing is the way back under a limit
            _check_sizes(after, changes)
        now = self.assemble(values)
        then = self._follower.assembler.assemble(after, _knowing(file, now))
        faults = [fault for key, fault in then.faults.items() if key in changed or key not in now.faults]
        if faults:
            raise ConfigError("\n".join([*dict.fromkeys(faults), "Nothing was changed."]))


def _wanted_by(file: Definitions) -> Wanted:
    wanted: Wanted = {template_key(name): value_of(versions) for name, versions in file.templates.items()}
    return wanted | {partial_key(name): node.value.encode() for name, node in file.partials.items()}


def _knowing(file: Definitions, assembly: Assembly) -> Assembly:
    """With the file's entries as already parsed, so that a fault in one names its line in the file."""
    templates = {template_key(name): Parsed(value_of(each), each) for name, each in file.templates.items()}
    partials = {partial_key(name): Parsed(node.value.encode(), node) for name, node in file.partials.items()}
    return replace(
        assembly,
        parsed_templates=assembly.parsed_templates | templates,
        parsed_partials=assembly.parsed_partials | partials,
    )


def _changes(values: Values, wanted: Wanted) -> list[Change]:
    changes = []
    for key, after in wanted.items():
        before = values.get(key)
        if isinstance(before, Unreadable):
            raise ConfigError(
                f"{label_of(key)}: {before.reason}. The history cannot keep it, so delete it with DEL first."
            )
        if before != after:
            changes.append(Change(key, before, after))
    return changes


def _check_sizes(after: Values, changes: list[Change]) -> None:
    for change in changes:
        if len(change.after or b"") > MAX_VALUE_SIZE:
            raise ConfigError(f"{quoted(name_in(change.key))} is larger than {MAX_VALUE_SIZE // 2**20} MiB.")
    total = sum(len(value) for value in after.values() if isinstance(value, bytes))
    if len(after) > MAX_KEYS or total > MAX_TOTAL_SIZE:
        raise ConfigError(
            f"Redis may hold {MAX_KEYS:,} templates and partials, of {MAX_TOTAL_SIZE // 2**20} MiB in all."
        )


def _as_before(number: int, key: bytes | None, history: list[Revision]) -> Wanted:
    if all(revision.number != number for revision in history):
        raise ConfigError(f"The history has no revision {number}.")
    wanted: Wanted = {}
    for revision in history:  # the newest first, so the oldest value is the one that stays
        if revision.number >= number:
            wanted |= {change.key: change.before for change in revision.changes if key in (None, change.key)}
    return wanted


def _before_last_change(key: bytes, values: Values, history: list[Revision]) -> Wanted:
    for revision in history:
        for change in revision.changes:
            if change.key == key:
                was_set_since = values.get(key) != change.after
                return {key: change.after if was_set_since else change.before}
    raise ConfigError(f"The history has nothing on {label_of(key)}.")
