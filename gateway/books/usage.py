"""Usage and cost by hour, caller and model: added up in each worker, and kept in the store."""

import asyncio
import contextlib
import functools
import time
from collections import defaultdict
from collections.abc import Sequence
from typing import Any
from urllib.parse import unquote

from ..basics.errors import GatewayError
from ..basics.jsonio import Json
from ..core.pricing import BILLION
from ..store.base import StoreUnavailable
from ..store.usage import COUNTERS, KEPT_DAYS, STORED_COUNTERS, Batch, Key, UsageTable, add_counts, no_counts
from .backlog import let_the_books_catch_up
from .names import DailyNames, bounded_id
from .record import Record
from .tally import Tally

_DETAILS = ("key", "user", "template")
GROUPS = ("hour", "day", "flag", "model", *_DETAILS)
OTHERS = "*"  # in place of a name for which there was no room

# Each is for a day, in each worker.
_MOST_USERS_OF_A_FLAG = 1000
_MOST_KEYS_OF_A_FLAG = 5000  # callers make their own under `self_service`
_MOST_TEMPLATES_OF_A_FLAG = 1000  # and their own prompts in the library
_MOST_COMBINATIONS_OF_A_FLAG = 20_000

_FLUSH_SECONDS = 0.25
_MOST_WAITING = 100_000  # rows, during an outage
_MOST_GROUPS = 100_000  # in one report
_ROWS_AT_ONCE = 50
_COLUMN = {name: at for at, name in enumerate(STORED_COUNTERS)}


def groups_in(by: str) -> list[str]:
    return [*dict.fromkeys(name.strip() for name in by.split(",") if name.strip())]


class _Room:
    """For one flag's details, so that its callers can neither fill the store nor crowd out another's."""

    def __init__(self) -> None:
        self._keys = DailyNames(_MOST_KEYS_OF_A_FLAG)
        self._users = DailyNames(_MOST_USERS_OF_A_FLAG)
        self._templates = DailyNames(_MOST_TEMPLATES_OF_A_FLAG)
        self._combinations = DailyNames(_MOST_COMBINATIONS_OF_A_FLAG)

    def fit(self, row: Key) -> Key:
        key = _admitted(row.key, self._keys)
        user = _admitted(row.user, self._users)
        template = _admitted(row.template, self._templates)
        if not self._combinations.admit((row.model, key, user, template)):
            key, user = key and OTHERS, user and OTHERS
        return Key(row.hour, row.flag, row.model, key, user, template)


def _admitted(name: str, names: DailyNames) -> str:
    return name if not name or names.admit(name) else OTHERS


@functools.lru_cache(maxsize=_MOST_TEMPLATES_OF_A_FLAG)
def _template_named(in_header: str) -> str:
    return bounded_id(unquote(in_header))


class Usage:
    """One for each store. It outlasts a reload, with whatever it has not written yet."""

    def __init__(self, table: UsageTable) -> None:
        self.table = table
        self._rows: dict[tuple[Any, ...], Tally] = {}  # by `Key`
        self._batches: list[Batch] = []
        self._rooms: dict[str, _Room] = defaultdict(_Room)
        self._flushing = asyncio.Lock()

    def tally_for(self, record: Record, model: str) -> Tally:
        template = _template_named(record.template) if record.template else ""
        # It finds the `Key` that equals it, and is quicker to make.
        fields = (record.ended_at // 3600, record.flag, model, record.key, record.user, template)
        return self._rows.get(fields) or self._new_tally(Key(int(fields[0]), *fields[1:]))

    def _new_tally(self, wanted: Key) -> Tally:
        key = self._rooms[wanted.flag].fit(wanted)
        if len(self._rows) >= _MOST_WAITING and key not in self._rows:
            key = key._replace(key=OTHERS, user=OTHERS, template=OTHERS)  # the totals stay right
            if len(self._rows) >= 2 * _MOST_WAITING:
                return self._rows.get(key) or Tally()
        return self._rows.setdefault(key, Tally())

    async def keep_up(self) -> None:
        while True:
            await asyncio.sleep(_FLUSH_SECONDS)
            with contextlib.suppress(StoreUnavailable):
                await self.flush()

    async def flush(self) -> None:
        async with self._flushing:
            await self._write_batches()  # those that an outage left
            rows = [(Key._make(key), tally.counts()) for key, tally in self._rows.items()]
            self._rows = {}
            starts = range(0, len(rows), _ROWS_AT_ONCE)
            self._batches = [Batch(rows[start : start + _ROWS_AT_ONCE]) for start in starts]
            await self._write_batches()

    async def _write_batches(self) -> None:
        while self._batches:
            await self.table.add(self._batches[0])
            del self._batches[0]
            await asyncio.sleep(0)  # SQLite writes without giving way

    async def report(self, days: int, by: Sequence[str], flag: str | None) -> Json:
        """`days` counts today. Raises `GatewayError`."""
        if not 1 <= days <= KEPT_DAYS:
            raise GatewayError(400, f"`days` must be from 1 to {KEPT_DAYS}.", param="days")
        if not set(by) <= set(GROUPS):
            raise GatewayError(400, f"`by` may list {', '.join(GROUPS)}.", param="by")
        await let_the_books_catch_up()
        await self.flush()
        groups: dict[tuple[str, ...], list[int]] = defaultdict(no_counts)
        today = int(time.time() // 86_400)
        in_detail = any(name in _DETAILS for name in by)
        for day in range(today - days + 1, today + 1):
            async for page in self.table.of_day(day, in_detail=in_detail):
                for key, counts in page:
                    if flag in (None, key.flag):
                        add_counts(groups[_group_of(key, by)], counts)
                if len(groups) > _MOST_GROUPS:
                    message = (
                        f"That is over {_MOST_GROUPS:,} rows. Ask for fewer days or groups, or one flag."
                    )
                    raise GatewayError(400, message, param="by")
        return await asyncio.to_thread(_as_report, groups, by)


def _group_of(key: Key, by: Sequence[str]) -> tuple[str, ...]:
    stamp = _stamp_of(key.hour)
    times = {"hour": stamp, "day": stamp[:10]}
    return tuple(times.get(name) or getattr(key, name) for name in by)


@functools.lru_cache(maxsize=24)
def _stamp_of(hour: int) -> str:
    return time.strftime("%Y-%m-%dT%H", time.gmtime(hour * 3600))


def _as_report(groups: dict[tuple[str, ...], list[int]], by: Sequence[str]) -> Json:
    total = no_counts()
    for counts in groups.values():
        add_counts(total, counts)
    rows = [dict(zip(by, group, strict=True)) | _named(groups[group]) for group in sorted(groups)]
    return {"data": rows, "total": _named(total)}


def _named(counts: list[int]) -> Json:
    pairs = zip(COUNTERS, counts, strict=False)
    named: Json = {name: count / BILLION if name.endswith("cost") else count for name, count in pairs}
    named["own_calls"] = counts[_COLUMN["own_calls"]]
    timed_calls = counts[_COLUMN["timed_calls"]]
    named["mean_ms"] = round(counts[_COLUMN["microseconds"]] / timed_calls / 1000, 1) if timed_calls else None
    return named
