"""What happened to a call, in plain words and as a timeline."""

from typing import NamedTuple

from ...basics.jsonio import Json

_THINNEST_BAR = 0.6  # percent
_STAND_IN = "fallback/answer"  # the target of a call that got the fallback's fixed answer


class Cause(NamedTuple):
    what: str  # follows the target's name
    advice: str = ""


class Summary(NamedTuple):
    tone: str
    headline: str
    detail: str = ""
    advice: str = ""


class Step(NamedTuple):
    """One attempt. `left` and `width` are percent of the call's time."""

    attempt: Json
    tone: str
    what: str
    left: float
    width: float


_ADD_FALLBACK = "Another target in `models`, with the `fallback` plugin, would take such calls."
_CAUSES = {
    "bad_request": Cause("refused the request as invalid", "The caller must change the request."),
    "too_large": Cause("found the request too large", "Shorten it, or route it to a larger model."),
    "unsupported": Cause("does not support something in the request", "Route it to a model that does."),
    "missing_model": Cause("is not a model that the provider knows", "Check its name in `models`."),
    "bad_key": Cause("refused the provider's API key", "Check that provider's `api_key`."),
    "no_credit": Cause("is out of credit or over a spending cap", "Check billing at the provider."),
    "forbidden": Cause("denied access", "Check the API key's permissions and region at the provider."),
    "rate_limited": Cause("was over the provider's rate limit", "Send less, or add a key or a target."),
    "overloaded": Cause("was overloaded", _ADD_FALLBACK),
    "server_error": Cause("had an internal error", "Look at the provider's status page or logs."),
    "unavailable": Cause("was unavailable", "Look at the provider's status page or logs."),
    "connection": Cause(
        "could not be reached, or dropped the connection", "Check `base_url` and the network."
    ),
    "timeout": Cause("did not answer in time", "Check the provider's load, or allow it more time."),
}
_REFUSALS = {
    "invalid_api_key": "The caller's key is missing, wrong, expired or revoked.",
    "insufficient_quota": "The quota or budget of the team or key does not cover this call.",
    "rate_limit_exceeded": "The caller was over one of the gateway's rate limits.",
    "model_not_allowed": "The team or key may not use that model.",
    "model_not_priced": "The team or key has a budget, and that model has no price in `prices`.",
    "route_not_allowed": "The team may not use that route.",
    "model_not_found": "No model or prompt has the name that was asked for.",
    "missing_model": "The request names no model.",
    "context_length_exceeded": "The prompt is longer than is allowed.",
    "request_too_large": "The request's body is larger than is allowed.",
    "invalid_json": "The request's body is not valid JSON.",
    "invalid_field": "A field of the request has a value that is not allowed.",
    "gateway_overloaded": "The gateway was serving as many calls as `max_in_flight` allows.",
    "gateway_stopping": "The gateway was shutting down.",
    "all_targets_failed": "Every target was paused after earlier failures.",
}
_REFUSALS_BY_STATUS = {
    400: "The request is not valid.",
    401: _REFUSALS["invalid_api_key"],
    403: "The caller is not allowed to make this call.",
    404: "What the request names does not exist.",
    429: "The caller was over a limit.",
    503: "The gateway, or the store that it needs, was unavailable.",
}


def summary_of(call: Json) -> Summary:
    attempts = call["attempts"]
    failures = [attempt for attempt in attempts if _has_failed(attempt)]
    if call["ending"] == "abandoned":
        advice = "If it was not stopped on purpose, the client's timeout may be too short."
        return Summary("warn", "The caller left before the answer was complete", _told(failures), advice)
    if is_stand_in(call):
        detail = _told(failures) or _REFUSALS["all_targets_failed"]
        advice = _cause_of(failures[-1]).advice if failures else ""
        return Summary("bad", "No target answered, so the caller got the fixed answer", detail, advice)
    if call["ending"] == "failed":
        return _failure(call, failures)
    if failures and len(failures) == len(attempts):
        return Summary("warn", "Every attempt failed, and the gateway answered by itself", _told(failures))
    if failures:
        count = "1 failed attempt" if len(failures) == 1 else f"{len(failures)} failed attempts"
        return Summary("warn", f"Answered by {call['target']} after {count}", _told(failures))
    if attempts:
        return Summary("good", f"Answered by {call['target'] or attempts[-1]['target']}")
    source = "from the cache" if call["cache"] else "by the gateway"
    return Summary("good", f"Answered {source}", "No provider was called.")


def is_stand_in(call: Json) -> bool:
    """Like a stream that broke off, it counts as failed although its status is 200."""
    return bool(call["target"] == _STAND_IN and call["status"] < 400)


def timeline_of(call: Json) -> list[Step]:
    ends = (attempt["start_ms"] + (attempt["duration_ms"] or 0) for attempt in call["attempts"])
    total = max(call["duration_ms"], *ends, 1)
    return [_step(attempt, total) for attempt in call["attempts"]]


def _failure(call: Json, failures: list[Json]) -> Summary:
    if not call["attempts"]:
        reason = _REFUSALS.get(call["code"]) or _REFUSALS_BY_STATUS.get(call["status"], "")
        return Summary("bad", "The gateway refused this call", f"{reason} No provider was called.")
    last = call["attempts"][-1]
    advice = _cause_of(last).advice if _has_failed(last) else ""
    if call["status"] < 400:
        detail = f"The stream had begun, so the caller saw status {call['status']}. {_told(failures)}"
        return Summary("bad", "The answer broke off part of the way", detail, advice)
    if not _has_failed(last):
        detail = f"{last['target']} answered, but the caller got status {call['status']}."
        return Summary("bad", "The gateway did not pass the answer on", detail)
    if len(failures) == 1:
        return Summary("bad", "The call failed at the provider", _told(failures), advice)
    return Summary("bad", f"{len(failures)} attempts failed", _told(failures), advice)


def _told(failures: list[Json]) -> str:
    """A retry that failed in the same way is told once."""
    sentences = (f"{attempt['target']} {_cause_of(attempt).what}." for attempt in failures)
    return " ".join(dict.fromkeys(sentences))


def _has_failed(attempt: Json) -> bool:
    return bool(attempt["error"]) or (attempt["status"] or 0) >= 400


def _cause_of(attempt: Json) -> Cause:
    return _CAUSES.get(attempt["error"], Cause("failed"))


def _step(attempt: Json, total_ms: float) -> Step:
    width = max(100 * (attempt["duration_ms"] or 0) / total_ms, _THINNEST_BAR)
    left = min(100 * attempt["start_ms"] / total_ms, 100 - width)
    if _has_failed(attempt):
        tone, what = "bad", _cause_of(attempt).what
    elif attempt["status"] is None:
        tone, what = "warn", "was stopped before it answered"
    else:
        tone, what = "good", "answered"
    return Step(attempt, tone, what, round(left, 2), round(width, 2))
