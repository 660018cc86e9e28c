"""A cache of chat answers: exact first, then by meaning, and in doubt a miss."""

import asyncio
import contextlib
import time
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from starlette.routing import BaseRoute

from gateway import (
    Call,
    Context,
    Next,
    Outcome,
    Plugin,
    PostgresStore,
    RedisStore,
    Reply,
    SqliteStore,
    Stage,
    StoreUnavailable,
    dump_json,
    estimate_tokens,
    load_json,
)

from ..embedding import embedder_for
from .config import CacheConfig
from .finder import Finder, Hit, Lookup
from .postgres import PostgresEntries
from .question import question_in
from .records import Records
from .redis import RedisEntries
from .sqlite import SqliteEntries

if TYPE_CHECKING:
    from .index import LocalIndex

MAX_SHARED_WAIT = 60.0
_GOOD_ENDINGS = ("stop", "length", "tool_calls", "function_call", "eos", "end_turn", "stop_sequence")
_SUBSTANCE = ("content", "refusal", "tool_calls", "function_call", "audio")

# A call in flight ends in its hit, or in how it went wrong.
Flight = asyncio.Future[Hit | str]


class Cache(Plugin):
    Config = CacheConfig
    config: CacheConfig
    stage = Stage.CACHE

    def __init__(self, config: CacheConfig, context: Context) -> None:
        super().__init__(config, context)
        store = context.store(config.store)
        self._index: LocalIndex | None = None
        embedder = embedder_for(config.embedder, context) if config.semantic else None
        entries: PostgresEntries | SqliteEntries | RedisEntries
        if isinstance(store, PostgresStore):
            entries = PostgresEntries(store)
            self._finder = Finder(config, entries, (embedder, entries) if embedder else None)
        else:
            assert isinstance(store, SqliteStore | RedisStore)
            log = entries = SqliteEntries(store) if isinstance(store, SqliteStore) else RedisEntries(store)
            if embedder:
                from . import index  # it needs numpy

                self._index = context.keep(("index", store), lambda: index.LocalIndex(log))
            self._finder = Finder(
                config, entries, (embedder, self._index) if embedder and self._index else None
            )
        self._entries = entries
        self._records = Records(entries)
        self._flights: dict[str, Flight] = context.keep("flights", dict)

    def routes(self) -> Sequence[BaseRoute]:
        return self._records.routes()

    async def start(self) -> None:
        await self._entries.start(with_vectors=self.config.semantic)
        if self._index:
            self._index.most_entries = self.config.max_entries
            with contextlib.suppress(StoreUnavailable):
                await self._index.catch_up()
        self._upkeep = asyncio.create_task(self._records.keep_up())

    async def close(self) -> None:
        self._upkeep.cancel()
        with contextlib.suppress(StoreUnavailable):
            await self._records.flush()

    async def handle(self, call: Call, proceed: Next) -> Reply:
        directives = {each.strip() for each in call.headers.get("cache-control", "").lower().split(",")}
        is_skipped = (
            "no-store" in directives or call.headers.get("x-higress-skip-ai-cache", "").lower() == "on"
        )
        is_cacheable = call.endpoint == "chat/completions" and not is_skipped
        question = question_in(call, self.config.scope) if is_cacheable else None
        verdict = "miss" if question and directives.isdisjoint(("no-cache", "max-age=0")) else "bypass"
        call.reply_headers["x-gateway-cache"] = verdict
        if call.is_dry_run:
            call.needs_usage |= question is not None
            hit = await self._peek(call, Lookup(question)) if question and verdict == "miss" else None
            return _serve(call, hit) if hit else await proceed(call)
        if question:
            lookup = Lookup(question)
            try:
                hit = await self._find(call, lookup) if verdict == "miss" else None
            except StoreUnavailable:
                self._records.count(verdict)
                return await proceed(call)
            if hit:
                self._records.hit(hit, call, question.texts, shadow=self.config.shadow)
                if not self.config.shadow:
                    return _serve(call, hit)
            else:
                call.needs_usage = True  # or a plain call could get a hit with no usage
                call.on_end(lambda outcome: self._store(call, lookup, outcome))
        self._records.count(verdict)
        return await proceed(call)

    async def _peek(self, call: Call, lookup: Lookup) -> Hit | None:
        hit = None
        with contextlib.suppress(StoreUnavailable):
            hit = await self._finder.exact(lookup)
            if self.config.semantic and self.config.embedder != "local":
                call.notes.append("not searched by meaning, which would call the embedder")
            else:
                hit = hit or await self._finder.similar(lookup)
        if hit and self.config.shadow:
            call.notes.append(f"a shadow match: {hit.kind}")
            return None
        if hit:
            call.body.pop("stream", None)  # so that the answer can be shown whole
        return hit

    async def _find(self, call: Call, lookup: Lookup) -> Hit | None:
        key = lookup.question.key
        if hit := await self._finder.exact(lookup):
            return hit
        if self.config.shadow:
            return await self._finder.similar(lookup)
        give_up = time.monotonic() + MAX_SHARED_WAIT
        while (flight := self._flights.get(key)) is not None:
            await asyncio.wait([flight], timeout=give_up - time.monotonic())
            result = flight.result() if flight.done() else "failed"
            if isinstance(result, Hit):
                return result
            if result == "failed":
                return None  # each tries for itself, and none waits through another failure
        flight = self._flights[key] = call.state["cache"] = asyncio.get_running_loop().create_future()

        async def land(outcome: Outcome) -> None:
            del self._flights[key]
            if not flight.done():  # if its client left, one of those waiting takes over
                flight.set_result("abandoned" if outcome.ending == "abandoned" else "failed")

        call.on_end(land)
        if hit := await self._finder.similar(lookup):
            flight.set_result(hit)
        return hit

    async def _store(self, call: Call, lookup: Lookup, outcome: Outcome) -> None:
        if outcome.ending != "complete" or outcome.answer is None or not _is_whole(outcome.answer):
            return
        entry = {
            "answer": outcome.answer,
            "context": lookup.question.context,
            "texts": lookup.question.texts,
            "target": call.reply_headers.get("x-gateway-target", ""),
            "tokens": outcome.tokens or estimate_tokens([call.body, outcome.answer["choices"]]),
            "created_at": time.time(),
        }
        if flight := call.state.get("cache"):
            flight.set_result(Hit("exact", lookup.question.key, entry))
        with contextlib.suppress(StoreUnavailable):
            await self._records.flush(only_for_eviction=True)
            await self._finder.store(lookup, entry)


def _serve(call: Call, hit: Hit) -> Reply:
    call.reply_headers |= {"x-gateway-cache": hit.kind, "x-gateway-attempts": "0"}
    call.reply_headers["x-gateway-cache-similarity"] = f"{hit.similarity:.4f}"
    if hit.entry["target"]:
        call.reply_headers["x-gateway-target"] = hit.entry["target"]
    # A copy: filters further out may edit it, and calls that shared a flight hold the same one.
    return Reply.from_answer(call, load_json(dump_json(hit.entry["answer"])))


def _is_whole(answer: dict[str, Any]) -> bool:
    """An answer that is empty or was broken off would greet every retry too."""
    choices = answer.get("choices")
    if answer.get("error") or not choices or not isinstance(choices, list):
        return False
    for choice in choices:
        match choice:
            case {"finish_reason": str(reason), "message": dict(message)} if not choice.get("error"):
                if reason.lower() not in _GOOD_ENDINGS or not any(map(message.get, _SUBSTANCE)):
                    return False
            case _:
                return False
    return True
