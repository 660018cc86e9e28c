"""Under our own server, calls are entered in the books a turn at a time. No reader may notice."""

import asyncio
import json

import httpx
import pytest

from gateway import Caller, Plugin, create_app
from gateway.books import logs

CHAT = {"model": "m", "messages": [{"role": "user", "content": "Hi"}]}


class ListsGroups(Plugin):
    """It gives its second caller a list where a name belongs."""

    calls = 0

    async def handle(self, call, proceed):
        self.calls += 1
        call.caller = Caller("kim", group=["a", "b"] if self.calls == 2 else "a")
        return await proceed(call)


@pytest.fixture
def run(monkeypatch, tmp_path):
    """In one task with no socket, so that a reader comes in the same turn as the calls before it."""
    monkeypatch.setattr(logs._Output, "is_ours", True)
    monkeypatch.setattr(logs._Output, "is_json", True)
    monkeypatch.chdir(tmp_path)

    async def serve(calls, path, **config):
        config |= {"admin_key": "root", "providers": {"e": {"kind": "echo"}}, "models": {"m": "e/m"}}
        app = create_app(config)
        client = httpx.AsyncClient(transport=httpx.ASGITransport(app), base_url="http://localhost")
        async with app.running(), client:
            for _ in range(calls):
                (await client.post("/v1/chat/completions", json=CHAT)).raise_for_status()
            return path and await client.get(path, headers={"authorization": "Bearer root"})

    return lambda calls, path=None, **config: asyncio.run(serve(calls, path, **config))


@pytest.mark.parametrize(
    ("path", "count_in"),
    [
        ("/admin/usage", lambda reply: reply.json()["total"]["calls"]),
        ("/admin/calls", lambda reply: len(reply.json()["data"])),
        ("/admin/status", lambda reply: reply.json()["targets"][0]["attempts"]),
        (
            "/metrics",
            lambda reply: float(reply.text.split("\npromptway_overhead_seconds_count ")[1].split()[0]),
        ),
    ],
)
def test_a_reader_sees_every_call_that_has_ended(run, path, count_in):
    assert count_in(run(3, path)) == 3


def test_stopping_loses_no_call(run, capsys):
    run(300)
    lines = [json.loads(line) for line in capsys.readouterr().err.splitlines()]
    assert len({line["request_id"] for line in lines}) == len(lines) == 300
    assert run(0, "/admin/usage").json()["total"]["calls"] == 300


def test_a_call_that_cannot_be_entered_takes_no_other_with_it(run, capsys, caplog):
    usage = run(3, "/admin/usage", plugins={f"{__name__}:ListsGroups": {}})
    assert usage.json()["total"]["calls"] == 2
    assert capsys.readouterr().err.count('"ending":"complete"') == 2
    assert "raised TypeError" in caplog.text
