"""What the cache would do with a call that is explained. It leaves no trace and calls no model."""

import contextlib

from gateway import Call, StoreUnavailable

from .config import CacheConfig
from .entry import Hit
from .finder import Finder, Lookup
from .question import Question, question_in


async def peek(call: Call, question: Question, finder: Finder, config: CacheConfig) -> Hit | None:
    lookup = Lookup(question, call.payer)
    hit = await _find(lookup, finder, config)
    if hit is None and lookup.review.nearest is None and stands_for_nobody(call):
        # Callers without credentials have the scope that has no owner, which is not the operator's.
        messages = await call.compute(call.messages)
        anonymous = await call.compute(question_in, call, messages or [], "global")
        lookup = Lookup(anonymous or question, call.payer)
        hit = await _find(lookup, finder, config)
    if config.semantic and config.embedder != "local":
        call.notes.append("not searched by meaning, which would call the embedder")
    if hit is None:
        call.notes += _reasons_for_miss(lookup, config)
    elif config.shadow:
        call.notes.append(f"a shadow match: {hit.kind}")
        return None
    else:
        call.body.pop("stream", None)  # so that the answer can be shown whole
    return hit


def stands_for_nobody(call: Call) -> bool:
    """It is explained with neither a flag nor a caller's credentials."""
    caller = call.caller
    return call.is_operator and caller is not None and (caller.id, caller.group) == ("operator", "")


async def _find(lookup: Lookup, finder: Finder, config: CacheConfig) -> Hit | None:
    with contextlib.suppress(StoreUnavailable):
        hit = await finder.exact(lookup)
        if hit is None and config.embedder == "local":
            return await finder.similar(lookup)
        return hit
    return None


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
