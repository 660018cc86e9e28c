"""What a call says about its template outside its body: two headers, and its flag's default."""

import json
from dataclasses import dataclass
from typing import Any
from urllib.parse import unquote

from gateway import Call, GatewayError

from .text import with_types

NAME_HEADER = "template-name"
PROPERTIES_HEADER = "template-properties"
MAX_NAME_BYTES = 4096  # room for the longest name in any script, percent-encoded
MAX_PROPERTIES_BYTES = 128 * 2**10  # half of what the server takes for all headers

FLAG_DEFAULT = "default template"  # in `call.state`: a `FlagDefault`
BRINGS_ITS_PROMPT = "brings its prompt"  # in `call.state`, from a route whose body says all there is to ask

_ENDPOINTS = ("chat/completions", "responses")  # a Messages call is a chat in the chain


@dataclass(frozen=True, slots=True)
class FlagDefault:
    """The template for a flag's calls that name none."""

    flag: str
    name: str
    properties: dict[str, Any]


@dataclass(slots=True)
class TemplateHeaders:
    """Each header is read only when it is needed, so one that has no bearing on a call cannot fail it."""

    _name: str
    _properties: str
    flag_default: FlagDefault | None

    def name(self) -> str:
        """As written. Empty without the header."""
        return _text_of(NAME_HEADER, self._name, MAX_NAME_BYTES)

    def properties(self) -> dict[str, Any]:
        if not self._properties:
            return {}
        text = _text_of(PROPERTIES_HEADER, self._properties, MAX_PROPERTIES_BYTES)
        # Plain JSON is tried first, so that a % in one of its values stays.
        properties = _object_in(text)
        if properties is None:
            properties = _object_in(_percent_decoded(text))
        if properties is None:
            raise _refusal(PROPERTIES_HEADER, "must be one JSON object, as it is or percent-encoded")
        return properties


def template_headers_of(call: Call) -> TemplateHeaders | None:
    """None unless they ask for a template."""
    headers, state = call.headers, call.state
    if NAME_HEADER not in headers and PROPERTIES_HEADER not in headers and FLAG_DEFAULT not in state:
        return None
    # A client's default headers go with its embeddings and its other calls too.
    if call.endpoint not in _ENDPOINTS or BRINGS_ITS_PROMPT in state:
        return None
    name = headers.get(NAME_HEADER, "").strip(" \t")
    properties = headers.get(PROPERTIES_HEADER, "").strip(" \t")
    default = state.get(FLAG_DEFAULT)
    return TemplateHeaders(name, properties, default) if name or properties or default else None


def _text_of(header: str, value: str, most_bytes: int) -> str:
    """`value` has a character for each byte that was sent."""
    if len(value) > most_bytes:
        raise _refusal(header, f"is longer than the limit of {most_bytes:,} bytes")
    try:
        return value.encode("latin-1").decode()
    except UnicodeError:
        raise _refusal(header, "is not UTF-8. Percent-encode it if the client cannot send that") from None


def _percent_decoded(text: str) -> str:
    # Encoders for forms write a space as +. They escape every colon, unlike those that leave a real + alone.
    if ":" not in text and "%20" not in text:
        text = text.replace("+", " ")
    try:
        return unquote(text, errors="strict")
    except UnicodeError:
        raise _refusal(PROPERTIES_HEADER, "is neither JSON nor percent-encoded UTF-8") from None


def _object_in(text: str) -> dict[str, Any] | None:
    checked = with_types({PROPERTIES_HEADER: text}, {PROPERTIES_HEADER: "object"})  # it bounds the depth
    if not isinstance(checked[PROPERTIES_HEADER], dict):
        return None
    exact: dict[str, Any] = json.loads(text)  # the quick parser rounds integers past 64 bits
    return exact


def _refusal(header: str, reason: str) -> GatewayError:
    return GatewayError(400, f"The header {header} {reason}.", code="invalid_template_call", param=header)
