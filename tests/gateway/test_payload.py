"""What is sent for a request's bytes, however the client spaced them."""

import json

import pytest

from gateway.basics import jsonio
from gateway.core.payload import Payload, StillAsWritten, fields_of


def parsed(raw):
    body, canonical = jsonio.load_exactly(raw)
    return body, Payload(raw, canonical=canonical)


@pytest.mark.parametrize("before", ["", "a + b"])
@pytest.mark.parametrize("after", ["", "c + d"])
@pytest.mark.parametrize("number", [2**64, -(2**63) - 1, 10**40 + 1])
def test_a_long_integer_is_exact_wherever_the_texts_have_a_plus(before, after, number):
    given = {"before": before, "seed": number, "after": after}
    body, _ = parsed(json.dumps(given).encode())
    assert (body, type(body["seed"])) == (given, int)


@pytest.mark.parametrize("separators", [(",", ":"), (", ", ": ")])
def test_the_clients_bytes_go_until_a_filter_changes_something_deep(separators):
    raw = json.dumps({"messages": [{"content": [{"text": "é", "n": 1}]}]}, separators=separators).encode()
    body, payload = parsed(raw)
    assert payload.encode(body) is raw
    body["messages"][0]["content"][0]["n"] = True
    assert b'"n":true' in payload.encode(body)


@pytest.mark.parametrize("text", ["", r"\u0022" * 4])
def test_a_repeated_key_is_sent_once(text):
    body, payload = parsed(f'{{"model": "dear", "user": "{text}", "model": "cheap"}}'.encode())
    assert b"dear" not in payload.encode(body)


def test_a_field_is_as_written_until_a_filter_touches_it():
    body = {"seed": 1, "stop": ["a"], "user": "u", "n": 1}
    written = fields_of(body)
    body["stop"].append("b")
    body |= {"n": 2, "top_p": None}
    del body["user"]
    own = StillAsWritten(written, body)
    assert [name for name in ("seed", "stop", "user", "n", "top_p", "tools") if name in own] == ["seed"]
