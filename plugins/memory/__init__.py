"""Chat memory: a call that names a conversation gets its earlier turns, and adds its own."""

import asyncio
import contextlib
import hashlib
from collections.abc import Sequence
from typing import Any

from starlette.requests import Request
from starlette.routing import BaseRoute

from gateway import (
    Call,
    CallerRoute,
    Context,
    GatewayError,
    Next,
    Outcome,
    Plugin,
    Reply,
    Stage,
    StoreUnavailable,
    dump_json,
    load_json,
)

from .config import MemoryConfig
from .storage import conversations_in
from .turns import INSTRUCTIONS, Message, Turn, Window, storable_answer, turns_of, weave

MAX_ID = 256
_SWEEP_SECONDS = 60


class Memory(Plugin):
    Config = MemoryConfig
    config: MemoryConfig
    stage = Stage.MEMORY

    def __init__(self, config: MemoryConfig, context: Context) -> None:
        # A window is of no use beyond what is kept.
        super().__init__(
            config.model_copy(update={"max_turns": max(config.max_turns, config.turns)}), context
        )
        self._conversations = conversations_in(context.store(config.store))

    def routes(self) -> Sequence[BaseRoute]:
        return [
            CallerRoute(f"{prefix}/memory/{{id:path}}", self._read_or_clear, ["GET", "DELETE"])
            for prefix in ("/v1", "")
        ]

    async def start(self) -> None:
        await self._conversations.start()
        self._sweeper = asyncio.create_task(self._sweep())

    async def close(self) -> None:
        self._sweeper.cancel()

    async def handle(self, call: Call, proceed: Next) -> Reply:
        call.body.pop("conversation_id", None)
        if call.conversation_id in (None, "") or call.endpoint != "chat/completions":
            return await proceed(call)
        conversation = _stored_name(call, call.conversation_id)
        opening, sent, closing = _split(call)
        try:
            stored = await self._turns(conversation, everything=any(m.get("role") != "user" for m in sent))
        except StoreUnavailable:
            if not self.config.fail_open:
                raise
            return await proceed(call)
        woven, new = weave(stored, sent, Window(self.config.turns, self.config.tokens))
        call.body["messages"] = [*opening, *woven, *closing]
        # Encoded now, since later filters may change the messages in place.
        question = dump_json([message for message in new if message.get("role") not in INSTRUCTIONS])
        call.on_end(lambda outcome: self._save(conversation, question, outcome))
        return await proceed(call)

    async def _turns(self, conversation: str, *, everything: bool) -> list[Turn]:
        """At least the window. Tool results make a turn span several exchanges, and then all are read."""
        count = self.config.max_turns if everything else max(self.config.turns, 1)
        exchanges = await self._conversations.last(conversation, count)
        turns = turns_of(map(load_json, exchanges))
        if not everything and len(turns) < len(exchanges) == count:
            return await self._turns(conversation, everything=True)
        return turns

    async def _save(self, conversation: str, question: bytes, outcome: Outcome) -> None:
        if outcome.ending != "complete" or (answer := storable_answer(outcome.answer)) is None:
            return
        try:
            await self._conversations.append(
                conversation, dump_json([*load_json(question), answer]), self.config
            )
        except StoreUnavailable:
            if not self.config.fail_open:
                raise

    async def _read_or_clear(self, call: Call, request: Request) -> Reply:
        name = request.path_params["id"]
        conversation = _stored_name(call, name)
        if call.method == "DELETE":
            await self._conversations.clear(conversation)
            return Reply.from_json({"id": name, "deleted": True})
        last = request.query_params.get("last")
        if last is not None and not (last.isdecimal() and len(last) < 10):
            raise GatewayError(400, "`last` must be a number of messages.", param="last")
        messages = [message for turn in await self._turns(conversation, everything=True) for message in turn]
        start = 0 if last is None else max(len(messages) - int(last), 0)
        return Reply.from_json({"id": name, "messages": messages[start:]})

    async def _sweep(self) -> None:
        while True:
            more = False
            with contextlib.suppress(StoreUnavailable):
                more = await self._conversations.sweep()
            await asyncio.sleep(0.05 if more else _SWEEP_SECONDS)


def _stored_name(call: Call, name: Any) -> str:
    """Unique to the caller, so that no id can reach into another's conversations."""
    if type(name) not in (str, int) or not 0 < len(str(name)) <= MAX_ID:
        message = f"A conversation id is text of at most {MAX_ID} characters."
        raise GatewayError(400, message, code="invalid_conversation_id", param="conversation_id")
    owner = call.caller.id if call.caller else ""
    return hashlib.sha256(dump_json([owner, str(name)])).hexdigest()[:32]


def _split(call: Call) -> tuple[list[Message], list[Message], list[Message]]:
    """What goes before the history, the dialogue, and what the operator put after it."""
    messages = call.body.get("messages") or []
    if not isinstance(messages, list) or not all(isinstance(message, dict) for message in messages):
        raise GatewayError(400, "`messages` must be a list of objects.", param="messages")
    start, end = call.framing[0], len(messages) - call.framing[1]
    while start < end and messages[start].get("role") in INSTRUCTIONS:
        start += 1
    return messages[:start], messages[start:end], messages[end:]
