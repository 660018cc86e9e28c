"""What the cache would do with a call that is explained. It leaves no trace and calls no model."""

import contextlib

from gateway import Call, StoreUnavailable

from .config import CacheConfig
from .entry import Hit
from .finder import Finder, Lookup
from .question import Question


async def peek(call: Call, question: Question, finder: Finder, config: CacheConfig) -> Hit | None:
    lookup = Lookup(question, call.payer)
    hit = None
    with contextlib.suppress(StoreUnavailable):
        hit = await finder.exact(lookup)
        if config.semantic and config.embedder != "local":
            call.notes.append("not searched by meaning, which would call the embedder")
        elif hit is None:
            hit = await finder.similar(lookup)
    if hit is None:
        call.notes += _reasons_for_miss(lookup, config)
    elif config.shadow:
        call.notes.append(f"a shadow match: {hit.kind}")
        return None
    else:
        call.body.pop("stream", None)  # so that the answer can be shown whole
    return hit


def _reasons_for_miss(lookup: Lookup, config: CacheConfig) -> list[str]:
    """Every candidate has the call's own scope, so its words may be shown."""
    nearest, for_judge = lookup.review.nearest, lookup.review.for_judge
    if nearest is None:
        return []
    refusal, similarity = nearest.refusal, nearest.candidate.similarity
    notes = [f"refused the nearest entry ({similarity:.3f}) by the rule {refusal.name}: {refusal}"]
    if config.judge is None:
        return notes
    if for_judge is None:
        return [*notes, "no entry is open to the judge"]
    which = "it" if for_judge is nearest else f"another entry ({for_judge.candidate.similarity:.3f})"
    return [*notes, f"would ask the judge {config.judge} about {which}"]
