"""One call's way through its targets: which is next, and what each failure leads to."""

import asyncio
import math
import time
from functools import cached_property

from gateway import Attempt, Call, GatewayError, Reply, Target, Verdict

from ..overflow import note_overflow
from .config import FallbackConfig
from .failures import Action, Failure
from .health import Health
from .requester import Requester

_MOST_KEY_CHANGES = 20  # for one target in one call


class Search:
    """It decides, and leaves the attempts to its caller, so that it adds no frame to what a call awaits."""

    # Most calls leave these as they are.
    wait = 0.0  # seconds to pause before the next attempt
    _repeated: Target | None = None  # the last target, if it is to be tried again straight away
    _key_changes = 0
    _is_down_to_broken = False

    def __init__(self, call: Call, config: FallbackConfig, health: Health) -> None:
        self._call = call
        self._config = config
        self._health = health
        self._targets = call.targets()
        self._unseen = iter(self._targets)
        self._resting: list[Target] = []
        self._broken: list[Target] = []
        self._failures: list[Failure] = []
        self._retries: dict[Target, int] = {}
        self._deadline = time.monotonic() + config.deadline

    @cached_property
    def _requester(self) -> Requester:
        return Requester(self._call)

    # Before an attempt

    def next_target(self) -> Target | None:
        if self._repeated is not None:
            target, self._repeated = self._repeated, None
            return target
        for target in self._unseen:
            if not self._health.is_troubled(target):
                return target
            if self._health.rest_left(target):
                self._resting.append(target)
            elif self._health.admit(target, self._requester, self._config.breaker):
                return target
            else:
                self._broken.append(target)
        return self._next_of_those_put_off()

    def _next_of_those_put_off(self) -> Target | None:
        if self._resting and not self._is_down_to_broken:
            target = min(self._resting, key=self._health.rest_left)
            if (wait := self._health.rest_left(target)) <= self._config.max_wait:
                self._resting.remove(target)
                self.wait = wait
                return target
        # With nothing else left, a target that looks dead is a better bet than an error.
        self._is_down_to_broken = True
        return self._broken.pop(0) if self._broken else None

    async def pause(self) -> bool:
        """False, at once, if the wait would use up the deadline."""
        seconds, self.wait = self.wait, 0.0
        if time.monotonic() + seconds >= self._deadline:
            return False
        await asyncio.sleep(seconds)
        return True

    def share_for(self, target: Target) -> float:
        """In seconds. A target that hangs gets half of what is left, if another is untried."""
        left = self._deadline - time.monotonic()
        if len(self._targets) == 1 or {target, *self._last_failures()}.issuperset(self._targets):
            return left
        return left / 2

    # After an attempt

    def note_timeout(self, attempt: Attempt, share: float) -> None:
        attempt.fault, attempt.status = "timeout", 504
        attempt.verdict = Verdict.UNAVAILABLE
        late = GatewayError(504, f"No answer within its share of the `deadline`, {share:.3g}s.")
        self._note(Failure.of(attempt, Reply.from_error(late)))
        self._key_changes = 0

    def goes_on_after(self, target: Target, attempt: Attempt, error: Reply) -> bool:
        """False if the error is for the caller."""
        failure = self._note(Failure.of(attempt, error))
        if attempt.has_spare_key and self._key_changes < _MOST_KEY_CHANGES:
            self._key_changes += 1
            self._repeated = target
            return True
        action = failure.action(self._config)
        if action is Action.RETRY:
            self._plan_retry(target, failure)
        if self._repeated is None:
            self._key_changes = 0
        return action is not Action.RETURN

    def _plan_retry(self, target: Target, failure: Failure) -> None:
        retry_after = failure.attempt.retry_after
        delays = self._config.retry_delays
        retries = self._retries[target] = self._retries.get(target, 0) + 1
        if retry_after:
            self._health.rest(target, retry_after, rate_limited=failure.is_rate_limit)
        if retries > len(delays) or self._health.is_broken(target, self._config.breaker):
            return
        if retry_after:
            self._resting.append(target)
        else:
            self._repeated, self.wait = target, delays[retries - 1]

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

    def _last_failures(self) -> dict[Target, Failure]:
        return {failure.attempt.target: failure for failure in self._failures}

    # At the end

    def end_with(self, reply: Reply) -> Reply:
        if self._failures and any(failure.is_overflow for failure in self._last_failures().values()):
            note_overflow(self._call)
        return reply

    def give_up(self) -> Reply:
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

    def _untried(self, target: Target) -> str:
        rest = self._health.rest_left(target)
        return f"{target}: " + (
            f"it asked for a pause, {math.ceil(rest)}s more" if rest else "no time was left"
        )
