"""Which of its protocols a provider gets a call in, and what its answers have taught about that."""

import asyncio
import logging
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import NamedTuple

from ..core.call import Call
from ..core.reply import Reply
from ..protocols.faces import Protocol
from ..protocols.registry import BY_ENDPOINT, PIVOT, PROTOCOLS
from .gaps import Gap, gap_in
from .hosts import INCOMPLETE_RESPONSES

logger = logging.getLogger("promptway")

RETRY_AFTER = 600.0  # seconds until a lesson is put to the test again
MOST_MODELS = 1000
# A route that has answered may be missing for a moment, as behind an ingress during a deployment.
_MISSES_TO_BELIEVE = 5
# How long the first call on a route is waited for. A missing route says so at once, while a model may think
# for minutes. Chat is seldom missing, so it is worth less of a wait.
_PATIENCE = {"chat": 0.2, "responses": 1.0}
# A server that finds fault with a body has the route that it was sent to.
_ABOUT_THE_BODY = (400, 413, 422)

_RESPONSES = PROTOCOLS["responses"]


class _Lack(NamedTuple):
    protocol: str
    model: str | None = None  # None for the whole route


class ProtocolChoice:
    """For one provider in one worker. It outlasts a reload."""

    def __init__(self, name: str, protocols: Sequence[str], *, is_certain: bool) -> None:
        """`is_certain` says that the provider has a route for each of `protocols`."""
        self._name = name
        self._protocols = [protocol for protocol in PROTOCOLS.values() if protocol.name in protocols]
        self._alternatives = {
            protocol.name: next((other for other in self._protocols if other is not protocol), None)
            for protocol in PROTOCOLS.values()
        }
        self._is_certain = is_certain
        # The protocols that have answered, and that nothing known speaks against for any model.
        self.settled: set[str] = set()
        self._retry_at: dict[_Lack, float] = {}
        self._has_answered: set[str] = set()
        self._suspicions: Counter[str] = Counter()  # calls that missed a route, and await the other
        self._misses: Counter[str] = Counter()  # of a route that has answered, since it last did
        self._first_calls: dict[str, _FirstCall] = {}

    # Choosing

    def expected(self, call: Call, model: str) -> Protocol:
        """By what is known now. It changes nothing."""
        own = self._own(call)
        other = self.other_than(own, call)
        if other is None or not self._lacks(own, model):
            return own
        return own if self._lacks(other, model) else other

    async def choose(self, call: Call, model: str) -> Protocol:
        """As `expected`, but one call goes ahead to try a route, and one now and then tests a lesson."""
        own = self._own(call)
        if own.name in self.settled or self.other_than(own, call) is None:
            return own
        if not self._is_certain:
            if first_call := self._first_calls.get(own.name):
                await first_call.wait()
            else:
                self._first_calls[own.name] = _FirstCall(_PATIENCE[own.name])
        now = time.monotonic()
        for lack in (_Lack(own.name), _Lack(own.name, model)):
            if lack in self._retry_at and self._retry_at[lack] <= now:
                self._retry_at[lack] = now + RETRY_AFTER
                return own
        return self.expected(call, model)

    def other_than(self, protocol: Protocol, call: Call) -> Protocol | None:
        """The protocol that the call may be sent in instead."""
        if call.endpoint not in BY_ENDPOINT or call.internals.holder is not None:
            return None
        return self._alternatives[protocol.name]

    def has_responses(self, model: str) -> bool:
        """As far as is known."""
        return _RESPONSES in self._protocols and not self._lacks(_RESPONSES, model)

    def _own(self, call: Call) -> Protocol:
        own = _RESPONSES if call.endpoint.startswith(_RESPONSES.endpoint) else PIVOT
        return own if own in self._protocols else self._protocols[0]

    def _lacks(self, protocol: Protocol, model: str) -> bool:
        if self._suspicions[protocol.name]:
            return True
        return _Lack(protocol.name) in self._retry_at or _Lack(protocol.name, model) in self._retry_at

    # Learning

    def passes_over(self, endpoint: str, headers: Mapping[str, str], call: Call) -> bool:
        """Whether an answer's headers show a server whose Responses are worse than a translation."""
        if self._is_certain or endpoint != _RESPONSES.endpoint or call.endpoint != endpoint:
            return False
        return headers.get("server") in INCOMPLETE_RESPONSES and self.other_than(_RESPONSES, call) is not None

    def gap_in(self, reply: Reply, protocol: Protocol) -> Gap | None:
        gap = gap_in(reply, is_route_likely=protocol is PIVOT or protocol.name in self._has_answered)
        return None if gap is Gap.ROUTE and self._is_certain else gap

    def note_reply(self, reply: Reply, protocol: Protocol, model: str) -> None:
        """For a reply that shows no gap."""
        if reply.status < 400:
            self._has_answered.add(protocol.name)
            self._misses[protocol.name] = 0
            self._retry_at.pop(_Lack(protocol.name), None)
            self._retry_at.pop(_Lack(protocol.name, model), None)
            has_a_lack = any(lack.protocol == protocol.name for lack in self._retry_at)
            if not has_a_lack and not self._suspicions[protocol.name]:
                self.settled.add(protocol.name)
        if first_call := self._first_calls.get(protocol.name):
            first_call.end()

    def note_gap(self, gap: Gap, protocol: Protocol, model: str, reply_in_other: Reply) -> None:
        """A gap is believed only if the other protocol works, or else a wrong address would teach it."""
        self.settled.discard(protocol.name)
        status = reply_in_other.status
        if gap is Gap.MODEL and status < 400:
            self._learn(_Lack(protocol.name, model))
        elif gap is Gap.ROUTE and (status < 400 or status in _ABOUT_THE_BODY):
            self._misses[protocol.name] += 1
            if protocol.name in self._has_answered and self._misses[protocol.name] < _MISSES_TO_BELIEVE:
                return
            if _Lack(protocol.name) not in self._retry_at:
                logger.info(
                    "The provider %r has no `%s`, so such calls are translated.",
                    self._name,
                    protocol.endpoint,
                )
            self._learn(_Lack(protocol.name))

    @contextmanager
    def suspecting(self, gap: Gap, protocol: Protocol) -> Iterator[None]:
        """While a call that missed a route awaits the other, which may take minutes, the rest follow it."""
        suspicion = 1 if gap is Gap.ROUTE and protocol.name not in self._has_answered else 0
        self._suspicions[protocol.name] += suspicion
        if first_call := self._first_calls.get(protocol.name):
            first_call.end()
        try:
            yield
        finally:
            self._suspicions[protocol.name] -= suspicion

    def _learn(self, lack: _Lack) -> None:
        self._retry_at.pop(lack, None)
        self._retry_at[lack] = time.monotonic() + RETRY_AFTER
        if len(self._retry_at) > MOST_MODELS:
            oldest = next(each for each in self._retry_at if each.model is not None)
            del self._retry_at[oldest]


class ChoiceByModel(ProtocolChoice):
    """For a cloud that serves each vendor's models in that vendor's protocol. There is nothing to learn."""

    def __init__(self, name: str, protocol_of: Callable[[str], str]) -> None:
        super().__init__(name, (), is_certain=True)
        self._protocol_of = protocol_of

    def expected(self, call: Call, model: str) -> Protocol:
        return PROTOCOLS[self._protocol_of(model)]

    async def choose(self, call: Call, model: str) -> Protocol:
        return self.expected(call, model)


class _FirstCall:
    """The first call on a route, for which those that come with it wait a moment."""

    def __init__(self, patience: float) -> None:
        self._deadline = time.monotonic() + patience
        self._ended = asyncio.Event()

    def end(self) -> None:
        self._ended.set()

    async def wait(self) -> None:
        if self._ended.is_set() or (seconds := self._deadline - time.monotonic()) <= 0:
            return
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await self._ended.wait()
