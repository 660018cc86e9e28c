"""Asking a model whether two wordings are one question. Anything but a clear yes is a miss."""

import asyncio
import hashlib
import logging
import time
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from gateway import (
    Charge,
    Context,
    GatewayError,
    Payer,
    Prices,
    Reply,
    StoreUnavailable,
    Upstream,
    dump_json,
    quoted,
)

from ..own_calls import charged_afterwards
from .config import CacheConfig
from .entry import Entry
from .judge_prompt import HINTS, MOST_OUTPUT_TOKENS, Ruling, request_for, ruling_in

logger = logging.getLogger("promptway")

TIMEOUT = 5.0
MOST_CALLS_AT_ONCE = 16  # in one worker. A lookup beyond that misses, and does not queue.
MOST_RULINGS = 10_000
_FAILURES_BEFORE_REST = 3  # in a row
_REST_SECONDS = 10.0
_ABOUT_THE_TEXTS = (400, 413, 422)  # one caller's texts must not rest the judge for everybody


@dataclass(slots=True)
class _State:
    """What a worker knows of one judge. It outlasts a reload."""

    rulings: OrderedDict[bytes, Ruling] = field(default_factory=OrderedDict)  # least recently used first
    calls_under_way: int = 0
    failures: int = 0
    resting_until: float = 0.0
    has_complained: bool = False


OnCall = Callable[[Ruling, Charge], None]


class Judge:
    def __init__(self, upstream: Upstream, prices: Prices, state: _State, on_call: OnCall) -> None:
        self.target = upstream.target
        self._upstream = upstream
        self._prices = prices
        self._state = state
        self._on_call = on_call

    async def ruling(self, texts: list[str], entry: Entry, payer: Payer) -> Ruling:
        """Whether `entry` answers `texts`, which have its context. It never raises for a failure."""
        rulings = self._state.rulings
        # The context holds the scope. With the entry's age, a purge ends its rulings in every worker.
        case = hashlib.sha256(dump_json([entry.context, entry.created_at, entry.texts, texts])).digest()
        if case in rulings:
            rulings.move_to_end(case)
            return rulings[case]
        ruling = await self._ask_if_free(texts, entry.texts, payer)
        if ruling in (Ruling.YES, Ruling.NO):
            rulings[case] = ruling
            if len(rulings) > MOST_RULINGS:
                rulings.popitem(last=False)
        return ruling

    async def _ask_if_free(self, asked: list[str], cached: list[str], payer: Payer) -> Ruling:
        state = self._state
        if time.monotonic() < state.resting_until:
            return Ruling.RESTING
        # While it is failing, one call at a time finds out whether it is back.
        room = 1 if state.failures >= _FAILURES_BEFORE_REST else MOST_CALLS_AT_ONCE
        if state.calls_under_way >= room:
            return Ruling.BUSY
        state.calls_under_way += 1
        try:
            return await self._ask_within_limits(request_for(asked, cached), payer)
        finally:
            state.calls_under_way -= 1

    async def _ask_within_limits(self, request: dict[str, object], payer: Payer) -> Ruling:
        if payer.account is None:
            return await self._ask_and_charge(request, payer)
        most_read = len(dump_json(request))  # a token has at least one byte
        cost = await self._prices.most_cost(self.target, most_read, MOST_OUTPUT_TOKENS, request)
        try:
            async with payer.account.hold(most_read + MOST_OUTPUT_TOKENS, cost):
                return await self._ask_and_charge(request, payer)
        except (GatewayError, StoreUnavailable):
            return Ruling.UNAFFORDABLE

    async def _ask_and_charge(self, request: dict[str, object], payer: Payer) -> Ruling:
        ruling = Ruling.FAILED
        async with charged_afterwards(replace(payer, reduces_savings=True)) as deferred:
            try:
                ruling = await self._ask(request, deferred.payer)
            finally:
                items = tuple(item for charge in deferred.charges for item in charge.items)
                self._on_call(ruling, Charge(items=items))
        return ruling

    async def _ask(self, request: dict[str, object], payer: Payer) -> Ruling:
        try:
            async with asyncio.timeout(TIMEOUT):
                reply = await self._post({**request, **HINTS}, payer)
                if _is_untranslatable(reply):  # under `adapt: never`, and nothing has been sent
                    reply = await self._post(request, payer)
        except TimeoutError:
            # Each such lookup has kept its caller waiting, so one is enough.
            return self._failed(f"no answer within {TIMEOUT:g}s", weight=_FAILURES_BEFORE_REST)
        if reply.status >= 400:
            weight = 0 if reply.status in _ABOUT_THE_TEXTS else 1
            return self._failed(f"it answered {reply.status}", weight=weight)
        ruling = ruling_in(reply.json)
        self._state.failures = 0
        if ruling is Ruling.UNCLEAR:
            self._complain("its answer is neither yes nor no")
        else:
            self._state.has_complained = False
        return ruling

    async def _post(self, request: dict[str, object], payer: Payer) -> Reply:
        try:
            return await self._upstream.post("chat/completions", request, payer=payer)
        except GatewayError as error:
            return Reply.from_error(error)

    def _failed(self, reason: str, *, weight: int) -> Ruling:
        state = self._state
        state.failures += weight
        if weight and state.failures >= _FAILURES_BEFORE_REST:
            state.resting_until = time.monotonic() + _REST_SECONDS
        self._complain(reason)
        return Ruling.FAILED

    def _complain(self, reason: str) -> None:
        if not self._state.has_complained:
            logger.error("The cache's judge %s is failing: %s.", self.target, reason)
        self._state.has_complained = True


def judge_for(config: CacheConfig, context: Context, on_call: OnCall) -> Judge | None:
    """Raises `ConfigError`."""
    if config.judge is None:
        return None
    node = context.section["judge"]
    if not config.semantic:
        raise node.fault("a judge decides on what the search by meaning finds. Add `semantic: true`.")
    upstream = context.upstream(config.judge, node)
    provider, slash, _ = config.judge.partition("/")
    if slash and provider != upstream.target.provider:  # a route such as "*" took a mistyped name
        raise node.fault(
            f"there is no provider {quoted(provider)}. Add it under `providers`, or write provider/model "
            f"with one that is there, such as {quoted(upstream.target.provider)}."
        )
    return Judge(upstream, context.prices, context.keep(("judge", upstream.identity), _State), on_call)


def _is_untranslatable(reply: Reply) -> bool:
    match reply.json:
        case {"error": {"code": "untranslatable"}}:
            return True
    return False
