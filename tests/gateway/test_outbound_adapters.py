"""What an injected httpx transport sees of a call, and the forms in which it may answer."""

import gzip
import json

import httpx
import pytest

from gateway.testing import serve

CONFIG = {"providers": {"main": {"base_url": "http://provider.test/v1", "api_key": "sk-provider"}}}
CALL = {"model": "m", "messages": [{"role": "user", "content": "Hi"}]}
ANSWER = json.dumps(
    {"choices": [{"index": 0, "message": {"role": "assistant", "content": "Hello"}}]}
).encode()


async def in_pieces(data):
    yield data[:10]
    yield data[10:]


def call_through(encoding, content):
    seen = []

    def answer(request):
        seen.append(request)
        headers = {"content-type": "application/json", "content-encoding": encoding}
        return httpx.Response(200, headers=headers, content=content)

    with serve(CONFIG, httpx.MockTransport(answer)) as client:
        reply = client.post("chat/completions", json=CALL, headers={b"x-note": "é".encode()})
    return seen[-1], reply


@pytest.mark.parametrize("is_streamed", [False, True])
@pytest.mark.parametrize(
    ("encoding", "data"),
    [("identity", ANSWER), ("gzip", gzip.compress(ANSWER, mtime=0))],
    ids=["identity", "gzip"],
)
def test_an_injected_transport_carries_the_call(encoding, data, is_streamed):
    request, reply = call_through(encoding, in_pieces(data) if is_streamed else data)

    assert request.url == "http://provider.test/v1/chat/completions"
    assert request.headers["content-length"] == str(len(request.content))
    assert (b"x-note", "é".encode()) in request.headers.raw
    assert reply.json()["choices"][0]["message"]["content"] == "Hello"


def test_a_compression_that_was_not_asked_for_is_an_error():
    _, reply = call_through("compress", ANSWER)

    assert reply.status_code == 502
    assert "compressed in a way that was not asked for" in reply.text
