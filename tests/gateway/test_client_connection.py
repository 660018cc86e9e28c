"""HTTP/1.1 on a client's connection, byte by byte."""

import json
import random
import socket
from contextlib import contextmanager

import h11
import httpx
import pytest

from gateway.runtime.cycle import _header_lines
from support import wait_until

BODY = json.dumps({"model": "m", "messages": [{"role": "user", "content": "hi"}]}).encode()


def post(*headers, body=BODY, version=b"1.1"):
    lines = [b"POST /v1/chat/completions HTTP/" + version, b"host: localhost", *headers]
    if not any(header.startswith(b"transfer-encoding") for header in headers):
        lines.append(b"content-length: %d" % len(body))
    return b"\r\n".join(lines) + b"\r\n\r\n" + body


@pytest.fixture
def connect(start):
    port = httpx.URL(start().url).port

    @contextmanager
    def connect():
        with socket.create_connection(("127.0.0.1", port), timeout=20) as connection:
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            yield connection

    return connect


def answers(connection, count, method="POST"):
    """Read by another parser than ours: each one's status, headers and body."""
    reader = h11.Connection(h11.CLIENT)
    found = []
    while len(found) < count:
        if found:
            reader.start_next_cycle()
        reader.send(h11.Request(method=method, target="/", headers=[("host", "h")]))
        reader.send(h11.EndOfMessage())
        body = b""
        while not isinstance(event := reader.next_event(), h11.EndOfMessage):
            if event is h11.NEED_DATA:
                reader.receive_data(connection.recv(65536))
            elif isinstance(event, h11.Response):
                head = event
            elif isinstance(event, h11.Data):
                body += event.data
        found.append((head.status_code, dict(head.headers), body))
    return found


def test_pipelined_requests_are_answered_in_order_however_they_are_cut(connect, provider):
    provider.script = lambda turn: turn.say(turn.json["messages"][0]["content"])
    chance = random.Random(3)
    requests = b"".join(post(body=BODY.replace(b'"hi"', b'"say-%d"' % number)) for number in range(12))
    with connect() as connection:
        while requests:
            size = chance.choice([1, 7, 90, 700])
            connection.sendall(requests[:size])
            requests = requests[size:]
        said = [json.loads(body)["choices"][0]["message"]["content"] for *_, body in answers(connection, 12)]
    assert said == [f"say-{number}" for number in range(12)]


def test_a_call_stops_when_its_client_leaves_with_another_request_queued(connect, provider):
    provider.script = lambda turn: turn.hang()
    with connect() as connection:
        connection.sendall(post() * 2)
        wait_until(lambda: provider.turns)
    assert provider.last.client_left.wait(10)


@pytest.mark.parametrize(("size", "count"), [(10_000, 6000), (60_000_000, 1)])
def test_what_is_queued_behind_a_call_is_not_read_without_end(connect, provider, size, count):
    provider.script = lambda turn: turn.hang()
    with connect() as connection, pytest.raises(TimeoutError):
        connection.settimeout(1)
        connection.sendall(post() + post(body=b" " * size) * count)
    provider.script = lambda turn: turn.say()
    provider.last.die()  # so that the gateway need not wait for this call to stop


def test_large_pipelined_requests_are_all_read_in_their_turn(connect):
    padded = BODY + b" " * 700_000
    with connect() as connection:
        connection.sendall((post(body=padded) + post(b"origin: http://elsewhere", body=padded)) * 3)
        assert [status for status, *_ in answers(connection, 6)] == [200, 403] * 3


def test_an_offer_of_http2_is_declined_and_the_body_is_kept(connect, provider):
    offer = post(b"Connection: Upgrade, HTTP2-Settings", b"Upgrade: h2c", b"HTTP2-Settings: AAEAAEAA")
    with connect() as connection:
        connection.sendall(offer + offer)
        assert [status for status, *_ in answers(connection, 2)] == [200, 200]
    assert [turn.json["messages"][0]["content"] for turn in provider.turns] == ["hi", "hi"]


def test_a_chunked_body_is_read_and_its_trailers_are_no_headers(connect, provider):
    chunks = b"5\r\n%b\r\n%x\r\n%b\r\n0\r\nx-late: 1\r\n\r\n" % (BODY[:5], len(BODY) - 5, BODY[5:])
    with connect() as connection:
        connection.sendall(post(b"transfer-encoding: chunked", body=chunks))
        assert answers(connection, 1)[0][0] == 200
    assert "x-late" not in provider.turns[0].headers


def test_a_client_that_expects_it_is_told_to_continue(connect):
    with connect() as connection:
        connection.sendall(post(b"expect: 100-Continue").removesuffix(BODY))
        assert connection.recv(25) == b"HTTP/1.1 100 Continue\r\n\r\n"
        connection.sendall(BODY)
        assert answers(connection, 1)[0][0] == 200


def test_a_refusal_before_a_promised_body_ends_the_connection(connect):
    with connect() as connection:
        connection.sendall(post(b"expect: 100-continue", b"origin: http://elsewhere").removesuffix(BODY))
        ((status, headers, _),) = answers(connection, 1)
        assert (status, headers[b"connection"], connection.recv(1)) == (403, b"close", b"")


def test_the_body_of_a_refused_request_is_not_taken_for_the_next(connect):
    refused = post(b"origin: http://elsewhere", body=b"GET /healthz HTTP/1.1\r\n\r\n" * 40_000)
    with connect() as connection:
        connection.sendall(refused + post())
        (first, *_), (second, _, body) = answers(connection, 2)
    assert (first, second) == (403, 200)
    assert b"choices" in body


@pytest.mark.parametrize("sent", [post(b"connection: close") + post(), post(version=b"1.0")])
def test_a_last_request_is_answered_and_the_connection_closed(connect, provider, sent):
    with connect() as connection:
        connection.sendall(sent)
        ((status, headers, _),) = answers(connection, 1)
        assert (status, headers[b"connection"], connection.recv(1)) == (200, b"close", b"")
    assert len(provider.turns) == 1


def test_an_answer_to_head_has_no_body(connect):
    with connect() as connection:
        connection.sendall(b"HEAD /healthz HTTP/1.1\r\nhost: localhost\r\n\r\n" * 2)
        found = answers(connection, 2, "HEAD")
    assert [(status, b"date" in headers, body) for status, headers, body in found] == [(200, True, b"")] * 2


@pytest.mark.parametrize(
    "sent",
    [
        b"nonsense\r\n\r\n",
        b"CONNECT localhost:1 HTTP/1.1\r\n\r\n",
        b"GET /\xff HTTP/1.1\r\n\r\n",
        post(b"content-length: 1"),
        post(b"transfer-encoding: chunked", b"content-length: 5", body=b"0\r\n\r\n"),
        post(b"transfer-encoding: chunked", body=b"zz\r\n"),
    ],
)
def test_what_is_not_http_is_refused(connect, provider, sent):
    with connect() as connection:
        connection.sendall(sent)
        ((status, _, body),) = answers(connection, 1)
    assert (status, json.loads(body)["error"]["code"], provider.turns) == (400, "invalid_http", [])


@pytest.mark.parametrize(
    "opening",
    [b"GET / HTTP/1.1\r\nx: ", post(b"transfer-encoding: chunked", body=b"1\r\n{\r\n0\r\nx: ")],
    ids=["header", "trailer"],
)
def test_an_endless_field_is_cut_off(connect, opening):
    with connect() as connection, pytest.raises(ConnectionError):
        connection.sendall(opening)
        for _ in range(1000):
            connection.sendall(b"a" * 2**16)


@pytest.mark.parametrize(
    "header", [(b"x", b"1\r\ny: 2"), (b"x", b"1\ry"), (b"x", b"\0"), (b"a b", b"1"), (b"", b"1")]
)
def test_a_header_cannot_forge_another(header):
    with pytest.raises(RuntimeError):
        _header_lines([(b"fine", b"caf\xe9"), header])
