"""Differences that no rewording explains."""

import re

from .refusal import Refusal, Rule

_NUMBER = re.compile(r"\d+")


def hard_difference(first: str, second: str) -> Refusal | None:
    """For two texts as they were written, which the verifier has refused."""
    ours, theirs = _NUMBER.findall(first), _NUMBER.findall(second)
    if ours != theirs:
        return Refusal(Rule.NUMBER, (*ours, *theirs))
    return None
