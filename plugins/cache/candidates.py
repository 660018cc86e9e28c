"""Going through the entries that are nearest to a question, with the verifier."""

from typing import NamedTuple

from .entry import Hit
from .meaning import LONGEST_JUDGED, Refusal, Verifier


class Refused(NamedTuple):
    candidate: Hit
    refusal: Refusal


class Review(NamedTuple):
    hit: Hit | None = None
    nearest: Refused | None = None  # if there is no hit
    for_judge: Refused | None = None  # the nearest whose refusal a judge may overrule


def review(verifier: Verifier, texts: list[str], candidates: list[Hit]) -> Review:
    """`candidates` have the question's context, and the nearest is first."""
    refused = []
    for candidate in candidates:
        if len(candidate.entry.texts) != len(texts):
            continue
        refusal = _weightiest_refusal(verifier, texts, candidate.entry.texts)
        if refusal is None:
            return Review(hit=candidate)
        refused.append(Refused(candidate, refusal))
    open_to_judge = (each for each in refused if _may_be_judged(texts, each))
    return Review(nearest=next(iter(refused), None), for_judge=next(open_to_judge, None))


def _weightiest_refusal(verifier: Verifier, ours: list[str], theirs: list[str]) -> Refusal | None:
    """A template's question has several texts, and a hard difference in any of them counts."""
    first = None
    for refusal in map(verifier.refusal, ours, theirs):
        if refusal is not None and refusal.is_hard:
            return refusal
        first = first or refusal
    return first


def _may_be_judged(texts: list[str], refused: Refused) -> bool:
    longest = max(sum(map(len, side)) for side in (texts, refused.candidate.entry.texts))
    return not refused.refusal.is_hard and longest <= LONGEST_JUDGED
