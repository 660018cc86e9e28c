"""What is worked out once for a target must not hold on to what callers send."""

import gc

import httpx

from gateway.providers.plan import Plan
from gateway.testing import serve

CONFIG = {"providers": {"main": {"kind": "anthropic", "base_url": "http://provider.test", "api_key": "k"}}}
CALL = {"model": "m", "max_tokens": 5, "messages": [{"role": "user", "content": "Hi"}]}


def test_a_long_api_version_is_sent_but_not_kept():
    version = "2023-06-01" + "x" * 50_000
    sent = []

    def refuse(request):
        sent.append(request.headers["anthropic-version"])
        return httpx.Response(400, json={"error": {"message": "No such version."}})

    with serve(CONFIG, httpx.MockTransport(refuse)) as client:
        client.post("messages", json=CALL, headers={"anthropic-version": version})
        kept = [each.subject.api_version or "" for each in gc.get_objects() if type(each) is Plan]
    assert sent == [version]
    assert 0 < max(map(len, kept)) < 100
