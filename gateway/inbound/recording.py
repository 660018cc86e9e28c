"""From a call that has ended to its record for the books."""

import functools
import time

from ..books.names import bounded_id
from ..books.record import CACHE_HITS, Content, Record
from ..core.attempt import Attempt
from ..core.call import Call
from ..core.caller import Caller
from ..core.outcome import Outcome
from ..core.reply import Reply
from ..protocols.registry import PIVOT
from ..protocols.wire.tokens import Tokens, usage_in
from .relay import Relay

_MOST_ERRORS = 5
_CREDENTIAL_HEADERS = ("authorization", "key", "token", "secret", "cookie")  # by their endings


def record_of(
    call: Call, outcome: Outcome, reply: Reply | None, relay: Relay | None, began_at: float
) -> Record:
    internals, headers, caller, attempts = call.internals, call.reply_headers, call.caller, call.attempts
    route = call.endpoint if internals.protocol is PIVOT else internals.protocol.endpoint
    is_model_call = call.is_model_call
    now = time.perf_counter()
    duration = now - began_at
    record = Record(
        request_id=call.id,
        method=call.method,
        route=route,
        route_label=route if is_model_call or internals.has_fixed_route else route.partition("/")[0],
        caller=caller,
        status=outcome.status,
        ending=outcome.ending,
        attempts=attempts,
        charge=outcome.charge,
        ended_at=time.time(),
        began_at=began_at,
        duration=duration,
        first_token=relay.first_content_at - began_at if relay and relay.first_content_at else None,
        overhead=duration - _time_at_providers(attempts, relay, now) if attempts else duration,
        counts_as_a_call=is_model_call or outcome.charge.calls > 0,
        read_content=functools.partial(_content_of, call, outcome, reply),
        flag=caller.group if caller else "",
        key=(caller.key or _id_of_keyless(caller)) if caller else "",
        user=_end_user_of(call),
        template=headers.get("x-gateway-template"),
        cache=headers.get("x-gateway-cache"),
        target=headers.get("x-gateway-target"),
        adapted=headers.get("x-gateway-adapted"),
    )
    # A provider's code may be any text, so only the gateway's own is kept.
    if not attempts and reply is not None and (own_error := reply.error):
        record.code = own_error.get("code")
    if record.cache in CACHE_HITS:
        record.saved = _tokens_of_cached_answer(reply, relay)
    return record


def _id_of_keyless(caller: Caller) -> str:
    """A plugin that has no keys of ours may still give its callers ids."""
    return bounded_id(caller.id.removesuffix(f"/{caller.user}"))


def _end_user_of(call: Call) -> str:
    if call.caller and call.caller.user:
        return bounded_id(call.caller.user)
    name = call.body.get("user") or call.body.get("safety_identifier")
    if not name and (original := call.internals.payload.original):
        metadata = original.body.get("metadata")  # where Messages has it
        name = metadata.get("user_id") if isinstance(metadata, dict) else None
    return bounded_id(str(name)) if name and isinstance(name, str | int) else ""


def _content_of(call: Call, outcome: Outcome, reply: Reply | None) -> Content:
    answer = outcome.answer
    if answer is None and reply is not None and reply.status < 400 and isinstance(reply.json, dict):
        answer = reply.json
    error = reply.error if reply is not None else None
    credentials = [
        value.rpartition(" ")[2] for name, value in call.headers.items() if name.endswith(_CREDENTIAL_HEADERS)
    ]
    errors = [attempt.error_message for attempt in call.attempts if attempt.error_message]
    if error:
        errors.append(str(error["message"]))
    return Content(call.body or None, answer, list(dict.fromkeys(errors))[-_MOST_ERRORS:], credentials)


def _tokens_of_cached_answer(reply: Reply | None, relay: Relay | None) -> Tokens:
    if relay is not None:
        return Tokens.of(relay.cached_usage)
    return Tokens.of(usage_in(reply.json)) if reply and isinstance(reply.json, dict) else Tokens()


def _time_at_providers(attempts: list[Attempt], relay: Relay | None, now: float) -> float:
    last = attempts[-1]
    ended_at = relay.ended_at if relay and last.is_streaming else last.answered_at
    return (ended_at or now) - attempts[0].began_at
