"""Chat memory: a call that names a conversation gets its earlier turns, and adds its own.

`request` cuts the call's messages into parts, `weave` lays them beside the stored turns, `window` chooses
among those turns, `fitting` sends the call, and `history` saves its turn.
"""

import asyncio
from collections.abc import Sequence
from typing import TYPE_CHECKING

from starlette.routing import BaseRoute

from gateway import (
    Call,
    ChatView,
    Context,
    GatewayError,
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

from .config import MemoryConfig
from .fitting import Fitter, put_into_body
from .history import Draft, History, Stored
from .messages import is_question, text_of
from .names import Names
from .postgres import PostgresConversations
from .redis import RedisConversations
from .request import Request, request_of, spoken_in
from .routes import Routes
from .sqlite import SqliteConversations
from .storage import Conversations
from .turns import answer_from, without_held_calls
from .weave import Weave, weave
from .window import Window

if TYPE_CHECKING:
    from .recall import Recall

# The endpoints that have a conversation, and the field that holds it.
_FIELDS = {"chat/completions": "messages", "responses": "input"}


class Memory(Plugin):
    Config = MemoryConfig
    config: MemoryConfig
    stage = Stage.MEMORY

    def __init__(self, config: MemoryConfig, context: Context) -> None:
        # A window is of no use beyond what is kept.
        config = config.model_copy(update={"max_turns": max(config.max_turns, config.turns)})
        super().__init__(config, context)
        self._conversations = _conversations_in(context.store(config.store))
        self._history = History(self._conversations, config)
        self._fitter = Fitter()
        self._tasks: list[asyncio.Task[None]] = []
        self._recall: Recall | None = None
        if config.semantic or config.recall:
            from ..embedding import embedder_for

            embedder = embedder_for(config.embedder, context)  # first, to name a missing extra
            from . import recall  # it needs numpy

            self._recall = recall.Recall(embedder, self._conversations, self._history)

    def routes(self) -> Sequence[BaseRoute]:
        return Routes(self.config, self._conversations, self._history, self._fitter, self._recall).all()

    async def start(self) -> None:
        await self._conversations.start(with_vectors=self._recall is not None)
        self._tasks.append(asyncio.create_task(self._history.sweep_forever()))
        if self._recall:
            self._tasks.append(asyncio.create_task(self._recall.embed_forever()))

    async def close(self) -> None:
        try:
            if self._recall:
                await self._recall.finish()
        finally:
            for task in self._tasks:
                task.cancel()

    async def handle(self, call: Call, proceed: Next) -> Reply:
        call.body.pop("conversation_id", None)
        call.body.pop("conversationId", None)
        if call.conversation_id in (None, "") or call.endpoint not in _FIELDS:
            return await proceed(call)
        names = Names(call.caller, call.conversation_id)
        view = await call.compute(ChatView, call)
        request = await call.compute(request_of, view, _FIELDS[call.endpoint])
        try:
            stored = await self._read(await names.in_use(self._conversations), request)
        except StoreUnavailable:
            if not self.config.fail_open:
                raise
            return await proceed(call)
        call.is_large |= stored.is_large

        woven = await call.compute(weave, stored.turns, request)
        if view.has_history_elsewhere:
            await self._save_at_the_end(call, view, stored, woven)
            return await proceed(call)

        window = await call.compute(Window, stored.turns, woven, self.config)
        if call.is_dry_run:
            caveat = "; recall is left out" if self.config.recall else ""
            call.notes.append(f"stored turns read: {len(stored.turns)}{caveat}")
        recalled = await self._recalled(call, view, stored, woven, window)
        excerpts = await call.compute(window.excerpts, recalled)

        await self._save_at_the_end(call, view, stored, woven)
        return await self._fitter.send(call, view, proceed, stored.conversation, woven, excerpts)

    async def _read(self, conversation: str, request: Request) -> Stored:
        """Only the window's turns, unless older ones may matter."""
        may_refer_back = not all(map(is_question, spoken_in(request.dialogue)))
        if self.config.recall or may_refer_back:
            return await self._history.read(conversation)
        return await self._history.read(conversation, max(self.config.turns, 1))

    async def _recalled(
        self, call: Call, view: ChatView, stored: Stored, woven: Weave, window: Window
    ) -> list[int]:
        """The older turns that bear on the question, best first."""
        if not (self._recall and self.config.recall and window.older_turns) or call.is_dry_run:
            return []
        questions = list(filter(is_question, spoken_in(woven.request.dialogue)))
        if not questions:
            return []
        # Paying for the embedder takes the call's one hold, whose estimate must include the window.
        await call.compute(put_into_body, view, woven, await call.compute(window.excerpts))
        query = await call.compute(text_of, questions[-1])
        try:
            matches = await self._recall.search(stored, query, self.config.threshold, call.payer)
        except GatewayError:
            return []  # the window alone makes a good call, and a refused payer is refused again further on
        turns = dict.fromkeys(match.turn for match in matches if match.turn in window.older_turns)
        return list(turns)[: self.config.recall]

    async def _save_at_the_end(self, call: Call, view: ChatView, stored: Stored, woven: Weave) -> None:
        def make_draft() -> Draft:
            unsaved = without_held_calls(woven.unsaved, has_history_elsewhere=view.has_history_elsewhere)
            return Draft(call.id, stored, woven, unsaved, self.config)

        draft = await call.compute(make_draft)
        call.on_end(lambda outcome: self._save(call, view, draft, outcome))

    async def _save(self, call: Call, view: ChatView, draft: Draft, outcome: Outcome) -> None:
        if outcome.ending != "complete" or outcome.answer is None:
            return
        message = await call.compute(view.message_in, outcome.answer)
        if message is None:
            return
        change = await call.compute(draft.finish, answer_from(message))
        await self._history.save(change)
        if self._recall:
            self._recall.embed_later(change.conversation, call.payer)


def _conversations_in(store: Store) -> Conversations:
    if isinstance(store, SqliteStore):
        return SqliteConversations(store)
    if isinstance(store, RedisStore):
        return RedisConversations(store)
    assert isinstance(store, PostgresStore)
    return PostgresConversations(store)
