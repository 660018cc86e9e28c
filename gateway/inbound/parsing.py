"""From a request's bytes to its call's body. Every count is bounded here, before any plugin works on it."""

import codecs
from dataclasses import dataclass
from typing import Any

from ..basics import jsonio
from ..basics.errors import GatewayError
from ..basics.json_count import count_json, most_values_in
from ..basics.jsonio import Json
from ..basics.limits import (
    LARGE_REQUEST,
    LARGE_TEXTS,
    MAX_EMBEDDING_VALUES,
    MAX_JSON_KEYS,
    MAX_JSON_VALUES,
    MAX_MESSAGES,
    MAX_PROPERTIES,
    too_many,
)
from ..core.call import Call
from ..core.payload import Original, Payload, fields_of
from ..protocols.endpoints import ENDPOINTS, TAKE_FORMS
from ..protocols.registry import BY_ENDPOINT, PIVOT, WITH_CLIENTS
from ..protocols.wire.multipart import Form

_MANY_VALUES = 20_000


@dataclass(slots=True)
class _Parsed:
    body: Json
    payload: Payload


async def fill_model_call(call: Call, raw: bytes, deployment: str | None = None) -> None:
    """A `deployment` is the model, whatever the body names. Raises `GatewayError`."""
    call.is_large = len(raw) > LARGE_REQUEST and _takes_long(raw)
    is_form = call.headers.get("content-type", "").lower().startswith("multipart/form-data")
    # Any other content type is taken for JSON, since `curl -d` claims to send a form.
    _fill(call, await call.compute(_parse_form if is_form else _parse_model_call, call, raw))
    if deployment is not None:
        call.body["model"] = deployment


async def fill_route_call(call: Call, raw: bytes) -> None:
    """For a plugin's route, whose body is JSON or nothing. Raises `GatewayError`."""
    if raw:
        call.is_large = len(raw) > LARGE_REQUEST
        parsed = await call.compute(_parse_json, raw, MAX_JSON_VALUES)
        _check_counts(parsed.body, "messages")
        _fill(call, parsed)


async def fill_account_call(call: Call, raw: bytes) -> None:
    call.is_large = len(raw) > LARGE_REQUEST
    call.internals.payload = Payload(
        raw, call.headers.get("content-type") or "application/json", is_opaque=True
    )


def parse_object(raw: bytes) -> Json:
    """Raises `GatewayError`."""
    return _parse_json(raw, MAX_JSON_VALUES).body


def _takes_long(raw: bytes) -> bool:
    return len(raw) > LARGE_TEXTS or most_values_in(raw) > _MANY_VALUES


def _fill(call: Call, parsed: _Parsed) -> None:
    call.body = parsed.body
    call.internals.payload = parsed.payload
    call.conversation_id = call.conversation_id or _conversation_named_in(parsed.body)


def _conversation_named_in(body: Json) -> Any:
    """`conversationId` is ShenYu's spelling."""
    named = body.get("conversation_id")
    return body.get("conversationId") if named in (None, "") else named


def _parse_model_call(call: Call, raw: bytes) -> _Parsed:
    endpoint, protocol = call.endpoint, call.internals.protocol
    parsed = _parse_json(raw, MAX_EMBEDDING_VALUES if endpoint == "embeddings" else MAX_JSON_VALUES)
    messages_field = ENDPOINTS[endpoint].messages_field
    _check_counts(parsed.body, messages_field)
    if protocol is PIVOT and endpoint == PIVOT.endpoint:
        _replace_borrowed_shapes(parsed)
    elif protocol is not PIVOT and endpoint != protocol.endpoint:  # the chain sees it as a chat
        chat = protocol.client.chat_request(parsed.body)
        _check_counts(chat, messages_field)  # each result of a tool has become a message of its own
        parsed.payload.original = Original.of(parsed.body, chat)
        parsed.body = chat
    if endpoint in BY_ENDPOINT:
        parsed.payload.written = fields_of(parsed.body)
    return parsed


def _replace_borrowed_shapes(parsed: _Parsed) -> None:
    """Some clients send a chat with another protocol's tools. Filters see it in chat's own shapes."""
    for protocol in WITH_CLIENTS:
        chat = protocol.client.borrowed_chat(parsed.body)
        if chat is not None:
            _check_counts(chat, "messages")
            parsed.payload.borrowed_from = protocol
            parsed.body = chat
            return


def _parse_form(call: Call, raw: bytes) -> _Parsed:
    if call.endpoint not in TAKE_FORMS:
        raise GatewayError(400, "This endpoint takes JSON, not a form.", code="invalid_json")
    content_type = call.headers["content-type"]
    try:
        form = Form(raw, content_type)
        return _Parsed(form.fields(), Payload(raw, content_type, form=form))
    except ValueError as error:
        reason = "a field is not UTF-8" if isinstance(error, UnicodeError) else error
        raise GatewayError(400, f"The form cannot be read: {reason}.", code="invalid_form") from None


def _parse_json(raw: bytes, most_values: int) -> _Parsed:
    raw = raw.removeprefix(codecs.BOM_UTF8)
    if len(raw) > MAX_JSON_VALUES:
        _check_values(raw, most_values)
    try:
        body, canonical = jsonio.load_exactly(raw)
    except ValueError as error:
        reason = error if raw.strip() else "it is empty"
        raise GatewayError(
            400, f"The request body is not valid JSON: {reason}.", code="invalid_json"
        ) from None
    if not isinstance(body, dict):
        raise GatewayError(400, "The request body must be a JSON object.", code="invalid_json")
    return _Parsed(body, Payload(raw, canonical=canonical))


def _check_values(raw: bytes, most_values: int) -> None:
    if most_values_in(raw) <= MAX_JSON_KEYS:
        return
    count = count_json(raw, most_values)
    if count.values > most_values:
        raise too_many("JSON values", most_values)
    if count.keys > MAX_JSON_KEYS:
        raise too_many("JSON keys", MAX_JSON_KEYS)
    # Only numbers may go beyond the usual limit. An object's member can have two strings.
    if count.containers > MAX_JSON_VALUES or count.strings > 2 * MAX_JSON_VALUES:
        raise too_many("JSON values other than numbers", MAX_JSON_VALUES)


def _check_counts(body: Json, messages_field: str | None) -> None:
    if messages_field and _length_of(body.get(messages_field)) > MAX_MESSAGES:
        raise too_many("messages", MAX_MESSAGES, messages_field)
    if "properties" in body and _length_of(body["properties"]) > MAX_PROPERTIES:
        raise too_many("properties", MAX_PROPERTIES, "properties")
    saved_prompt = body.get("prompt")
    if isinstance(saved_prompt, dict) and _length_of(saved_prompt.get("variables")) > MAX_PROPERTIES:
        raise too_many("variables", MAX_PROPERTIES, "prompt")


def _length_of(value: Any) -> int:
    return len(value) if isinstance(value, jsonio.CONTAINERS) else 0
