"""An exact cache of embeddings, input by input.

It stands in the chain twice. Before fallback it serves a batch that is wholly cached, whatever the health
of its target. After fallback it knows which target an attempt is for, and sends only what is new to that one.
"""

from collections import Counter
from dataclasses import dataclass, field

from gateway import Call, Filter, Next, Reply, Stage

from ..config import CacheConfig
from ..dry_run import stands_for_nobody
from ..records import Records
from ..storage import Entries
from .batch import ENDPOINT, batch_in
from .errand import SIMILARITY, VERDICT, Errand
from .shelf import Shelf

__all__ = ["ENDPOINT", "EmbeddingCache"]


@dataclass(slots=True)
class _State:
    """A filter further out may send a call again. It counts once, as its latest visit went."""

    scope: str
    errand: Errand | None = None  # of the visit that is under way
    counted: Counter[str] = field(default_factory=Counter)


class EmbeddingCache:
    def __init__(self, plugin_name: str, config: CacheConfig, entries: Entries, records: Records) -> None:
        self._name = f"{plugin_name}.vectors"
        self._config = config
        self._records = records
        self._shelf = Shelf(config, entries, records)

    def attempt_filter(self) -> Filter:
        return Filter(self._name, Stage.FALLBACK + 1, self._attempt)

    async def handle(self, call: Call, proceed: Next, *, may_read: bool, may_store: bool) -> Reply:
        state: _State = call.state.setdefault(self._name, _State(await self._scope_of(call)))
        batch = await call.compute(batch_in, call, state.scope) if may_store else None
        call.reply_headers[VERDICT] = "miss" if batch and may_read else "bypass"
        call.reply_headers.pop(SIMILARITY, None)  # of an earlier visit
        savings: Counter[str] = Counter()
        try:
            if batch is None:
                return await proceed(call)
            errand = state.errand = Errand(
                batch, self._shelf, may_read=may_read, is_shadow=self._config.shadow
            )
            reply = await errand.answer_from_cache(call) or await proceed(call)
            if reply.status < 400 and not call.is_dry_run:
                savings = errand.savings()
                await errand.finish()
            return reply
        finally:
            state.errand = None
            if not call.is_dry_run:
                counts = savings + Counter([call.reply_headers[VERDICT]])
                self._records.count(counts, in_place_of=state.counted)
                state.counted = counts

    async def _attempt(self, call: Call, proceed: Next) -> Reply:
        state: _State | None = call.state.get(self._name)
        if state is None or state.errand is None:
            return await proceed(call)
        errand = state.errand
        # What a filter in between has rewritten is not the call that was looked up.
        if await call.compute(batch_in, call, state.scope) != errand.batch:
            return await proceed(call)
        return await errand.answer_from_cache(call) or await errand.ask_for_the_rest(call, proceed)

    async def _scope_of(self, call: Call) -> str:
        """As for answers, `explain` turns to the scope of callers without credentials if its own is empty."""
        scope = self._config.scope
        if not call.is_dry_run or not stands_for_nobody(call):
            return scope
        own = await call.compute(batch_in, call, scope)
        has_vectors = own is not None and await self._shelf.find(own, call.targets()[0])
        return scope if has_vectors else "global"
