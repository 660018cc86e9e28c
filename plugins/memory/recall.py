"""Finding a conversation's messages by meaning."""

import asyncio
import contextlib
import hashlib
from typing import NamedTuple

from gateway import GatewayError

from ..embedding import Embedder
from ..embedding.vectors import Vector
from .history import History, StoredTurn
from .storage import Conversations
from .turns import Message, text_of

_MOST_WAITING = 10_000
_BATCH = 32
_LONGEST_TEXT = 4000  # characters of a message that are embedded


class Match(NamedTuple):
    similarity: float
    turn: int
    message: Message


class Recall:
    """Messages are embedded in the background. A search embeds whatever that has not reached yet."""

    def __init__(self, embedder: Embedder, conversations: Conversations, history: History) -> None:
        self.embedder = embedder
        self._conversations = conversations
        self._history = history
        self._waiting: asyncio.Queue[tuple[str, list[Message]]] = asyncio.Queue(_MOST_WAITING)

    def note(self, conversation: str, messages: list[Message]) -> None:
        with contextlib.suppress(asyncio.QueueFull):
            texts = [{"role": m.get("role"), "content": _searchable_text(m)} for m in messages]
            self._waiting.put_nowait((conversation, texts))

    async def keep_up(self) -> None:
        while True:
            conversation, messages = await self._waiting.get()
            with contextlib.suppress(GatewayError):
                held = self._texts(
                    [m for turn in await self._history.read(conversation) for m in turn.messages]
                )
                await self._embed(conversation, self._texts(messages), held)

    async def search(
        self, conversation: str, turns: list[StoredTurn], query: str, threshold: float
    ) -> list[Match]:
        """Best first. Raises `GatewayError` if the embedder or the store fails."""
        held = self._texts([message for turn in turns for message in turn.messages])
        if not held or not query.strip():
            return []
        (vector,) = await self.embedder.embed([query[:_LONGEST_TEXT]])
        scores = await self._conversations.similarities(conversation, vector)
        missing = {name: text for name, text in held.items() if name not in scores}
        for name, embedded in (await self._embed(conversation, missing, held)).items():
            scores[name] = float(embedded @ vector)
        matches = [
            Match(scores[self._id(text)], index, message)
            for index, turn in enumerate(turns)
            for message in turn.messages
            if (text := _searchable_text(message)) and self._id(text) in scores
        ]
        found = [match for match in matches if match.similarity >= threshold]
        return sorted(found, key=lambda match: (-match.similarity, -match.turn))

    async def _embed(
        self, conversation: str, texts: dict[str, str], held: dict[str, str]
    ) -> dict[str, Vector]:
        vectors: dict[str, Vector] = {}
        names = list(texts)
        for start in range(0, len(names), _BATCH):
            batch = names[start : start + _BATCH]
            new = await self._embed_batch({name: texts[name] for name in batch})
            await self._conversations.keep_vectors(conversation, new, held)
            vectors |= new
        return vectors

    async def _embed_batch(self, texts: dict[str, str]) -> dict[str, Vector]:
        """A text that the embedder refuses is left out, and spoils no other."""
        try:
            return dict(zip(texts, await self.embedder.embed(list(texts.values())), strict=True))
        except GatewayError as error:
            if error.code != "embedder_refused":
                raise
        singles = [await self._embed_batch({name: text}) for name, text in texts.items() if len(texts) > 1]
        return {name: vector for single in singles for name, vector in single.items()}

    def _texts(self, messages: list[Message]) -> dict[str, str]:
        return {self._id(text): text for message in messages if (text := _searchable_text(message))}

    def _id(self, text: str) -> str:
        """It names the embedder too, so the vectors of two never meet."""
        return hashlib.sha256(f"{self.embedder.identity}\0{text}".encode(errors="replace")).hexdigest()[:20]


def _searchable_text(message: Message) -> str:
    return text_of(message)[:_LONGEST_TEXT].strip() if message.get("role") in ("user", "assistant") else ""
