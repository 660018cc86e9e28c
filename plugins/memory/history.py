"""Turns as the store holds them: each is the JSON of `{"id": "CALL_ID.NUMBER", "messages": [...]}`."""

import asyncio
import contextlib
from collections.abc import Callable
from typing import TypeVar

from gateway import GatewayError, StoreUnavailable, dump_json, load_json

from .config import MemoryConfig
from .messages import Fields
from .storage import WRITE_UNCONFIRMED, Change, Conversations
from .turns import Turn, split_into_turns, whole_answer
from .weave import Weave

T = TypeVar("T")

_SWEEP_SECONDS = 60
_PAUSE_BETWEEN_BATCHES = 0.1
_LARGE_HISTORY = 256 * 2**10  # work on more bytes than this leaves the event loop
# Python holds the loop while it collects or frees objects, whichever thread made them.
_MOST_CONTAINERS = 1_000_000


class Stored:
    """The latest turns of one conversation, oldest first."""

    def __init__(self, conversation: str, bodies: list[bytes]) -> None:
        self.conversation = conversation
        self.bodies = bodies
        self.is_large = sum(map(len, bodies)) > _LARGE_HISTORY
        self.turns: list[Turn] = []
        self._ids: list[str] = []

    def parse(self) -> None:
        if self.is_large:
            self.bodies = _newest_that_can_be_held(self.bodies)
        for body in self.bodies:
            record = load_json(body)
            self.turns.append(record["messages"])
            self._ids.append(record["id"])

    def saved_by(self, call_id: str) -> list[Turn]:
        prefix = f"{call_id}."
        return [turn for turn, name in zip(self.turns, self._ids, strict=True) if name.startswith(prefix)]

    async def compute(self, work: Callable[[], T]) -> T:
        """As `Call.compute`, for work on these turns that may have no call."""
        return await asyncio.to_thread(work) if self.is_large else work()


def _newest_that_can_be_held(bodies: list[bytes]) -> list[bytes]:
    containers = 0
    for count, body in enumerate(reversed(bodies)):
        containers += body.count(b"[") + body.count(b"{")
        if count and containers > _MOST_CONTAINERS:
            return bodies[-count:]
    return bodies


class Draft:
    """What a call will save. It is encoded at once, since later filters may change the messages in place."""

    def __init__(
        self, call_id: str, stored: Stored, woven: Weave, unsaved: list[Fields], config: MemoryConfig
    ) -> None:
        """`unsaved` is as much of `woven.unsaved` as can be stored."""
        self._call_id = call_id
        self._conversation = stored.conversation
        self._replaced = [stored.bodies[turn] for turn in woven.replaced]
        self._prefill = [dump_json(message.fields) for message in woven.request.prefill]
        self._resumes_answer = woven.resumes_answer
        turns = split_into_turns(unsaved)[-config.max_turns :] or [[]]
        self._turns = [[dump_json(message) for message in turn] for turn in turns]

    def finish(self, answer: Fields) -> Change:
        prefill = [load_json(piece) for piece in self._prefill]
        pieces = whole_answer(prefill, answer, is_resumed=self._resumes_answer)
        ending = [dump_json(piece) for piece in pieces]
        turns = [*self._turns[:-1], self._turns[-1] + ending]
        bodies = [self._body_of(number, turn) for number, turn in enumerate(turns)]
        return Change(self._conversation, remove=self._replaced, add=bodies)

    def _body_of(self, number: int, messages: list[bytes]) -> bytes:
        turn_id = dump_json(f"{self._call_id}.{number}")
        return b'{"id":%b,"messages":[%b]}' % (turn_id, b",".join(messages))


class History:
    def __init__(self, conversations: Conversations, config: MemoryConfig) -> None:
        self._conversations = conversations
        self._config = config

    async def read(self, conversation: str, count: int | None = None) -> Stored:
        bodies = await self._conversations.last(conversation, count or self._config.max_turns)
        stored = Stored(conversation, bodies)
        await stored.compute(stored.parse)
        return stored

    async def read_encoded(self, conversation: str) -> list[bytes]:
        """The JSON of every message. Only one turn is parsed at a time, so this has no limit."""
        stored = Stored(conversation, await self._conversations.last(conversation, self._config.max_turns))
        return await stored.compute(
            lambda: [dump_json(message) for body in stored.bodies for message in load_json(body)["messages"]]
        )

    async def save(self, change: Change) -> None:
        try:
            await self._conversations.apply(change, self._config)
        except GatewayError as error:
            is_outage = isinstance(error, StoreUnavailable) or error.code == WRITE_UNCONFIRMED
            if not (is_outage and self._config.fail_open):
                raise

    async def sweep_forever(self) -> None:
        while True:
            may_be_more = True
            with contextlib.suppress(StoreUnavailable):
                may_be_more = await self._conversations.sweep()
            await asyncio.sleep(_PAUSE_BETWEEN_BATCHES if may_be_more else _SWEEP_SECONDS)
