"""What the cache did: counted in each worker, kept in the store, and shown under /admin."""

import asyncio
import contextlib
import time
from collections import Counter

from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import BaseRoute, Route

from gateway import Call, StoreUnavailable, dump_json, load_json

from .entry import Entry, Hit
from .storage import BATCH, MOST_MATCHES, Activity, Entries

_COUNTS = ("entries", "size", "exact", "semantic", "miss", "bypass", "tokens_saved")
_SHADOW_COUNTS = ("exact", "semantic", "tokens_saved")
_FLUSH_SECONDS = 0.5
_SWEEP_SECONDS = 30
_MOST_USES = 2000  # entries whose use is noted between two flushes
_LONGEST_SHOWN = 1000
_NEVER = 1e18


class Records:
    def __init__(self, entries: Entries) -> None:
        self._entries = entries
        self._activity = Activity()

    def count(self, counts: Counter[str], *, in_place_of: Counter[str]) -> None:
        self._activity.counts.update(counts)
        self._activity.counts.subtract(in_place_of)

    def note_use(self, hit: Hit, call: Call, texts: list[str], *, shadow: bool) -> None:
        activity = self._activity
        self.note_use_of_key(hit.key, time.time())
        if texts != hit.entry.texts and len(activity.matches) < MOST_MATCHES:
            match = {
                "at": int(time.time()),
                "request_id": call.id,
                "kind": hit.kind,
                "served": not shadow,
                "similarity": round(hit.similarity, 4),
                "model": call.model,
                "asked": _shown(texts),
                "cached": _shown(hit.entry.texts),
            }
            activity.matches.append(dump_json(match))

    def note_use_of_key(self, key: str, used_at: float) -> None:
        uses = self._activity.uses
        if key in uses or len(uses) < _MOST_USES:
            uses[key] = (uses.get(key, (0, 0))[0] + 1, used_at)

    async def flush(self, *, only_for_eviction: bool = False) -> None:
        """What an outage catches here is lost, and never counted twice."""
        if self._activity.uses or (self._activity.counts and not only_for_eviction):
            activity, self._activity = self._activity, Activity()
            await self._entries.record(activity)

    async def keep_up(self) -> None:
        next_sweep = time.monotonic()
        while True:
            await asyncio.sleep(_FLUSH_SECONDS)
            with contextlib.suppress(StoreUnavailable):
                await self.flush()
                if time.monotonic() >= next_sweep and await self._entries.delete_some(time.time()) < BATCH:
                    next_sweep = time.monotonic() + _SWEEP_SECONDS

    def routes(self) -> list[BaseRoute]:
        return [
            Route("/admin/cache", self._statistics),
            Route("/admin/cache", self._purge, methods=["DELETE"]),
            Route("/admin/cache/entries", self._most_used),
            Route("/admin/cache/matches", self._matches),
        ]

    async def _statistics(self, request: Request) -> Response:
        await self.flush()
        counts = await self._entries.statistics()
        shadow = {name: counts.get(f"shadow_{name}", 0) for name in _SHADOW_COUNTS}
        hits = counts.get("exact", 0) + counts.get("semantic", 0)
        return _json({"hits": hits, **{name: counts.get(name, 0) for name in _COUNTS}, "shadow": shadow})

    async def _purge(self, request: Request) -> Response:
        await self.flush()
        await self._entries.matches(clear=True)
        total = deleted = await self._entries.delete_some(_NEVER)
        while deleted == BATCH:
            total += (deleted := await self._entries.delete_some(_NEVER))
        return _json({"deleted": total})

    async def _most_used(self, request: Request) -> Response:
        await self.flush()
        data = []
        for hits, body in await self._entries.most_used(50):
            entry = Entry.decode(body)
            data.append(
                {"hits": hits, "text": _shown(entry.texts), "target": entry.target, "tokens": entry.tokens}
            )
        return _json({"data": data})

    async def _matches(self, request: Request) -> Response:
        await self.flush()
        return _json({"data": [load_json(match) for match in await self._entries.matches()]})


def _shown(texts: list[str]) -> str:
    """The end of a long text, where the question usually is."""
    return "\n".join(texts)[-_LONGEST_SHOWN:]


def _json(value: object) -> Response:
    return Response(dump_json(value), media_type="application/json")
