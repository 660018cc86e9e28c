import hashlib
import re
import socket
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime

import openai
import pytest

from promptway_plugins.keys import admin as admin_module
from promptway_plugins.keys import meter
from promptway_plugins.keys.config import Flag
from support import (
    DONE,
    OPENING,
    PROVIDER_KEY,
    STOP,
    USAGE,
    bearer,
    chunk_of,
    completion,
    delta,
    failure,
    sse,
    wait_until,
)

sqlite_only = pytest.mark.parametrize("store", ["sqlite"], indirect=True)


@pytest.fixture
def serve(start, store):
    def serve(flag, settings=None, *, top=None, **plugins):
        keys = {"flags": {"team": flag, "other": {"quota": 1}}}
        gateway = start(
            settings, store=store.url, admin_key="root", plugins={"keys": keys, **plugins}, **(top or {})
        )
        return gateway.use_key(gateway.new_key("team"))

    return serve


@pytest.fixture
def clock(monkeypatch):
    """Sets the time at which the ledger is consulted."""

    def set_to(text):
        now = datetime.fromisoformat(text).replace(tzinfo=UTC).timestamp()
        monkeypatch.setattr(meter, "_now", lambda: now)

    return set_to


def used(gateway):
    quota = gateway.admin("GET", "quotas/team").json()
    return quota["calls"]["used"], quota["tokens"]["used"]


def test_a_key_works_in_each_header_and_is_never_stored_or_sent_on(serve, provider, store):
    gateway = serve({})
    key = gateway.key
    assert re.fullmatch("proxy_team[0-9a-f]{32}", key)
    for headers in (bearer(key), {**bearer("x"), "x-ai-proxy-key": key}, {**bearer("x"), "x-api-key": key}):
        assert gateway.ask(headers=headers).is_success
        assert key not in str(provider.last.headers)
    stored = store.dump()
    assert hashlib.sha256(key.encode()).hexdigest().encode() in stored
    assert key[-32:].encode() not in stored
    assert PROVIDER_KEY.encode() not in stored


def test_missing_unknown_revoked_and_expired_keys_are_401(serve, provider):
    gateway = serve({})
    strangers = ["", "team", "proxy_team" + "0" * 32, gateway.key.replace("team", "other"), gateway.key + "0"]
    for key in strangers:
        assert gateway.ask(headers={"authorization": "", "x-ai-proxy-key": key}).status_code == 401
    assert not provider.turns
    assert gateway.ask().is_success
    (listed,) = gateway.admin("GET", "keys").json()["data"]
    assert gateway.admin("DELETE", f"keys/{listed['id']}").json()["status"] == "revoked"
    with pytest.raises(openai.AuthenticationError, match="revoked"):
        gateway.chat()
    gateway.use_key(gateway.new_key("team", lifetime="1s"))
    wait_until(lambda: "expired" in gateway.ask().text)


@sqlite_only
def test_every_route_that_reaches_a_provider_is_guarded(serve, provider):
    gateway = serve({}, top={"account_routes": {"files": "a"}}, memory={}).use_key("nobody")
    for path in ("/embeddings", "/v1/responses", "/v1/audio/speech", "/v1/images/edits", "/v1/files"):
        assert gateway.post({"model": "m"}, path=path).status_code == 401
    for path in ("/v1/models", "/v1/models/m", "/v1/memory/c", "/admin/keys"):
        assert gateway.http.get(path).status_code == 401
    assert not provider.turns


@sqlite_only
def test_the_model_is_judged_after_templates(serve, provider):
    templates = [{"name": "t", "template": {"model": "{{m}}"}}]
    gateway = serve({"models": ["ok", "gpt-*"], "quota": 9}, templates=templates)
    allowed = [{"model": "ok"}, {"model": "gpt-5"}, {"model": "template/t", "properties": {"m": "ok"}}]
    refused = [{"model": "pair"}, {}, {"model": "ok", "template": "t", "properties": {"m": "dear"}}]
    refused += [{"model": "ok", "Model": "dear"}, {"model": "ok", "models": ["dear"]}]
    assert [gateway.post(body).status_code for body in allowed + refused] == [200] * 3 + [403] * 5
    assert (
        gateway.http.post("/v1/audio/transcriptions", data={"model": "dear"}, files={"f": b""}).status_code
        == 403
    )
    assert [model.id for model in gateway.sdk.models.list()] == ["template/t"]
    assert used(gateway)[0] == 3


def test_a_quota_is_shared_by_its_flag_and_tells_the_sdk_not_to_retry(serve, provider):
    gateway = serve({"quota": 2})
    assert gateway.ask(stream=True).headers["x-quota-remaining"] == "1"
    assert gateway.ask(headers=bearer(gateway.new_key("team"))).headers["x-quota-remaining"] == "0"
    with pytest.raises(openai.RateLimitError) as raised:
        gateway.chat()
    assert (raised.value.code, raised.value.response.headers["x-should-retry"]) == (
        "insufficient_quota",
        "false",
    )
    assert gateway.ask(headers=bearer(gateway.new_key("other"))).is_success
    assert len(provider.turns) == 3


def test_failures_are_free_and_fallback_costs_one_call(serve, provider):
    gateway = serve(
        {"quota": 5}, fallback={"retry_delays": [0], "answer": "sorry", "breaker": {"failures": 0}}
    )
    for provider.script in (lambda turn: turn.send(failure(), 400), lambda turn: turn.send(failure(), 500)):
        assert gateway.ask().headers["x-quota-remaining"] == "5"
    provider.script = lambda turn: turn.stream(delta(role="assistant"))
    gateway.ask(stream=True)
    assert used(gateway) == (0, 0)
    provider.by_provider(a=lambda turn: turn.send(failure(), 500))
    assert gateway.ask(model="pair").headers["x-gateway-attempts"] == "3"
    assert used(gateway) == (1, 10)
    assert [(key["calls"], key["tokens"]) for key in gateway.admin("GET", "keys").json()["data"]] == [(1, 10)]


def test_calls_in_flight_hold_their_place(serve, provider):
    gateway, go_on = serve({"quota": 5}), threading.Event()
    provider.script = lambda turn: go_on.wait(20) and turn.say()
    with ThreadPoolExecutor(20) as pool:
        calls = [pool.submit(gateway.ask) for _ in range(20)]
        wait_until(lambda: sum(call.done() for call in calls) == 15)
        go_on.set()
    assert Counter(call.result().status_code for call in calls) == {200: 5, 429: 15}


@sqlite_only
def test_stream_usage_is_asked_for_and_hidden_unless_the_client_asked(serve, provider):
    gateway = serve({})
    assert gateway.ask(stream=True).content == OPENING + delta(content="hello") + STOP + DONE
    assert provider.last.json["stream_options"] == {"include_usage": True}
    assert b'"usage"' in gateway.ask(stream=True, stream_options={"include_usage": True}).content
    last = sse(chunk_of({"index": 0, "delta": {"content": "x"}, "finish_reason": "stop"}, usage=USAGE))
    provider.script = lambda turn: turn.stream(last, DONE)
    assert gateway.ask(stream=True).content == last + DONE
    provider.script = lambda turn: turn.send(completion("not streamed"))
    assert b'"usage"' not in gateway.ask(stream=True).content
    assert used(gateway) == (4, 40)


@sqlite_only
def test_with_no_usage_an_estimate_is_charged(serve, provider):
    gateway = serve({}, {"stream_usage": False})
    provider.script = lambda turn: turn.say("four" * 200)
    image = {"type": "image_url", "image_url": {"url": "data:image/png;base64," + "A" * 100_000}}
    gateway.ask([{"type": "text", "text": "four" * 100}, image], stream=True)
    assert "stream_options" not in provider.last.json
    assert 1300 < used(gateway)[1] < 1340


@sqlite_only
def test_hanging_up_on_a_provider_at_work_is_never_free(serve, provider):
    gateway = serve({})
    provider.script = lambda turn: (turn.open_stream(delta(content="four" * 200)), turn.hang())
    with gateway.chat("four" * 100, stream=True) as stream:
        next(stream)
    assert 300 < wait_until(lambda: used(gateway)[1]) < 330
    provider.script = lambda turn: turn.hang()
    with gateway.connect(b'{"model": "m"}', headers=f"x-api-key: {gateway.key}\r\n"):
        wait_until(lambda: len(provider.turns) == 2)
    wait_until(lambda: used(gateway)[0] == 2)


@sqlite_only
def test_a_call_that_is_left_before_it_has_a_connection_costs_nothing(serve):
    with socket.create_server(("127.0.0.1", 0)) as never_shakes_hands:
        never_shakes_hands.settimeout(20)
        address = f"https://127.0.0.1:{never_shakes_hands.getsockname()[1]}/v1"
        gateway = serve({"quota": 5}, {"base_url": address})
        with gateway.connect(b'{"model": "m"}', headers=f"x-api-key: {gateway.key}\r\n"):
            dialled, _ = never_shakes_hands.accept()
        with dialled:
            wait_until(lambda: gateway.admin("GET", "calls").json()["data"])
    assert used(gateway) == (0, 0)


def test_a_token_quota_stops_at_the_call_that_passes_it(serve):
    gateway = serve({"token_quota": 25})
    assert [gateway.ask().status_code for _ in range(4)] == [200, 200, 200, 429]
    assert "token quota" in gateway.ask().text


@pytest.mark.parametrize(
    ("flag", "unit"), [({"requests_per_minute": 2}, "requests"), ({"tokens_per_minute": 20}, "tokens")]
)
def test_rate_limits(serve, clock, flag, unit):
    gateway = serve(flag)
    clock("2030-01-01T00:00:30")
    replies = [gateway.ask() for _ in range(3)]
    assert [reply.status_code for reply in replies] == [200, 200, 429]
    (limit,) = flag.values()
    assert [int(reply.headers[f"x-ratelimit-remaining-{unit}"]) for reply in replies] == [limit / 2, 0, 0]
    refused = replies[-1].headers
    assert (refused[f"x-ratelimit-limit-{unit}"], refused[f"x-ratelimit-reset-{unit}"]) == (str(limit), "60s")
    assert (refused["retry-after"], "x-should-retry" in refused) == ("60", False)
    clock("2030-01-01T00:01:29")
    assert gateway.ask().status_code == 429
    clock("2030-01-01T00:01:30")
    assert gateway.ask().is_success


def test_a_period_renews_the_quota_and_never_runs_backwards(serve, clock):
    gateway = serve({"quota": 1, "quota_period": "month"})
    expected = {
        "01-01T00:00": 200,
        "01-31T23:59": 429,
        "02-01T00:00": 200,
        "01-31T23:58": 429,
        "02-02T00:00": 429,
    }
    for moment, status in expected.items():
        clock(f"2030-{moment}")
        assert gateway.ask().status_code == status, moment


def test_periods_are_days_and_months_in_utc():
    def stamp(text):
        return int(datetime.fromisoformat(text).replace(tzinfo=UTC).timestamp())

    now = stamp("2031-12-31T23:59:59")
    assert Flag(quota_period="day").period_at(now) == (stamp("2031-12-31"), stamp("2032-01-01"))
    assert Flag(quota_period="month").period_at(now) == (stamp("2031-12-01"), stamp("2032-01-01"))


def test_a_hold_that_lapsed_frees_its_place_and_is_still_charged_once(serve, provider, clock):
    gateway, go_on = serve({"quota": 1}), threading.Event()
    clock("2030-01-01T00:00:00")
    provider.script = lambda turn: go_on.wait(20) and turn.say()
    with ThreadPoolExecutor() as pool:
        call = pool.submit(gateway.ask)
        wait_until(lambda: provider.turns)
        assert gateway.admin("GET", "quotas/team").json()["calls"]["remaining"] == 0
        clock("2030-01-01T00:00:21")
        assert gateway.admin("GET", "quotas/team").json()["calls"]["remaining"] == 1
        go_on.set()
    assert call.result().is_success
    assert gateway.admin("GET", "quotas/team").json()["calls"] == {
        "limit": 1,
        "used": 1,
        "held": 0,
        "remaining": 0,
    }


def test_a_live_worker_renews_its_holds(serve, provider, clock, monkeypatch):
    monkeypatch.setattr(meter, "_RENEW_SECONDS", 0)
    gateway, go_on = serve({"quota": 1}), threading.Event()
    clock("2030-01-01T00:00:00")
    provider.script = lambda turn: go_on.wait(20) and turn.say()
    with ThreadPoolExecutor() as pool:
        pool.submit(gateway.ask)
        wait_until(lambda: provider.turns)
        clock("2030-01-01T00:10:00")
        wait_until(lambda: gateway.admin("GET", "quotas/team").json()["calls"]["held"] == 1)
        assert gateway.ask().status_code == 429
        go_on.set()


def test_quotas_can_be_set_and_topped_up(serve):
    gateway = serve({"quota": 1, "token_quota": 100})
    gateway.ask()
    assert gateway.admin("POST", "quotas/team/top-up", calls=2).json()["calls"]["remaining"] == 2
    quota = gateway.admin("PUT", "quotas/team", calls=1, tokens=10**13).json()
    assert (quota["calls"]["remaining"], quota["tokens"]["remaining"]) == (1, 10**13)
    assert [gateway.ask().status_code for _ in range(2)] == [200, 429]
    assert [quota["flag"] for quota in gateway.admin("GET", "quotas").json()["data"]] == ["other", "team"]


@sqlite_only
def test_admin_routes_name_what_is_wrong(serve, start):
    gateway = serve({})
    for request, fields, status, words in (
        ("POST keys", {"flag": "taem"}, 404, "Did you mean 'team'"),
        ("POST keys", {"flag": "team", "nmae": "x"}, 400, "Did you mean 'name'"),
        ("POST keys", {"flag": "team", "name": "a\nb"}, 400, "name"),
        ("DELETE keys/nothing", {}, 404, "No key"),
        ("PUT quotas/team", {"calls": 1}, 400, "has no `quota`"),
        ("PUT quotas/other", {"calls": "many"}, 400, "calls"),
    ):
        reply = gateway.admin(*request.split(), **fields)
        assert reply.status_code == status
        assert words in reply.json()["error"]["message"]
    for path in ("/admin/keys", "//admin/keys", "/v1/admin/keys", "/admin/keys/"):
        assert gateway.http.get(gateway.url + path).status_code == 401
    assert (
        start(admin_key="", plugins={"keys": {}}).http.get("/admin/keys", headers=bearer("")).status_code
        == 404
    )


def test_keys_are_listed_in_pages(serve, monkeypatch):
    monkeypatch.setattr(admin_module, "PAGE", 2)
    gateway = serve({})
    for flag in ("other", "team", "other", "other"):
        gateway.new_key(flag)
    listed, after = [], ""
    while after is not None:
        page = gateway.admin("GET", f"keys?after={after}").json()
        listed, after = listed + page["data"], page["next"]
    assert [key["flag"] for key in listed] == ["other"] * 3 + ["team"] * 2
    assert len({key["id"] for key in listed}) == 5


def test_self_service_gives_one_key_until_it_is_revoked(serve, start, store):
    flag = {"self_service": True, "quota": 11}
    gateway = serve(flag).use_key("dummy")
    second = start(store=store.url, admin_key="root", plugins={"keys": {"flags": {"team": flag}}})

    def key_from(each):
        return each.ask(headers={"x-ai-proxy-key": "team"}).headers["x-ai-proxy-key"]

    with ThreadPoolExecutor(8) as pool:
        (key,) = set(pool.map(key_from, [gateway, second] * 4))
    assert gateway.ask(headers=bearer(key)).headers["x-quota-remaining"] == "2"
    assert gateway.ask(headers=bearer("team")).status_code == 401
    assert key[-32:].encode() not in store.dump()
    (listed,) = [each for each in gateway.admin("GET", "keys").json()["data"] if each["name"]]
    gateway.admin("DELETE", f"keys/{listed['id']}")
    time.sleep(0.6)
    assert key_from(second) == key_from(gateway) != key
    assert gateway.ask(headers=bearer(key)).status_code == 401
    assert gateway.ask(headers={"x-ai-proxy-key": "team"}).status_code == 429
    assert len(gateway.admin("GET", "keys").json()["data"]) == 2


@sqlite_only
def test_stopping_at_the_finish_reason_still_pays_the_reported_tokens(serve, provider):
    def late_usage(turn):
        turn.open_stream(delta(content="x", finish="stop"))
        time.sleep(0.2)
        turn.end_stream(sse(chunk_of(usage={"total_tokens": 5000})), DONE)

    gateway = serve({})
    provider.script = late_usage
    with gateway.chat(stream=True) as stream:
        next(stream)
    assert wait_until(lambda: used(gateway)[1]) == 5000


@sqlite_only
def test_a_whole_key_in_a_path_revokes_it_and_is_not_logged(serve, caplog):
    caplog.set_level("INFO", "promptway")
    gateway = serve({})
    gateway.http.delete(f"/admin/keys/{gateway.key}")
    assert gateway.admin("DELETE", f"keys/{gateway.key}").json()["status"] == "revoked"
    assert gateway.key[-32:] not in caplog.text
