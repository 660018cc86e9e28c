"""What the cache did: counted in each worker, kept in the store, and shown under /admin."""

import asyncio
import contextlib
import time
from collections import deque

from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import BaseRoute, Route

from gateway import Call, Charge, StoreUnavailable, dump_json, load_json

from .entry import Entry, Hit
from .finder import Lookup
from .judge_prompt import Ruling
from .storage import BATCH, MOST_MATCHES, MOST_REFUSALS, Activity, Entries

_COUNTS = ("entries", "size", "exact", "semantic", "miss", "bypass", "tokens_saved")
_SHADOW_COUNTS = ("exact", "semantic", "tokens_saved")
_JUDGE_COUNTS = ("calls", "hits", "failures", "tokens")
_BILLION = 10**9  # money is counted in billionths
_FLUSH_SECONDS = 0.5
_SWEEP_SECONDS = 30
_MOST_USES = 2000  # entries whose use is noted between two flushes
_LONGEST_SHOWN = 1000
_NEVER = 1e18


class Records:
    def __init__(self, entries: Entries) -> None:
        self._entries = entries
        self._activity = Activity()
        self._refusals: deque[dict[str, object]] = deque(maxlen=MOST_REFUSALS)

    def count(self, counts: dict[str, int], *, in_place_of: dict[str, int]) -> None:
        totals = self._activity.counts
        for name, count in counts.items():
            totals[name] += count
        for name, count in in_place_of.items():
            totals[name] -= count

    def note_use(self, hit: Hit, call: Call, texts: list[str], *, shadow: bool) -> None:
        activity = self._activity
        self.note_use_of_key(hit.key, time.time())
        if texts != hit.entry.texts and len(activity.matches) < MOST_MATCHES:
            match = {"kind": hit.kind, "served": not shadow, "judged": hit.is_judged}
            activity.matches.append(dump_json(_comparison(call, texts, hit) | match))

    def note_refusal(self, lookup: Lookup, call: Call) -> None:
        """Of the candidate that went to the judge, or else of the nearest."""
        refused = lookup.review.for_judge if lookup.ruling else lookup.review.nearest
        if refused is not None:
            reasons = {
                "rule": refused.refusal.name,
                "reason": str(refused.refusal),
                "judge": lookup.ruling.value if lookup.ruling else None,
            }
            self._refusals.append(_comparison(call, lookup.question.texts, refused.candidate) | reasons)

    def count_judging(self, ruling: Ruling, charge: Charge, *, shadow: bool) -> None:
        """One call to the judge, whether or not it led to a hit."""
        counts = self._activity.counts
        counts["judge_calls"] += 1
        counts["judge_failures"] += ruling not in (Ruling.YES, Ruling.NO)
        counts["judge_tokens"] += charge.tokens
        counts["judge_cost"] += charge.cost or 0
        counts["shadow_tokens_saved" if shadow else "tokens_saved"] -= charge.tokens

    def note_use_of_key(self, key: str, used_at: float) -> None:
        uses = self._activity.uses
        if key in uses or len(uses) < _MOST_USES:
            uses[key] = (uses.get(key, (0, 0))[0] + 1, used_at)

    async def flush(self, *, only_for_eviction: bool = False) -> None:
        """What an outage catches here is lost, and never counted twice."""
        if not only_for_eviction:  # a call waits for that one
            self._activity.refusals = [dump_json(refusal) for refusal in self._refusals]
            self._refusals.clear()
        has_news = self._activity.counts or self._activity.refusals
        if self._activity.uses or (has_news and not only_for_eviction):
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
            Route("/admin/cache/refusals", self._recent_refusals),
        ]

    async def _statistics(self, request: Request) -> Response:
        await self.flush()
        counts = await self._entries.statistics()
        shadow = {name: counts.get(f"shadow_{name}", 0) for name in _SHADOW_COUNTS}
        hits = counts.get("exact", 0) + counts.get("semantic", 0)
        totals = {name: counts.get(name, 0) for name in _COUNTS}
        judge = {name: counts.get(f"judge_{name}", 0) for name in _JUDGE_COUNTS}
        cost = counts.get("judge_cost", 0) / _BILLION
        return _json({"hits": hits, **totals, "shadow": shadow, "judge": {**judge, "cost": cost}})

    async def _purge(self, request: Request) -> Response:
        await self.flush()
        await self._entries.matches(clear=True)
        await self._entries.refusals(clear=True)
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

    async def _recent_refusals(self, request: Request) -> Response:
        await self.flush()
        return _json({"data": [load_json(refusal) for refusal in await self._entries.refusals()]})


def _comparison(call: Call, texts: list[str], candidate: Hit) -> dict[str, object]:
    return {
        "at": int(time.time()),
        "request_id": call.id,
        "similarity": round(candidate.similarity, 4),
        "model": call.model,
        "asked": _shown(texts),
        "cached": _shown(candidate.entry.texts),
    }


def _shown(texts: list[str]) -> str:
    """The end of a long text, where the question usually is."""
    return "\n".join(texts)[-_LONGEST_SHOWN:]


def _json(value: object) -> Response:
    return Response(dump_json(value), media_type="application/json")
