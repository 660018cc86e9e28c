"""One attempt at one provider: its key, its request, and the record of how it went."""

import asyncio
import time
from functools import lru_cache, partial
from urllib.parse import quote, unquote

from ..basics import jsonio
from ..basics.errors import GatewayError
from ..basics.jsonio import Json
from ..config.providers import ProviderConfig
from ..core.attempt import Attempt, Work
from ..core.call import Call
from ..core.reply import Reply
from ..core.routing import Target
from ..outbound.adapters import request_to_httpx
from ..outbound.messages import Request, Sender
from ..protocols.faces import Protocol
from ..protocols.registry import PIVOT, PROTOCOLS
from ..protocols.wire.shapes import Untranslatable
from .about_input import ABOUT_INPUT, answer_without_provider
from .choice import ProtocolChoice
from .clock import Clock
from .failures import note_failure
from .gaps import Gap, gap_in
from .headers import looks_secret
from .keyring import KeyRing, key_id
from .reading import BROKEN, BodyReader, failure
from .replies import ReplyBuilder
from .requests import RequestMaker
from .translation import Translation
from .translator import Translator

_ADAPTED = "x-gateway-adapted"


class Provider:
    def __init__(
        self,
        config: ProviderConfig,
        sender: Sender,
        keys: KeyRing,
        requests: RequestMaker,
        choice: ProtocolChoice,
        translator: Translator,
    ) -> None:
        self.config = config
        self.first_key_id = key_id(keys.named(None))
        self._sender = sender
        self._keys = keys
        self._requests = requests
        self._choice = choice
        self._translator = translator
        self._redactor = requests.redactor

    async def send(self, call: Call, target: Target) -> Reply:
        """A failure comes back as a reply, never as an exception."""
        # Keys may belong to different projects, and each sees only what it has stored.
        holder = call.internals.holder
        is_tied_to_a_key = holder is not None or not call.is_repeatable
        key = self._keys.named(holder.key_id if holder else None) if is_tied_to_a_key else self._keys.take()

        attempt = _new_attempt(call, target, key)
        if call.is_large:  # now, since a call must not wait for a thread while it ends
            await call.compute(lambda: attempt.work.estimated_prompt)
        adapted_before = call.reply_headers.get(_ADAPTED, "")
        try:
            if call.endpoint in ABOUT_INPUT and holder is None:
                reply = await self._ask_about_input(call, attempt, key)
            else:
                reply = await self._ask_in_a_served_protocol(call, attempt, key)
        except GatewayError as refusal:
            _withdraw(call, attempt, adapted_before)
            return Reply.from_error(refusal)
        if reply is None:
            _withdraw(call, attempt, adapted_before)
            return await answer_without_provider(call)

        attempt.status = reply.status
        attempt.answered_at = time.perf_counter()
        if reply.status >= 400:
            note_failure(attempt, reply)
        if key and call.endpoint != "models":  # a key may be barred from that list alone
            has_spare = self._keys.report(key, attempt)
            attempt.has_spare_key = has_spare and not is_tied_to_a_key
        return reply

    def preview(self, call: Call, target: Target) -> Json:
        """The request that `send` would make, without its secrets. Raises `GatewayError`."""
        if call.endpoint in ABOUT_INPUT and not self._choice.has_responses(target.model):
            hint = "It has no Responses, so the gateway estimates a count itself, and cannot compact."
            raise Untranslatable(f"A call to `{call.endpoint}`", hint=hint)
        translation = self._translator.translation(call, target, self._choice.expected(call, target.model))
        request = self._requests.make(call, target, self._keys.named(None), translation)
        sent = request_to_httpx(request)
        headers = {
            name: "[redacted]" if looks_secret(name) else value for name, value in sent.headers.items()
        }
        return {
            "target": str(target),
            "method": request.method,
            "url": self._redactor.text(unquote(str(sent.url))),
            "headers": self._redactor.headers(headers),
            "adapted": translation.adapted.split(", ") if translation.adapted else [],
            "body": jsonio.loads(request.body),
        }

    async def _ask_about_input(self, call: Call, attempt: Attempt, key: str | None) -> Reply | None:
        """None if the provider has no such route. Many that have Responses lack these."""
        if not self._choice.has_responses(attempt.target.model):
            return None
        reply = await self._ask_in(PROTOCOLS["responses"], call, attempt, key)
        return None if gap_in(reply, is_route_likely=False) else reply

    async def _ask_in_a_served_protocol(self, call: Call, attempt: Attempt, key: str | None) -> Reply:
        """A request that finds its protocol not served is a probe, and the attempt goes on in the other."""
        choice, model = self._choice, attempt.target.model
        protocol = await choice.choose(call, model)
        reply = await self._ask_in(protocol, call, attempt, key)
        if reply.status < 400 and protocol.name in choice.settled:
            return reply
        other = choice.other_than(protocol, call)
        if other is None:
            return reply
        gap = choice.gap_in(reply, protocol)
        if gap is None:
            choice.note_reply(reply, protocol, model)
            return reply
        try:
            with choice.suspecting(gap, protocol):
                second = await self._ask_in(other, call, attempt, key)
        except Untranslatable:
            if gap is Gap.ROUTE and protocol is PIVOT:
                return reply  # far more likely a wrong address than a provider without chat
            raise
        if gap_in(second, is_route_likely=False):
            return reply  # neither is served, and the first error is about what the caller sent
        choice.note_reply(second, other, model)
        choice.note_gap(gap, protocol, model, second)
        return second

    async def _ask_in(self, protocol: Protocol, call: Call, attempt: Attempt, key: str | None) -> Reply:
        """Raises `GatewayError` if the call cannot be said in that protocol."""
        translation = self._translator.translation(call, attempt.target, protocol)
        make_request = partial(self._requests.make, call, attempt.target, key, translation)
        request = await call.compute(make_request)
        while True:
            _begin(call, attempt)
            _show_adapted(call, translation.adapted)
            reply = await self._ask(call, request, attempt, translation)
            if reply.status < 400:
                translation.note_success()
                return reply
            if not await call.compute(translation.give_way_to, reply):
                return reply
            try:
                request = await call.compute(make_request)
            except GatewayError:
                return reply  # it may not be changed so, and the provider's own words say why it must
            if translation.repeats_itself:  # as when the refused field is the caller's own
                return reply

    async def _ask(self, call: Call, request: Request, attempt: Attempt, translation: Translation) -> Reply:
        clock = Clock(self.config, stream=call.stream)
        reader = None
        try:
            with clock:
                response = await self._sender.send(request)
            reader = BodyReader(response, clock)
            if self._choice.passes_over(translation.endpoint, reader.headers, call):
                return Reply.from_error(GatewayError(501, "Not Implemented"))  # as for a missing route
            return await ReplyBuilder(call, attempt, reader, translation, self._redactor).build()
        except BROKEN as cause:
            return Reply.from_error(failure(attempt, clock, cause))
        except asyncio.CancelledError:
            attempt.was_never_sent = request.is_awaiting_connection
            raise
        finally:
            if reader is not None and not attempt.is_streaming:
                await reader.aclose()


def _new_attempt(call: Call, target: Target, key: str | None) -> Attempt:
    is_on_media = call.endpoint.startswith(("images/", "audio/"))
    work = Work(dict(call.body) if call.is_json else None, is_on_media=is_on_media)
    return Attempt(target, work=work, key_id=key_id(key))


def _begin(call: Call, attempt: Attempt) -> None:
    """Puts the attempt on the call's record. Begun again, it shows nothing of its first request."""
    attempt.status = None
    attempt.began_at = time.perf_counter()
    if id(attempt) not in map(id, call.attempts):
        call.attempts.append(attempt)
        _show_attempts(call)


def _withdraw(call: Call, attempt: Attempt, adapted_before: str) -> None:
    """For an attempt that was only a probe, or was never begun."""
    call.attempts[:] = [each for each in call.attempts if each is not attempt]
    _show_attempts(call)
    _show_adapted(call, adapted_before)


def _show_adapted(call: Call, names: str) -> None:
    """The header is about the target that `x-gateway-target` names."""
    if names:
        call.reply_headers[_ADAPTED] = names
    else:
        call.reply_headers.pop(_ADAPTED, None)


def _show_attempts(call: Call) -> None:
    headers = call.reply_headers
    if call.attempts:
        headers["x-gateway-target"] = _for_a_header(str(call.attempts[-1].target))
        headers["x-gateway-attempts"] = str(len(call.attempts))
    else:
        headers.pop("x-gateway-target", None)
        headers.pop("x-gateway-attempts", None)


@lru_cache(maxsize=1024)
def _for_a_header(target: str) -> str:
    return quote(target, safe="/:@+")
