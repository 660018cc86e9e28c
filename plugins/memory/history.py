"""Reading and saving turns, so that a call that failed leaves nothing behind."""

import asyncio
import contextlib
from collections import deque
from typing import NamedTuple

from gateway import StoreUnavailable, dump_json, load_json

from .config import MemoryConfig
from .storage import Change, Conversations
from .turns import Message, Turn, split_into_turns

_SWEEP_SECONDS = 60
_MOST_UNDOS = 1000


class StoredTurn(NamedTuple):
    raw: bytes
    messages: Turn


class History:
    def __init__(self, conversations: Conversations, config: MemoryConfig) -> None:
        self._conversations = conversations
        self._config = config
        self._undos: deque[Change] = deque(maxlen=_MOST_UNDOS)

    async def read(self, conversation: str, count: int | None = None) -> list[StoredTurn]:
        await self._undo()
        bodies = await self._conversations.last(conversation, count or self._config.max_turns)
        return [StoredTurn(body, load_json(body)["messages"]) for body in bodies]

    async def save(
        self, conversation: str, call_id: str, messages: list[Message], replaced: list[bytes]
    ) -> None:
        turns = split_into_turns(messages)[-self._config.max_turns :]
        bodies = [dump_json({"id": f"{call_id}.{n}", "messages": turn}) for n, turn in enumerate(turns)]
        try:
            await self._conversations.apply(Change(conversation, replaced, bodies), self._config)
        except StoreUnavailable:
            if self._config.fail_open:
                return
            # A frozen store still makes the change when it thaws, and by then the client is asking again.
            self._undos.append(Change(conversation, bodies, replaced, is_undo=True))
            raise

    async def keep_up(self) -> None:
        loop = asyncio.get_running_loop()
        next_sweep = loop.time()
        while True:
            with contextlib.suppress(StoreUnavailable):
                await self._undo()
                if loop.time() >= next_sweep and not await self._conversations.sweep():
                    next_sweep = loop.time() + _SWEEP_SECONDS
            await asyncio.sleep(0.1)

    async def _undo(self) -> None:
        while self._undos:
            change = self._undos[0]
            await self._conversations.apply(change, self._config)
            if self._undos and self._undos[0] is change:
                self._undos.popleft()
