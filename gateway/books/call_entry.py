"""A call as the log keeps it. Of the caller's choosing it holds only ids, and those are bounded.

Every call is written and few are read. So an entry is a bare list of values, in the order of `_FIELDS`,
and naming and converting them is left to the reader. A new field goes last, and older entries lack it.
"""

from itertools import zip_longest
from urllib.parse import unquote

from ..basics.jsonio import Json
from ..store.calls import Entry
from .prices import Bill
from .record import Record

_FIELDS = (
    *("id", "time", "route", "flag", "key", "user", "template", "cache", "status", "ending", "code"),
    *("target", "adapted", "made_for", "input_tokens", "output_tokens", "cached_tokens", "is_estimate"),
    *("cost", "duration_ms", "first_token_ms", "attempts", "model"),
)
_LONGEST_LIST_OF_FIELDS = 300
_LONGEST_CODE = 100
_MOST_ATTEMPTS = 50
_LATEST_ATTEMPTS = slice(None, -_MOST_ATTEMPTS - 1, -1)
_MICROSECONDS = 1e6  # in a second. Durations are stored in them.


def entry_of(record: Record, bill: Bill, model: str | None) -> Entry:
    return [
        record.request_id,
        record.ended_at,
        record.route_label,
        record.flag,
        record.key,
        record.user,
        record.template,
        record.cache,
        record.status,
        record.ending,
        record.code and str(record.code)[:_LONGEST_CODE],
        record.target,
        record.adapted and record.adapted[:_LONGEST_LIST_OF_FIELDS],
        record.made_for,
        bill.tokens.input,
        bill.tokens.output,
        bill.tokens.cached,
        bill.is_estimate,
        bill.cost if record.charge.items else 0.0,  # a call that no provider worked on is free, not unpriced
        int(record.duration * _MICROSECONDS),
        record.first_token and int(record.first_token * _MICROSECONDS),
        _attempts_of(record),
        model,
    ]


def _attempts_of(record: Record) -> list[Entry]:
    """The last one first."""
    entries: list[Entry] = []
    next_began_at = record.began_at + record.duration
    for attempt in record.attempts[_LATEST_ATTEMPTS]:
        # A stream's end is not noted on its attempt. It ran until the next one began, or the call ended.
        answered_at = None if attempt.is_streaming else attempt.answered_at
        error = attempt.fault or (attempt.verdict.name.lower() if attempt.verdict else None)
        start = int((attempt.began_at - record.began_at) * _MICROSECONDS)
        duration = int(((answered_at or next_began_at) - attempt.began_at) * _MICROSECONDS)
        entries.append([str(attempt.target), attempt.status, error, start, duration])
        next_began_at = attempt.began_at
    return entries


def call_in(entry: Entry) -> Json:
    """As the routes give it."""
    call = dict(zip_longest(_FIELDS, entry))
    for name in ("flag", "key", "user"):
        call[name] = call[name] or None
    for name in ("template", "target"):
        call[name] = call[name] and unquote(call[name])
    for name in ("duration_ms", "first_token_ms"):
        call[name] = call[name] and call[name] / 1000
    call["attempts"] = [
        {
            "target": target,
            "status": status,
            "error": error,
            "start_ms": start / 1000,
            "duration_ms": duration / 1000,
        }
        for target, status, error, start, duration in reversed(call["attempts"])
    ]
    return call
