"""The log of calls: queued in each worker, written in batches, and searched a page at a time."""

import asyncio
import contextlib
import time
from collections.abc import Sequence
from typing import NamedTuple

from ..basics.jsonio import Json
from ..config.call_log import CallLogConfig
from ..core.call import Call
from ..core.outcome import Outcome
from ..store.base import StoreUnavailable
from ..store.calls import SECTIONS, CallTable, Entry, Retention, Section, position_of
from .backlog import let_the_books_catch_up
from .call_entry import call_in, entry_of
from .call_filter import CallFilter
from .capture import captured
from .logs import logger
from .prices import Bill
from .record import Record

_FLUSH_SECONDS = 0.5
_SWEEP_SECONDS = 60
_ENTRIES_PER_READ = 250
_MOST_SEARCHED = 100_000  # entries, by one request

_SECTIONS_OF_CALLS: tuple[Section, ...] = ("calls", "strangers")


class _Bounds(NamedTuple):
    stored: int | None  # `max_count` applies too
    waiting: int  # in each worker, during an outage
    per_write: int


_BOUNDS: dict[Section, _Bounds] = {
    "calls": _Bounds(stored=None, waiting=20_000, per_write=200),
    "strangers": _Bounds(stored=1000, waiting=1000, per_write=100),
    "captures": _Bounds(stored=2000, waiting=500, per_write=20),
}


class Found(NamedTuple):
    entries: list[Json]
    next: str | None  # the position from which to search on


class CallQueue:
    """What is not written yet. There is one for each store, and it outlasts a reload."""

    def __init__(self) -> None:
        self.rows: dict[Section, list[Entry]] = {section: [] for section in SECTIONS}
        self.dropped = 0
        # The latest to start. A generation that is draining must not remove what its successor keeps.
        self.config: CallLogConfig | None = None
        self.flushing = asyncio.Lock()


class CallLog:
    def __init__(
        self, table: CallTable, queue: CallQueue, config: CallLogConfig, secrets: Sequence[str]
    ) -> None:
        """`secrets` are kept out of captured text."""
        self.table = table
        self.is_on = config.max_count > 0
        self._queue = queue
        self._config = config
        self._secrets = secrets

    # Writing

    def expect_stream(self, call: Call) -> None:
        """A stream is put together only if something waits for its end, so a capture has to."""
        if self._config.capture and self._config.captures(call.caller.group if call.caller else ""):
            call.on_end(_wait_for_the_answer)

    def add(self, record: Record, bill: Bill, model: str | None) -> None:
        """`model` names the row of usage that counts the call, and is None if none does."""
        # A list of models is no call, unless it failed.
        if not self.is_on or not (record.counts_as_a_call or record.attempts or record.status >= 400):
            return
        entry = entry_of(record, bill, model)
        if record.caller is None and not record.attempts and record.status >= 400:
            self._enqueue("strangers", entry)
            return
        self._enqueue("calls", entry)
        if self._config.capture and self._config.captures(record.flag):
            text = captured(record.read_content(), self._secrets)
            self._enqueue("captures", [record.request_id, record.ended_at, text])

    def _enqueue(self, section: Section, entry: Entry) -> None:
        rows = self._queue.rows[section]
        if len(rows) < _BOUNDS[section].waiting:
            rows.append(entry)
        elif section != "strangers":
            self._queue.dropped += 1

    async def keep_up(self) -> None:
        self._queue.config = self._config
        swept_at = time.monotonic()
        while True:
            await asyncio.sleep(_FLUSH_SECONDS)
            with contextlib.suppress(StoreUnavailable):
                await self.flush()
                if time.monotonic() - swept_at > min(_SWEEP_SECONDS, self._config.ttl):
                    swept_at = time.monotonic()
                    await self.sweep()

    async def flush(self) -> None:
        """Writes what is waiting now. Rows leave the queue only once the store has confirmed them."""
        queue = self._queue
        async with queue.flushing:
            for section, rows in queue.rows.items():
                remaining = len(rows)
                while remaining:
                    count = min(remaining, _BOUNDS[section].per_write)
                    await self.table.add(section, rows[:count], self._retention(section))
                    del rows[:count]
                    remaining -= count
                    await asyncio.sleep(0)  # SQLite writes without giving way
            if queue.dropped:
                logger.warning("The log of calls lost %d entries: the store fell behind.", queue.dropped)
                queue.dropped = 0

    async def sweep(self) -> None:
        """Removes what is due even if no call comes, and all captured text once no flag has capture on."""
        for section in SECTIONS:
            while await self.table.add(section, [], self._retention(section)):
                await self.flush()  # a long sweep must not keep new calls out
                await asyncio.sleep(0.01)

    def _retention(self, section: Section) -> Retention:
        config = self._queue.config or self._config
        if section == "captures" and not config.capture:
            return Retention(config.ttl, 0)
        return Retention(config.ttl, min(config.max_count, _BOUNDS[section].stored or config.max_count))

    # Reading

    async def find(self, request_id: str) -> Json | None:
        await let_the_books_catch_up()
        await self.flush()
        oldest = self._retention("calls").oldest
        for section in _SECTIONS_OF_CALLS:
            if entry := await self.table.find(section, request_id, oldest):
                call, capture = call_in(entry), None
                if self._config.captures(call["flag"] or ""):
                    capture = await self.table.find("captures", request_id, oldest)
                return {**call, "captured": capture[-1] if capture else None}
        return None

    async def search(self, wanted: CallFilter, since: str, before: str, limit: int) -> Found:
        """Newest first, between two positions. A long search may stop short of `limit`, with a `next`."""
        await let_the_books_catch_up()
        await self.flush()
        oldest = max(since, self._retention("calls").oldest)
        found: list[Json] = []
        for _ in range(_MOST_SEARCHED // _ENTRIES_PER_READ):
            entries = await self._page(oldest, before)
            found += filter(wanted.matches, entries)
            if len(found) > limit:
                return Found(found[:limit], _position(found[limit - 1]))
            if len(entries) < _ENTRIES_PER_READ:
                return Found(found, None)
            before = _position(entries[-1])
        return Found(found, before if await self._page(oldest, before) else None)

    async def _page(self, oldest: str, before: str) -> list[Json]:
        calls: list[Json] = []
        for section in _SECTIONS_OF_CALLS:
            calls += map(call_in, await self.table.page(section, oldest, before, _ENTRIES_PER_READ))
        return sorted(calls, key=_position, reverse=True)[:_ENTRIES_PER_READ]


async def _wait_for_the_answer(outcome: Outcome) -> None:
    """The answer reaches `CallLog.add` in the call's record."""


def _position(call: Json) -> str:
    return position_of(call["time"], call["id"])
