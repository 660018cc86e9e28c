"""Getting one call's vectors: from the cache what it has, and from a provider the rest."""

from collections import Counter
from urllib.parse import quote

from gateway import Call, Next, Reply, Target

from .answers import Answer, cached_reply, merged_reply, read_answer
from .batch import Batch
from .shelf import Shelf, compute
from .vector import Vector

VERDICT = "x-gateway-cache"
SIMILARITY = "x-gateway-cache-similarity"


class Errand:
    """It holds the vectors of one target at a time, so those of two can never meet in an answer."""

    def __init__(self, batch: Batch, shelf: Shelf, *, may_read: bool, is_shadow: bool) -> None:
        self.batch = batch
        self._shelf = shelf
        self._may_read = may_read
        self._is_shadow = is_shadow
        self._target: Target | None = None
        self._cached: dict[str, Vector] = {}
        self._new: dict[str, Vector] = {}  # from the provider, and not stored yet
        self._tokens_saved = 0

    async def answer_from_cache(self, call: Call) -> Reply | None:
        """None unless the cache has every vector, from the target that the call would reach now."""
        await self._turn_to(call, call.target or call.targets()[0])
        if self._is_shadow or self._missing():
            return None
        vectors = [self._cached[each] for each in self.batch.digests]
        self._tokens_saved = sum(vector.tokens for vector in vectors)
        headers = call.reply_headers
        if not call.attempts:
            headers[VERDICT] = "exact"
            headers[SIMILARITY] = "1.0000"
        headers["x-gateway-attempts"] = str(len(call.attempts))
        headers["x-gateway-target"] = quote(str(self._target), safe="/:@+")
        return await compute(len(vectors), cached_reply, vectors)

    async def ask_for_the_rest(self, call: Call, proceed: Next) -> Reply:
        """One attempt, after `answer_from_cache` gave nothing."""
        everything = self.batch.digests
        sent = self._missing() if self._may_read and not self._is_shadow else everything
        reply = await self._send(call, proceed, sent)
        answer = await self._read(call, reply, sent)
        is_usable = answer is not None and self._fits_the_cached(answer)
        if reply.status < 400 and not is_usable:
            self._cached = {}
            if sent != everything:
                # Its indexes count the inputs that were sent, so the client would pair them wrongly.
                sent = everything
                reply = await self._send(call, proceed, sent)
                answer = await self._read(call, reply, sent)
        if answer is None:
            return reply

        self._new = {each: vector for each, vector in answer.vectors.items() if each not in self._cached}
        known = self._cached | answer.vectors
        vectors = [known[each] for each in everything]
        if self._may_read and (is_usable or self._is_shadow):
            tokens_sent = sum(vector.tokens for vector in self._new.values())
            self._tokens_saved = sum(vector.tokens for vector in vectors) - tokens_sent
        if sent == everything and answer.is_in_order:
            return reply
        return await compute(len(vectors), merged_reply, reply, vectors)

    async def finish(self) -> None:
        """After a success, and outside the attempt, whose time limit is meant for the provider."""
        if self._target is not None:
            await self._shelf.note_use(self.batch, self._target, list(self._cached))
            await self._shelf.keep(self.batch, self._target, self._new)

    def savings(self) -> Counter[str]:
        """For the statistics, after a success."""
        if not self._is_shadow:
            return Counter(tokens_saved=self._tokens_saved)
        return Counter(shadow_tokens_saved=self._tokens_saved, shadow_exact=int(not self._missing()))

    async def _turn_to(self, call: Call, target: Target) -> None:
        if target == self._target:
            return
        self._target = None  # until its vectors are here, as an attempt's time may run out meanwhile
        self._new = {}
        self._cached = await self._shelf.find(self.batch, target) if self._may_read else {}
        self._target = target
        if call.is_dry_run and self._may_read:
            found = f"{len(self._cached)} of {len(self.batch.inputs)} distinct inputs are cached for {target}"
            call.notes.append(f"in shadow: {found}" if self._is_shadow else found)

    def _missing(self) -> list[str]:
        return [each for each in self.batch.inputs if each not in self._cached]

    async def _send(self, call: Call, proceed: Next, digests: list[str]) -> Reply:
        if digests == self.batch.digests:
            return await proceed(call)
        given = call.body["input"]
        call.body["input"] = [self.batch.inputs[each] for each in digests]
        try:
            return await proceed(call)
        finally:
            call.body["input"] = given

    async def _read(self, call: Call, reply: Reply, sent: list[str]) -> Answer | None:
        # A later filter may have sent the call elsewhere, or answered it itself.
        is_the_targets = bool(call.attempts) and call.attempts[-1].target == self._target
        if reply.status >= 400 or reply.is_stand_in or not is_the_targets:
            return None
        count = len(self.batch.digests)
        return await compute(count, read_answer, reply.json, self.batch, sent)

    def _fits_the_cached(self, answer: Answer) -> bool:
        """It does not once another model answers under the target's name."""
        space = next(iter(answer.vectors.values())).space
        return all(vector.space == space for vector in self._cached.values())
