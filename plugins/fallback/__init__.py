"""Retries, then the next target, for as long as the caller has seen nothing."""

import asyncio
import math
import time
from collections.abc import Sequence

from starlette.requests import Request
from starlette.responses import JSONResponse, Response
from starlette.routing import BaseRoute, Route

from gateway import Attempt, Call, Context, GatewayError, Next, Plugin, Reply, Stage, Target, Verdict

from ..overflow import note_overflow
from .config import FallbackConfig
from .failures import Action, Failure
from .health import Health
from .requester import Requester
from .time_share import ShareUsedUp, TimeShare

_MOST_KEY_CHANGES = 20  # for one target in one call


class Fallback(Plugin):
    Config = FallbackConfig
    config: FallbackConfig
    stage = Stage.FALLBACK

    def __init__(self, config: FallbackConfig, context: Context) -> None:
        super().__init__(config, context)
        self._health = context.keep("health", Health)

    async def handle(self, call: Call, proceed: Next) -> Reply:
        if not call.is_repeatable:
            return await proceed(call)
        if call.is_dry_run:
            call.notes.append(f"targets: {', '.join(map(str, call.targets()))}")
        health = self._health.copy(call.targets()) if call.is_dry_run else self._health
        return await _Search(call, proceed, self.config, health).run()

    def routes(self) -> Sequence[BaseRoute]:
        async def circuits(request: Request) -> Response:
            return JSONResponse({"data": self._health.troubles(self.config.breaker)})

        return [Route("/admin/circuits", circuits)]


class _OutOfTime(Exception):
    pass


class _Search:
    """One call's way through its targets."""

    def __init__(self, call: Call, proceed: Next, config: FallbackConfig, health: Health) -> None:
        self._call = call
        self._proceed = proceed
        self._config = config
        self._health = health
        self._targets = call.targets()
        self._requester = Requester(call)
        self._failures: list[Failure] = []
        self._retries: dict[Target, int] = {}
        self._resting: list[Target] = []
        self._deadline = time.monotonic() + config.deadline

    async def run(self) -> Reply:
        try:
            reply = await self._first_answer() or self._give_up()
        except _OutOfTime:
            reply = self._give_up()
        if self._failures and any(failure.is_overflow for failure in self._last_failures().values()):
            note_overflow(self._call)
        return reply

    def _last_failures(self) -> dict[Target, Failure]:
        return {failure.attempt.target: failure for failure in self._failures}

    async def _first_answer(self) -> Reply | None:
        broken = []
        for target in self._targets:
            is_troubled = self._health.is_troubled(target)
            if is_troubled and self._health.rest_left(target):
                self._resting.append(target)
            elif is_troubled and not self._health.admit(target, self._requester, self._config.breaker):
                broken.append(target)
            elif reply := await self._try(target):
                return reply
        while self._resting:
            target = min(self._resting, key=self._health.rest_left)
            if (wait := self._health.rest_left(target)) > self._config.max_wait:
                break
            self._resting.remove(target)
            await self._pause(wait)
            if reply := await self._try(target):
                return reply
        # With nothing else left, a target that looks dead is a better bet than an error.
        for target in broken:
            if reply := await self._try(target):
                return reply
        return None

    async def _try(self, target: Target) -> Reply | None:
        """A reply for the caller, or None to move on."""
        call, delays = self._call, self._config.retry_delays
        key_changes = 0
        while True:
            made = len(call.attempts)
            reply = await self._attempt(target)
            if reply is None:
                return None
            if reply.status < 400:
                if len(call.attempts) > made:  # an answer from a cache says nothing of the target
                    self._health.answered(target)
                return reply
            attempt = call.attempts[-1] if len(call.attempts) > made else Attempt(target)
            failure = self._note(Failure.of(attempt, reply))
            if attempt.has_spare_key and (key_changes := key_changes + 1) <= _MOST_KEY_CHANGES:
                continue
            action = failure.action(self._config)
            if action is Action.RETURN:
                return reply
            if action is Action.NEXT:
                return None
            retries = self._retries[target] = self._retries.get(target, 0) + 1
            if attempt.retry_after:
                self._health.rest(target, attempt.retry_after, rate_limited=failure.is_rate_limit)
            if retries > len(delays) or self._health.is_broken(target, self._config.breaker):
                return None
            if attempt.retry_after:
                self._resting.append(target)
                return None
            await self._pause(delays[retries - 1])

    async def _attempt(self, target: Target) -> Reply | None:
        """None if its time ran out. A target that hangs gets half of what is left, if another is untried."""
        call, left = self._call, self._deadline - time.monotonic()
        if left <= 0:
            raise _OutOfTime
        allowed = left / 2 if self._has_untried_beside(target) else left
        call.target, made = target, len(call.attempts)
        try:
            with TimeShare(allowed):
                reply = await self._proceed(call)
                return await reply.first_content()
        except ShareUsedUp:
            attempt = call.attempts[-1] if len(call.attempts) > made else Attempt(target)
        attempt.fault, attempt.status = "timeout", 504
        attempt.verdict = Verdict.UNAVAILABLE
        late = GatewayError(504, f"No answer within its share of the `deadline`, {allowed:.3g}s.")
        self._note(Failure.of(attempt, Reply.from_error(late)))
        return None

    def _has_untried_beside(self, target: Target) -> bool:
        if len(self._targets) == 1:
            return False
        tried = {target, *self._last_failures()}
        return not tried.issuperset(self._targets)

    async def _pause(self, seconds: float) -> None:
        if time.monotonic() + seconds >= self._deadline:
            raise _OutOfTime
        await asyncio.sleep(seconds)

    def _untried(self, target: Target) -> str:
        rest = self._health.rest_left(target)
        return f"{target}: " + (
            f"it asked for a pause, {math.ceil(rest)}s more" if rest else "no time was left"
        )

    def _note(self, failure: Failure) -> Failure:
        self._failures.append(failure)
        if failure.suggests_an_outage:
            is_certain = failure.verdict is Verdict.UNAVAILABLE
            self._health.failed(
                failure.attempt.target, self._requester, self._config.breaker, is_certain=is_certain
            )
        elif not failure.is_untranslatable:
            self._health.answered(failure.attempt.target)
        return failure

    def _give_up(self) -> Reply:
        last = self._last_failures()
        untried = [target for target in self._targets if target not in last]
        asked = [failure for failure in last.values() if not failure.is_untranslatable]
        if not untried and all(failure.refuses_the_request for failure in asked):
            return (asked or self._failures)[-1].reply
        lines = [*map(str, self._failures), *map(self._untried, untried)]
        attempts = " ".join(f"[{number}] {line}." for number, line in enumerate(lines, 1))
        # A target that refuses the request would refuse it later too.
        passing = [failure for failure in asked if not failure.refuses_the_request]
        worth_a_wait = [*untried, *(failure.attempt.target for failure in passing)]
        wait = math.ceil(min(map(self._health.rest_left, worth_a_wait)))
        self._call.reply_headers["x-gateway-attempts"] = str(len(self._call.attempts))
        if all(failure.is_rate_limit for failure in passing) and all(
            map(self._health.is_rate_limited, untried)
        ):
            message = f"Every target is rate-limited. {attempts}"
            error = GatewayError(
                429, message, code="rate_limit_exceeded", headers={"retry-after": str(wait or 1)}
            )
            return Reply.from_error(error)
        if self._config.answer is not None and (canned := Reply.from_text(self._call, self._config.answer)):
            canned.is_stand_in = True
            self._call.reply_headers["x-gateway-target"] = "fallback/answer"
            self._call.reply_headers.pop("x-gateway-adapted", None)
            return canned
        # Or the SDK would run all of this twice more.
        headers = {"x-should-retry": "false", **({"retry-after": str(wait)} if wait else {})}
        if not untried and all(failure.verdict is Verdict.NO_CREDIT for failure in asked):
            # Clients know an empty account by the provider's own status and code, and then stop trying.
            refusal = asked[-1].reply
            refusal.headers.update(headers)
            return refusal
        message = f"Every target failed. {attempts}"
        return Reply.from_error(GatewayError(502, message, code="all_targets_failed", headers=headers))
