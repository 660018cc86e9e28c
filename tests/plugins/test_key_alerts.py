"""Alerts at 80% and 100% of a quota or a budget, and their webhook."""

import asyncio
import base64
import hmac
import logging
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest

from gateway import ConfigError
from plugins.keys import webhook
from support import bearer, wait_until
from support.gateway import config_for, write_yaml

SIGNING_KEY = b"a key that is only for these tests"
SECRET = f"whsec_{base64.b64encode(SIGNING_KEY).decode()}"
PRICED = {"currency": "EUR", "prices": {"m": {"input": 1000, "output": 1000}}}  # a call costs 0.01


@pytest.fixture
def hook(cleanup, provider):
    server = cleanup.enter_context(type(provider)())
    server.script = lambda turn: turn.send({})
    return server


def config(hook, flag, secret=SECRET):
    alerts = {"webhook": f"{hook.url}/private-path", "secret": secret}
    return {"admin_key": "root", "plugins": {"keys": {"flags": {"team": flag}, "alerts": alerts}}, **PRICED}


def texts(hook):
    return sorted(turn.json["text"] for turn in hook.turns)


def test_the_signature_matches_the_standards_own_example():
    key = webhook.signing_key("whsec_MfKQ9r8GKYqrTwjUPD8ILPZIo2LaLaSw")
    signed = webhook.signature(key, "msg_p5jXN8AQM9LWM0D4loKWxJek", 1614265330, b'{"test": 2432232314}')
    assert signed == "v1,g0hM9SsE+OTPJTGt/tmIKtSyZlE3uFJELVlNIOLJ1OE="


def test_each_mark_is_posted_once_and_signed(start, store, hook, caplog):
    caplog.set_level(logging.DEBUG, "promptway")
    gateway = start(store=store.url, **config(hook, {"budget": 0.1}))
    gateway.use_key(gateway.new_key("team"))
    assert [gateway.ask("quince").status_code for _ in range(11)] == [200] * 10 + [429]
    wait_until(lambda: len(hook.turns) >= 2)
    assert texts(hook) == [
        "The flag team has used 100% of its budget: 0.1 of 0.1 EUR.",
        "The flag team has used 80% of its budget: 0.08 of 0.1 EUR.",
    ]
    for turn in hook.turns:
        signed = f"{turn.headers['webhook-id']}.{turn.headers['webhook-timestamp']}.".encode() + turn.raw
        expected = base64.b64encode(hmac.digest(SIGNING_KEY, signed, "sha256")).decode()
        assert turn.headers["webhook-signature"] == f"v1,{expected}"
        assert turn.json["text"] in caplog.text
        assert not any(private.encode() in turn.raw for private in (gateway.key, "quince"))


def test_a_key_that_jumps_past_both_marks_raises_100_and_a_new_limit_starts_afresh(start, hook):
    gateway = start(**config(hook, {}))
    made = gateway.admin("POST", "keys", flag="team", token_quota=5).json()
    gateway.use_key(made["key"]).ask()
    wait_until(lambda: hook.turns)
    gateway.admin("PATCH", f"keys/{made['id']}", token_quota=20)
    gateway.ask()
    wait_until(lambda: len(hook.turns) >= 2)
    said = f"The key {made['id']} of the flag team has used 100% of its token quota:"
    assert texts(hook) == [f"{said} 10 of 5 tokens.", f"{said} 20 of 20 tokens."]


def test_a_refusal_short_of_the_budget_is_an_alert_once(start, store, hook):
    gateway = start(store=store.url, **config(hook, {"budget": 0.1}))
    gateway.use_key(gateway.new_key("team"))
    for calls in (1, 8):
        assert all(gateway.ask().is_success for _ in range(calls))
        assert [gateway.ask(max_tokens=500).status_code for _ in range(2)] == [429, 429]
    wait_until(lambda: len(hook.turns) >= 3)
    said = {turn.json["data"]["percent"]: turn.json["text"] for turn in hook.turns}
    refused = "The flag team was refused a call that could cost more than its budget has left:"
    assert (said[0], said[100]) == (f"{refused} 0.01 of 0.1 EUR used.", f"{refused} 0.09 of 0.1 EUR used.")
    assert len(hook.turns) == 3


def test_a_limit_that_is_lowered_below_the_spend_is_an_alert(start, hook):
    gateway = start(**config(hook, {}))
    made = gateway.admin("POST", "keys", flag="team", budget=1).json()
    gateway.use_key(made["key"]).ask()
    gateway.admin("PATCH", f"keys/{made['id']}", budget=0.005)
    assert gateway.ask().status_code == 429
    wait_until(lambda: hook.turns)
    assert texts(hook)[0].endswith("has used 100% of its budget: 0.01 of 0.005 EUR.")


def test_workers_and_restarts_do_not_repeat_an_alert(launch, provider, hook, tmp_path):
    write_yaml(tmp_path / "gateway.yaml", config_for(provider, **config(hook, {"quota": 50})))
    first = launch("--workers", "2")
    headers = {**bearer(first.new_key("team")), "connection": "close"}
    with ThreadPoolExecutor(4) as pool:
        assert all(pool.map(lambda _: first.ask(headers=headers).is_success, range(48)))
    wait_until(lambda: hook.turns)
    series = 'promptway_alerts_total{flag="team",limit="quota",percent="80",scope="flag"} 1.0'
    assert series in first.http.get("/metrics", headers=bearer("root")).text
    first.kill()

    second = launch()
    assert all(second.ask(headers=headers).is_success for _ in range(2))
    wait_until(lambda: len(hook.turns) >= 2)
    assert [turn.json["data"]["percent"] for turn in hook.turns] == [80, 100]
    assert "private-path" not in first.log + second.log


def test_a_hook_that_hangs_holds_up_no_call(start, hook):
    hook.script = lambda turn: turn.hang()
    gateway = start(**config(hook, {"quota": 5}))
    gateway.use_key(gateway.new_key("team"))
    assert all(gateway.ask().is_success for _ in range(5))
    wait_until(lambda: len(hook.turns) == 2)


@pytest.mark.parametrize(
    ("answers", "logged"),
    [([503, 429, 200], ""), ([404], "it answered 404"), ([302], "302"), ([None] * 4, "ConnectError")],
)
def test_only_passing_faults_are_retried(answers, logged, monkeypatch, caplog):
    monkeypatch.setattr(webhook, "_RETRY_AFTER_SECONDS", (0, 0, 0))
    ids = []

    def answer(request):
        ids.append(request.headers["webhook-id"])
        if status := answers[len(ids) - 1]:
            return httpx.Response(status)
        raise httpx.ConnectError(f"cannot reach {request.url}")

    async def post():
        sender = webhook.Webhook(httpx.MockTransport(answer))
        sender.post(webhook.Destination(httpx.URL("http://hook.test/private-path"), None), {"text": "hi"})
        await sender.close()

    asyncio.run(post())
    assert ids == [ids[0]] * len(answers)
    assert logged in caplog.text if logged else not caplog.text
    assert "private-path" not in caplog.text


def test_a_broken_secret_is_refused_and_not_repeated(start, hook):
    with pytest.raises(ConfigError, match=r"alerts\.secret: .*base64") as refusal:
        start(**config(hook, {}, secret="whsec_not base64!"))
    assert "not base64!" not in str(refusal.value)


def test_a_post_that_waits_for_its_retry_is_tried_when_the_gateway_stops(monkeypatch):
    monkeypatch.setattr(webhook, "_RETRY_AFTER_SECONDS", (3600,))
    statuses = [503, 200]

    async def post_and_stop():
        sender = webhook.Webhook(httpx.MockTransport(lambda request: httpx.Response(statuses.pop(0))))
        sender.post(webhook.Destination(httpx.URL("http://hook.test/"), None), {"text": "hi"})
        await asyncio.sleep(0.01)
        assert statuses == [200]
        await sender.close()

    asyncio.run(post_and_stop())
    assert statuses == []
