"""What a failed attempt means: try again, try elsewhere, or tell the caller."""

import enum
import re
from dataclasses import dataclass

from gateway import Attempt, Reply

from .config import FallbackConfig

# Few servers give this a code, and each words it differently.
_TOO_LONG = re.compile(
    r"context[ _-](length|window|size|limit|overflow)"
    r"|exceed_context|max_model_len|maximum (model|prompt|input|sequence) (length|tokens)"
    r"|(prompt|input|messages?|conversation)( \w+){0,3} too (long|large)"
    r"|too many (input |prompt )?tokens|token limit"
    r"|token count.{0,40}exceeds|tokens?\W.{0,60}must be <=|must have less than \d+ tokens"
    r"|(prompt|input) (length|tokens?).{0,40}exceed|exceeds? (the )?max(imum)? (number of )?(length|tokens)"
    r"|reduce the length|range of input length",
    re.IGNORECASE,
)
_LONGEST_MESSAGE = 200
UNTRANSLATABLE = "untranslatable"  # the gateway's own refusal: the target was never asked


class Action(enum.Enum):
    RETRY = enum.auto()
    NEXT = enum.auto()
    RETURN = enum.auto()


@dataclass(frozen=True, slots=True)
class Failure:
    attempt: Attempt
    reply: Reply
    causes: tuple[str, ...]  # the most specific first

    @classmethod
    def of(cls, attempt: Attempt, reply: Reply) -> "Failure":
        if attempt.fault:
            return cls(attempt, reply, (attempt.fault,))
        causes = (str(reply.status), f"{reply.status // 100}xx")
        error = reply.error or {}
        if error.get("code") == UNTRANSLATABLE:
            return cls(attempt, reply, (UNTRANSLATABLE, *causes))
        words = f"{error.get('code')} {error.get('type')} {error['message'][:2000]} {error.get('metadata')}"
        # A rate limit may speak of tokens too. Some local servers answer 500 to a long prompt.
        too_long = reply.status in (400, 413, 422, 500) and _TOO_LONG.search(words[:4000])
        return cls(attempt, reply, ("context_length", *causes) if too_long else causes)

    def action(self, config: FallbackConfig) -> Action:
        for cause in self.causes:
            if cause in config.next_on or cause == UNTRANSLATABLE:
                return Action.NEXT
            if cause in config.retry_on:
                return Action.RETRY
        return Action.RETURN

    @property
    def refuses_the_request(self) -> bool:
        """The fault is in what was asked, not in the provider or the operator's key."""
        status = self.reply.status
        return self.causes[0] == "context_length" or (
            status < 500 and status not in (401, 402, 403, 408, 429)
        )

    @property
    def suggests_an_outage(self) -> bool:
        return not self.refuses_the_request and (self.reply.status >= 500 or self.reply.status == 408)

    def __str__(self) -> str:
        message = (self.reply.error or {})["message"][:_LONGEST_MESSAGE]
        return f"{self.attempt.target}: {self.attempt.fault or self.reply.status} ({message})"
