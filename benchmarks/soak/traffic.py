"""The mix of calls, and what each one should cost by docs/keys.md."""

import asyncio
import random
import re
from typing import Any, NamedTuple

from ..rig import CHAT
from .answers import INPUT_TOKENS, OUTPUT_TOKENS
from .books import Account, Books, Conversation, Receipt
from .client import Answer, Client
from .editions import markers_of
from .providers import MODELS, PROVIDERS
from .upstream import MARKER, SCRIPTED_ERROR, SIGNATURE, Script

# Only the last two hang up, so the others' tokens can be checked too.
FLAGS = ("red", "blue", "capped", "thrifty", "leaving", "hasty")
STEADY = FLAGS[:-2]
MESSAGES = "/v1/messages"
RESPONSES = "/v1/responses"
CACHE_HITS = ("exact", "semantic")

# These have a token limit, so a budget must hold exactly.
_LIMITED_KINDS = {"chat": 16, "messages": 14, "responses": 14}
_KINDS = _LIMITED_KINDS | {"memory": 16, "repeat": 16, "template": 6, "published": 5, "blocks": 3}
_KINDS |= {"shell": 4, "library": 6}
_WORDINGS = ("How do I learn {} at home?", "How to learn {} at home?", "How can I learn {} at home?")
_TOPICS = 40
_FIRST_UNIQUE = 1000  # lower markers name flags, topics and editions
_TURNS = 8
_UNCACHED_SHARE = 0.75  # of the new questions
_REFUSALS = (429, 502, 503)
_HELD_RESPONSE = re.compile(rb'"(resp_pw[^"]+)"')


class Question(NamedTuple):
    path: str
    body: dict[str, Any]
    needed: set[str]  # the markers that must come back
    allowed: frozenset[str] = frozenset()  # and those that may


class HeldResponse(NamedTuple):
    id: str
    marker: str
    request_id: str


class Caller:
    def __init__(self, port: int, admin_key: str, books: Books, script: Script, seed: str) -> None:
        self._client, self._admin_key, self._books, self._script = Client(port), admin_key, books, script
        self._chance = random.Random(seed)

    async def run(self, flag: str, calls: int) -> None:
        while self._books.sent < calls:
            if await self._take_new_key(flag):
                for _ in range(300):
                    if self._books.sent < calls:
                        await self._call()
        self._client.hang_up()

    async def _take_new_key(self, flag: str) -> bool:
        answer = await self._client.send("/admin/keys", self._admin_key, {"flag": flag})
        if not await self._accepted(answer):
            return False
        self._account = Account(answer.json()["key"], answer.json()["id"], flag)
        self._books.accounts.append(self._account)
        self._prompt: tuple[str, str] | None = None
        self._held: HeldResponse | None = None
        self._open_conversation(0)
        return True

    def _open_conversation(self, number: int) -> None:
        # Every key uses the same ids, so a conversation that is not private shows as crossed.
        self._conversation = Conversation(self._account.key, str(number))
        self._books.conversations.append(self._conversation)

    async def _call(self) -> None:
        self._books.sent += 1
        marker = f"mk{_FIRST_UNIQUE + self._books.sent}x"
        kinds = _LIMITED_KINDS if self._account.flag == "thrifty" else _KINDS
        (kind,) = self._chance.choices([*kinds], [*kinds.values()])
        if kind == "library" and (self._prompt is None or self._chance.random() < 0.3):
            await self._save_prompt(marker)
            return
        due_edition, earlier = self._books.due_edition, self._held
        path, body, needed, allowed = self._compose(kind, marker)
        body["stream"] = self._chance.random() < 0.4
        if self._account.flag not in STEADY and kind != "repeat" and self._chance.random() < 0.25:
            answer = await self._send_and_leave(path, body, marker)
            has_left = not answer.is_whole
        else:
            # A miss in the semantic cache is costly, and would make a long run half as long again.
            skips_cache = kind != "repeat" and self._chance.random() < _UNCACHED_SHARE
            answer = await self._client.send(path, self._account.key, body, skips_cache=skips_cache)
            has_left = False
        heard = set(MARKER.findall(answer.body.decode()))
        if kind == "published":
            heard -= self._check_edition(heard - needed, due_edition, is_whole=answer.succeeded)
        if heard - needed - allowed or (answer.succeeded and marker in needed - heard):
            self._books.crossed.append(f"{kind} {sorted(needed)} got {sorted(heard)}")
        if has_left:
            return
        if earlier and "previous_response_id" in body and answer.status == 404:
            self._books.not_continued.append(earlier.request_id)
            return
        if not await self._accepted(answer):
            self._count_failure(kind, answer)
            is_cut = answer.status == 200
            self._keep_receipt(answer, None if is_cut else 0)
            return
        if needed - heard:
            self._books.lost.append(f"{kind} {marker} went without {sorted(needed - heard)}")
        if kind == "memory":
            self._conversation.acknowledged.append(marker)
        if kind == "responses" and "previous_response_id" not in body:
            held = _HELD_RESPONSE.search(answer.body)
            self._held = HeldResponse(held[1].decode(), marker, answer.request_id) if held else None
        self._count_answer(path, answer)

    def _check_edition(self, markers: set[str], due_edition: int, *, is_whole: bool) -> set[str]:
        """Returns those of the markers that name an edition."""
        editions = range(self._books.newest_edition + 1)
        named = {edition for edition in editions if markers & markers_of(edition)}
        if len(named) > 1 or any(edition < due_edition for edition in named):
            self._books.stale.append(f"got the editions {sorted(named)} when {due_edition} was due")
        elif is_whole and not any(markers >= markers_of(edition) for edition in named):
            self._books.stale.append(f"got {sorted(markers)}, which is not a template and its partial")
        self._books.editions.update(named)
        return {marker for edition in named for marker in markers_of(edition)}

    def _count_answer(self, path: str, answer: Answer) -> None:
        cache = answer.headers.get(b"x-gateway-cache", b"").decode()
        if cache in CACHE_HITS:
            self._books.endings[f"{cache} hit"] += 1
            self._keep_receipt(answer, 0)
            return
        provider = PROVIDERS[SIGNATURE.findall(answer.body)[0].decode()]
        self._account.calls += 1
        self._books.endings["answered"] += 1
        self._books.routes[path, provider.protocol] += 1
        self._keep_receipt(answer, provider.cost_of(INPUT_TOKENS, OUTPUT_TOKENS))

    def _keep_receipt(self, answer: Answer, cost: int | None) -> None:
        # During an outage a caller may not be identified, and the log keeps only some of those refusals.
        if answer.status != 503 and b"store_unavailable" not in answer.body:
            self._books.receipts[answer.request_id] = Receipt(self._account.id, answer.status, cost)

    def _count_failure(self, kind: str, answer: Answer) -> None:
        is_store_down = b"store_unavailable" in answer.body
        # That may be before the provider was asked, or when its answer was saved.
        if kind in ("memory", "responses") and is_store_down:
            self._account.unknown += 1
        elif b"Heard" in answer.body:
            self._account.calls += 1
            self._account.cut += 1

    def _compose(self, kind: str, marker: str) -> Question:
        text = f"Tell me about {marker}"
        chat: dict[str, Any] = {"model": "m", "messages": [{"role": "user", "content": text}]}
        model = self._chance.choice([*MODELS])
        match kind:
            case "messages":
                return Question(MESSAGES, {**chat, "model": model, "max_tokens": 50}, {marker})
            case "responses":
                body = {"model": model, "input": text, "max_output_tokens": 50}
                held, self._held = self._held, None
                if held is None:
                    return Question(RESPONSES, body, {marker})
                self._books.endings["response continued"] += 1
                return Question(RESPONSES, {**body, "previous_response_id": held.id}, {held.marker, marker})
            case "memory":
                if len(self._conversation.asked) == _TURNS:
                    self._open_conversation(int(self._conversation.id) + 1)
                talk = self._conversation
                talk.asked.append(marker)
                body = {**chat, "model": model, "conversation_id": talk.id}
                return Question(CHAT, body, {marker, *talk.acknowledged}, frozenset(talk.asked))
            case "repeat":
                # The cache ignores `user` and the upstream repeats it, so another flag's answer shows.
                flag = f"mk{FLAGS.index(self._account.flag) + 1}x"
                topic = f"mk{100 + self._chance.randrange(_TOPICS)}x"
                chat["messages"][0]["content"] = self._chance.choice(_WORDINGS).format(topic)
                return Question(CHAT, {**chat, "user": flag}, {flag, topic})
            case "template":
                name = self._chance.choice(("plain", "jinja", "go"))
                return Question(CHAT, {"model": f"template/{name}", "properties": {"q": text}}, {marker})
            case "published":
                return Question(CHAT, {"model": "template/published", "properties": {"q": text}}, {marker})
            case "blocks":
                blocks = {"system": "Edition {{ $$EDITION }}", "user": "{{ $q }}"}
                return Question(CHAT, {"model": "m", "blocks": blocks, "lead": {"q": text}}, {marker})
            case "shell":
                return Question("/api/chat/prompts/soak.ask", {"variables": {"q": text}}, {marker})
            case "library" if self._prompt:
                name, saved = self._prompt
                return Question(
                    CHAT, {"model": f"template/{name}", "properties": {"q": text}}, {saved, marker}
                )
        return Question(CHAT, {**chat, "model": model, "max_tokens": 50}, {marker})

    async def _save_prompt(self, marker: str) -> None:
        text = f"After {marker}: {{q}}"
        body = {"name": marker, "prompt": text}
        answer = await self._client.send("/console/api/prompts", self._account.key, body)
        if await self._accepted(answer):
            self._prompt = answer.json()["data"]["id"], marker
            self._books.prompts.append((self._account.key, self._prompt[0], text))
            self._books.endings["prompt saved"] += 1

    async def _send_and_leave(self, path: str, body: dict[str, Any], marker: str) -> Answer:
        key = self._account.key
        if self._account.flag == "hasty":
            answer = await self._client.send(path, key, body, leave_after=self._chance.random() * 0.05)
            if not answer.is_whole:
                self._account.unknown += 1
                self._books.endings["left at a random moment"] += 1
            return answer
        # The upstream holds these calls open, so each is known to be abandoned after it got there.
        if body["stream"]:
            self._script.awaited[marker] = "stall midway", lambda: None
            answer = await self._client.send(path, key, body, leave_at=b"Heard")
        else:
            self._script.awaited[marker] = "stall", self._client.hang_up
            answer = await self._client.send(path, key, body)
        del self._script.awaited[marker]
        if not answer.is_whole:
            self._account.calls += 1
            self._books.endings["left while upstream"] += 1
        return answer

    async def _accepted(self, answer: Answer) -> bool:
        if answer.succeeded:
            return True
        is_cut = answer.status == 200 and answer.has_error
        self._books.endings["error event" if is_cut else f"status {answer.status}"] += 1
        # Every request is valid, so a 400 can only be the provider's.
        is_scripted = answer.status == 400 and SCRIPTED_ERROR in answer.body
        if not (answer.is_whole and (is_cut or is_scripted or answer.status in _REFUSALS)):
            self._books.unexpected.append(f"{answer.status} {answer.body[-200:]!r}")
        if b"insufficient_quota" in answer.body:
            self._books.endings[f"{self._account.flag} ran out"] += 1
        if answer.status in (429, 503):
            await asyncio.sleep(0.25)  # or quick refusals would use up the run
        return False
