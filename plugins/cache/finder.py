"""Looking a question up, exactly and then by meaning, and storing its answer."""

import asyncio
import hashlib
import time
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from gateway import GatewayError, dump_json, load_json

from ..embedding import Embedder
from .config import CacheConfig
from .meaning import agree, normalise
from .question import Question
from .storage import Entries, Neighbours, NewEntry

if TYPE_CHECKING:
    from ..embedding.vectors import Vector

MAX_ENTRY_SIZE = 2**20
CANDIDATES = 8


class Hit(NamedTuple):
    kind: Literal["exact", "semantic"]
    key: str
    entry: dict[str, Any]  # `answer`, `context`, `texts`, `target`, `tokens` and `created_at`
    similarity: float = 1.0


@dataclass(slots=True)
class Lookup:
    question: Question
    vector: "Vector | None" = None
    embedder_failed: bool = False


class Finder:
    """Its methods raise `StoreUnavailable`. A failing embedder only costs the search by meaning."""

    def __init__(
        self, config: CacheConfig, entries: Entries, semantic: tuple[Embedder, Neighbours] | None
    ) -> None:
        self._config = config
        self._entries = entries
        self._semantic = semantic

    async def exact(self, lookup: Lookup) -> Hit | None:
        (body,) = await self._entries.get([lookup.question.key])
        return Hit("exact", lookup.question.key, entry) if (entry := self._fresh(body)) else None

    async def similar(self, lookup: Lookup) -> Hit | None:
        if self._semantic is None or (vector := await self._embedded(lookup)) is None:
            return None
        neighbours, texts = self._semantic[1], lookup.question.texts
        for _ in range(2):  # once more if entries that are gone took up places
            near = await neighbours.nearest(self._group(lookup), vector, CANDIDATES)
            near = [(key, score) for key, score in near if score >= self._config.threshold]
            bodies = await self._entries.get([key for key, _ in near]) if near else []
            candidates = [
                Hit("semantic", key, entry, min(score, 1.0))
                for (key, score), body in zip(near, bodies, strict=True)
                if (entry := self._fresh(body)) and entry["context"] == lookup.question.context
            ]
            if candidates and (hit := await asyncio.to_thread(_first_agreeing, texts, candidates)):
                return hit
            if all(bodies):
                break
            await neighbours.forget(
                [key for (key, _), body in zip(near, bodies, strict=True) if body is None]
            )
        return None

    async def store(self, lookup: Lookup, entry: dict[str, Any]) -> None:
        body = dump_json(entry)
        if len(body) > min(MAX_ENTRY_SIZE, self._config.max_size):
            return
        new = NewEntry(lookup.question.key, body, entry["created_at"] + self._config.ttl)
        if (vector := await self._embedded(lookup)) is not None:
            new = new._replace(group=self._group(lookup), vector=vector.tobytes())
        await self._entries.put(new, self._config)

    def _fresh(self, body: bytes | None) -> dict[str, Any] | None:
        """The store knows the `ttl` that an entry was made with. A shorter one applies at once."""
        entry = load_json(body) if body else None
        return entry if entry and time.time() < entry["created_at"] + self._config.ttl else None

    async def _embedded(self, lookup: Lookup) -> "Vector | None":
        texts = lookup.question.texts
        if (
            self._semantic
            and any(map(str.strip, texts))
            and lookup.vector is None
            and not lookup.embedder_failed
        ):
            try:
                (lookup.vector,) = await self._semantic[0].embed([_embeddable(texts)])
            except GatewayError:
                lookup.embedder_failed = True
        return lookup.vector

    def _group(self, lookup: Lookup) -> str:
        assert self._semantic is not None
        return hashlib.sha256(f"{lookup.question.context} {self._semantic[0].identity}".encode()).hexdigest()[
            :32
        ]


def _embeddable(texts: list[str]) -> str:
    return "\n".join(normalise(text) if len(text) <= 2000 else text for text in texts)


def _first_agreeing(texts: list[str], candidates: list[Hit]) -> Hit | None:
    for hit in candidates:
        theirs = hit.entry["texts"]
        if len(theirs) == len(texts) and all(map(agree, texts, theirs)):
            return hit
    return None
