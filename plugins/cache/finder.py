"""Looking a question up, exactly and then by meaning, and storing its answer."""

import asyncio
import hashlib
import time
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

from gateway import GatewayError, Payer

from ..embedding import Embedder
from .candidates import Review, review
from .config import CacheConfig
from .entry import Entry, Hit
from .judge import Judge
from .judge_prompt import Ruling
from .meaning import Verifier
from .question import Question
from .storage import Entries, Neighbours, NewEntry

if TYPE_CHECKING:
    from ..embedding.vectors import Vector

MAX_ENTRY_SIZE = 2**20
CANDIDATES = 8


class Semantic(NamedTuple):
    embedder: Embedder
    neighbours: Neighbours


@dataclass(slots=True)
class Lookup:
    question: Question
    payer: Payer  # of the embedder's and the judge's work
    vector: "Vector | None" = None
    embedder_failed: bool = False
    review: Review = field(default_factory=Review)  # of the search by meaning
    ruling: Ruling | None = None  # on `review.for_judge`


class Finder:
    """Its methods raise `StoreUnavailable`. A failing embedder only costs the search by meaning."""

    def __init__(
        self, config: CacheConfig, entries: Entries, semantic: Semantic | None, judge: Judge | None
    ) -> None:
        self._config = config
        self._entries = entries
        self._semantic = semantic
        self._judge = judge
        self._verifier = Verifier(config.synonyms)

    async def exact(self, lookup: Lookup) -> Hit | None:
        hit = await self._stored_for(lookup.question)
        if hit is None or hit.key == lookup.question.former_key:
            return hit
        if lookup.question.is_spelt_like(hit.entry.texts):
            return hit
        lookup.question = lookup.question.kept_apart()
        return await self._stored_for(lookup.question)

    async def _stored_for(self, question: Question) -> Hit | None:
        keys = [question.key]
        if question.former_key is not None:
            keys.append(question.former_key)
        for key, body in zip(keys, await self._entries.get(keys), strict=True):
            if entry := self._fresh(body):
                return Hit("exact", key, entry)
        return None

    async def similar(self, lookup: Lookup) -> Hit | None:
        vector = await self._embedded(lookup)
        if self._semantic is None or vector is None:
            return None
        neighbours = self._semantic.neighbours
        question = lookup.question
        for _ in range(2):  # once more if entries that are gone took up places
            nearest = await neighbours.nearest(self._group(lookup), vector, CANDIDATES)
            scores = {key: score for key, score in nearest if score >= self._config.threshold}
            bodies = await self._entries.get(list(scores)) if scores else []
            candidates = []
            gone = []
            for key, body in zip(scores, bodies, strict=True):
                entry = self._fresh(body)
                if body is None:
                    gone.append(key)
                elif entry is not None and entry.context == question.context:
                    candidates.append(Hit("semantic", key, entry, min(scores[key], 1.0)))
            if candidates:
                lookup.review = await asyncio.to_thread(review, self._verifier, question.texts, candidates)
            if lookup.review.hit is not None or not gone:
                return lookup.review.hit
            await neighbours.forget(gone)
        return None

    async def judged(self, lookup: Lookup) -> Hit | None:
        """After `similar` has missed. The judge sees one candidate: each more is a chance of a wrong yes."""
        if self._judge is None or lookup.review.for_judge is None:
            return None
        candidate = lookup.review.for_judge.candidate
        lookup.ruling = await self._judge.ruling(lookup.question.texts, candidate.entry, lookup.payer)
        return candidate._replace(is_judged=True) if lookup.ruling is Ruling.YES else None

    async def store(self, lookup: Lookup, entry: Entry) -> None:
        body = entry.encode()
        if len(body) > min(MAX_ENTRY_SIZE, self._config.max_size):
            return
        new = NewEntry(lookup.question.key, body, entry.created_at + self._config.ttl)
        vector = await self._embedded(lookup)
        if vector is not None:
            new = new._replace(group=self._group(lookup), vector=vector.tobytes())
        await self._entries.put(new, self._config)

    def _fresh(self, body: bytes | None) -> Entry | None:
        """The store knows the `ttl` that an entry was made with. A shorter one applies at once."""
        if not body:
            return None
        entry = Entry.decode(body)
        return entry if time.time() < entry.created_at + self._config.ttl else None

    async def _embedded(self, lookup: Lookup) -> "Vector | None":
        text = lookup.question.normalised
        was_tried = lookup.vector is not None or lookup.embedder_failed
        if self._semantic is not None and text.strip() and not was_tried:
            if self._config.synonyms:  # the embedder may not know that they are near
                text = await asyncio.to_thread(self._verifier.synonyms.unified, text)
            try:
                (lookup.vector,) = await self._semantic.embedder.embed([text], payer=lookup.payer)
            except GatewayError:
                lookup.embedder_failed = True
        return lookup.vector

    def _group(self, lookup: Lookup) -> str:
        assert self._semantic is not None
        name = f"{lookup.question.context} {self._semantic.embedder.identity}"
        return hashlib.sha256(name.encode()).hexdigest()[:32]
