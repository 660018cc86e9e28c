"""A cache of answers: exact first, then by meaning, and in doubt a miss."""

import asyncio
import contextlib
import time
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

from starlette.routing import BaseRoute

from gateway import (
    Call,
    Context,
    Filter,
    Next,
    Outcome,
    Plugin,
    PostgresStore,
    RedisStore,
    Reply,
    SqliteStore,
    Stage,
    Store,
    StoreUnavailable,
)

from ..embedding import embedder_for
from . import embeddings, responses
from .config import CacheConfig
from .dry_run import peek
from .entry import Entry, Hit, is_whole
from .finder import Finder, Lookup, Semantic
from .flights import Flights, NoAnswer
from .judge import judge_for
from .postgres import PostgresEntries
from .question import Question, question_in
from .records import Records
from .redis import RedisEntries
from .sqlite import SqliteEntries
from .texts import Json, are_large
from .visits import Visit, Visits

if TYPE_CHECKING:
    from .index import LocalIndex

_ENDPOINTS = ("chat/completions", responses.ENDPOINT)
_VERDICT = "x-gateway-cache"
_SIMILARITY = "x-gateway-cache-similarity"
_TARGET = "x-gateway-target"
_SHAPING_FIELDS = {"response_format", "tool_choice"}
_TOKEN_LIMITS = {"max_tokens", "max_completion_tokens", "max_output_tokens"}


class _Access(NamedTuple):
    may_read: bool
    may_store: bool


class Cache(Plugin):
    Config = CacheConfig
    config: CacheConfig
    stage = Stage.CACHE

    def __init__(self, config: CacheConfig, context: Context) -> None:
        super().__init__(config, context)
        self._name = context.name
        store = context.store(config.store)
        if config.synonyms and not config.semantic:
            raise context.section["synonyms"].fault(
                "synonyms apply to the search by meaning. Add `semantic: true`."
            )
        self._entries = _entries_in(store)
        self._index: LocalIndex | None = None
        semantic = self._semantic_search(context, store) if config.semantic else None
        self._records = Records(self._entries)
        judge = judge_for(config, context, partial(self._records.count_judging, shadow=config.shadow))
        self._finder = Finder(config, self._entries, semantic, judge)
        self._flights = context.keep("flights", Flights)
        self._embeddings = embeddings.EmbeddingCache(self._name, config, self._entries, self._records)

    def _semantic_search(self, context: Context, store: Store) -> Semantic:
        embedder = embedder_for(self.config.embedder, context)
        entries = self._entries
        if isinstance(entries, PostgresEntries):
            return Semantic(embedder, entries)
        from . import index  # it needs numpy

        self._index = context.keep(("index", store), lambda: index.LocalIndex(entries))
        return Semantic(embedder, self._index)

    def filters(self) -> Sequence[Filter]:
        at_each_attempt = [self._embeddings.attempt_filter()] if self.config.embeddings else []
        return [*super().filters(), *at_each_attempt]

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

    # Answering

    async def handle(self, call: Call, proceed: Next) -> Reply:
        access = _access_of(call)
        if self.config.embeddings and call.endpoint == embeddings.ENDPOINT:
            return await self._embeddings.handle(
                call, proceed, may_read=access.may_read, may_store=access.may_store
            )
        is_cacheable = access.may_store and call.endpoint in _ENDPOINTS
        question = await self._question_in(call) if is_cacheable else None
        may_read = access.may_read and question is not None
        verdict = "miss" if may_read else "bypass"
        call.reply_headers[_VERDICT] = verdict
        call.reply_headers.pop(_SIMILARITY, None)  # of an earlier visit
        if call.is_dry_run:
            call.needs_usage |= question is not None
            hit = await peek(call, question, self._finder, self.config) if question and may_read else None
            return _serve(call, hit) if hit else await proceed(call)

        visits: Visits = call.state.setdefault(self._name, Visits())
        visit = visits.begin()
        try:
            hit = await self._look_up(call, visits, visit, question, may_read) if question else None
            self._count(visits, verdict, hit)
            if hit is not None and not self.config.shadow:
                reply = _serve(call, hit)
            else:
                reply = await self._ask(call, visits, visit, proceed)
        except asyncio.CancelledError:
            visit.end_flight(NoAnswer.ABANDONED)
            raise
        except BaseException:
            visit.end_flight(NoAnswer.FAILED)
            raise
        if reply.status >= 400 or reply.is_stand_in:
            visit.end_flight(NoAnswer.FAILED)
        elif call.endpoint in _ENDPOINTS:
            visits.note_answer(visit, reply)
        return reply

    async def _question_in(self, call: Call) -> Question | None:
        messages = await call.compute(call.messages)
        if not messages:  # or they are malformed
            return None
        if call.template is not None and not call.is_large:
            call.is_large = are_large([message.fields for message in messages])
        return await call.compute(question_in, call, messages, self.config.scope)

    async def _look_up(
        self, call: Call, visits: Visits, visit: Visit, question: Question, may_read: bool
    ) -> Hit | None:
        """After a miss, `visit.lookup` says where to store the answer."""
        lookup = Lookup(question, call.payer)
        visits.reuse_vector(lookup)
        try:
            hit = await self._find(visits, visit, lookup) if may_read else None
        except StoreUnavailable:
            visit.end_flight(NoAnswer.FAILED)
            return None
        if hit is None:
            visit.lookup = lookup
            self._records.note_refusal(lookup, call)
        else:
            visit.end_flight(hit)
            self._records.note_use(hit, call, question.texts, shadow=self.config.shadow)
        return hit

    async def _find(self, visits: Visits, visit: Visit, lookup: Lookup) -> Hit | None:
        hit = await self._finder.exact(lookup)
        if hit is not None:
            return hit
        if not self.config.shadow:
            # A call that waited while it led a flight could be waiting for itself.
            visits.end_flights(NoAnswer.ABANDONED)
            joined = await self._flights.join(lookup.question.key)
            if not isinstance(joined, Hit):
                visit.flight = joined
            elif lookup.question.is_spelt_like(joined.entry.texts):
                return joined
            else:
                lookup.question = lookup.question.kept_apart()
        return await self._finder.similar(lookup) or await self._finder.judged(lookup)

    async def _ask(self, call: Call, visits: Visits, visit: Visit, proceed: Next) -> Reply:
        if visit.lookup is not None and not visits.awaits_the_end:
            visits.awaits_the_end = True
            call.needs_usage = True  # or a plain call could get a hit with no usage
            call.on_end(partial(self._finish, call, visits))
        reply = await proceed(call)
        visit.target = call.reply_headers.get(_TARGET, "")
        return reply

    def _count(self, visits: Visits, verdict: str, hit: Hit | None) -> None:
        """A call counts once, as its latest visit went."""
        counts: dict[str, int] = {}
        if hit is None or self.config.shadow:
            counts[verdict] = 1
        if hit is not None:
            prefix = "shadow_" if self.config.shadow else ""
            counts[prefix + hit.kind] = 1
            counts["judge_hits"] = int(hit.is_judged)
            counts[prefix + "tokens_saved"] = hit.entry.tokens
        self._records.count(counts, in_place_of=visits.counted)
        visits.counted = counts

    # Storing

    async def _finish(self, call: Call, visits: Visits, outcome: Outcome) -> None:
        try:
            visit = visits.delivered(outcome)
            if visit is not None:
                await self._store(call, visit, outcome)
        finally:
            visits.end_flights(NoAnswer.ABANDONED if outcome.ending == "abandoned" else NoAnswer.FAILED)
            del call.state[self._name]  # its replies refer back to the call, which would keep both alive

    async def _store(self, call: Call, visit: Visit, outcome: Outcome) -> None:
        answer = _part_to_store(call, _answer_of(call, visit, outcome))
        if visit.lookup is None or answer is None or _was_asked_for_less(call, answer):
            return
        question = visit.lookup.question
        tokens = outcome.tokens or outcome.charge.tokens
        entry = Entry(answer, question.context, question.texts, visit.target, tokens, time.time())
        if visit.flight is not None:
            visit.flight.share(Hit("exact", question.key, entry))
        with contextlib.suppress(StoreUnavailable):
            await self._records.flush(only_for_eviction=True)
            await self._finder.store(visit.lookup, entry)


def _entries_in(store: Store) -> PostgresEntries | SqliteEntries | RedisEntries:
    if isinstance(store, PostgresStore):
        return PostgresEntries(store)
    if isinstance(store, SqliteStore):
        return SqliteEntries(store)
    assert isinstance(store, RedisStore)
    return RedisEntries(store)


def _access_of(call: Call) -> _Access:
    control = call.headers.get("cache-control", "").lower()
    directives = {each.strip() for each in control.split(",")}
    is_skipped = call.headers.get("x-higress-skip-ai-cache", "").lower() == "on"
    if is_skipped or "no-store" in directives:
        return _Access(may_read=False, may_store=False)
    return _Access(may_read=directives.isdisjoint(("no-cache", "max-age=0")), may_store=True)


def _answer_of(call: Call, visit: Visit, outcome: Outcome) -> Any:
    """The visit's own, though a filter further out may have given the client another in its place."""
    if visit.reply is not None and visit.reply.json is not None:
        return visit.reply.json
    stream_went_unread = bool(call.attempts) and not outcome.charge.calls
    return None if stream_went_unread else outcome.answer


def _part_to_store(call: Call, answer: Any) -> Json | None:
    if not isinstance(answer, dict):
        return None
    if call.endpoint == responses.ENDPOINT:
        return responses.reusable_part(answer)
    return answer if is_whole(answer) else None


def _was_asked_for_less(call: Call, answer: Json) -> bool:
    """Such an answer of a backup's must not be served once the first target is back."""
    if not call.attempts or call.attempts[-1].target == call.targets(as_written=True)[0]:
        return False
    adapted = {name.partition(".")[0] for name in call.reply_headers.get("x-gateway-adapted", "").split(", ")}
    was_cut = any(choice.get("finish_reason") == "length" for choice in answer.get("choices", ()))
    return bool(adapted & _SHAPING_FIELDS or (was_cut and adapted & _TOKEN_LIMITS))


def _serve(call: Call, hit: Hit) -> Reply:
    headers = call.reply_headers
    headers[_VERDICT] = hit.kind
    headers[_SIMILARITY] = f"{hit.similarity:.4f}"
    headers["x-gateway-attempts"] = str(len(call.attempts))
    if hit.entry.target:
        headers[_TARGET] = hit.entry.target
    return Reply.from_earlier_answer(call, hit.entry.answer)
