"""The log of calls, and usage by key, end user and template."""

import json
import time

import pytest

from gateway.books import call_log, usage
from gateway.cli.usage_table import usage_table
from support import PROVIDER_KEY, bearer, delta, sse, user, wait_until
from support.gateway import run_command
from support.stores import Sqlite

PRICES = {"second": {"input": 1000, "output": 2000}}
KEYS = {"flags": {"team": {}, "other": {}}}


@pytest.fixture
def serve(start):
    def serve(plugins=None, **top):
        gateway = start(admin_key="root", prices=PRICES, plugins={"keys": KEYS, **(plugins or {})}, **top)
        return gateway.use_key(gateway.new_key("team"))

    return serve


def id_of(reply):
    return reply.headers["x-request-id"]


def found(gateway, query=""):
    return [call["id"] for call in gateway.admin("GET", f"calls?{query}").raise_for_status().json()["data"]]


def detail(gateway, reply):
    return gateway.admin("GET", f"calls/{id_of(reply)}").raise_for_status().json()


def down(turn):
    turn.send({"error": {"message": "no quince today"}}, 503)


def test_a_call_is_kept_with_its_attempts_and_without_its_words(serve, provider, store):
    provider.by_provider(a=down, b=lambda turn: turn.say("a ripe quince"))
    gateway = serve({"fallback": {}}, store=store.url)
    call = detail(gateway, gateway.ask("is the quince ripe?", model="pair", user="ann"))

    assert (call["flag"], call["user"], call["status"], call["target"]) == ("team", "ann", 200, "b/second")
    assert call["cost"] == pytest.approx((call["input_tokens"] + 2 * call["output_tokens"]) / 1000)
    first, last = call["attempts"][0], call["attempts"][-1]
    assert (first["target"], first["status"], last["error"]) == ("a/first", 503, None)
    assert first["error"] in ("unavailable", "overloaded")
    assert first["start_ms"] + first["duration_ms"] <= last["start_ms"] <= call["duration_ms"]
    assert call["captured"] is None
    assert "quince" not in str(store.dump())


def test_filters_and_pages(serve, provider, store, monkeypatch):
    monkeypatch.setattr(call_log, "_ENTRIES_PER_READ", 2)
    provider.by_provider(a=lambda turn: turn.say(), b=lambda turn: turn.say(), c=down)
    gateway = serve({"cache": {}}, store=store.url, models={"m": "a/m", "bad": "c/x"})
    miss, hit = id_of(gateway.ask(user="ann")), id_of(gateway.ask(user="ann"))
    between = time.time()
    failed = id_of(gateway.ask(model="bad", safety_identifier="bob"))
    stranger = id_of(gateway.ask(headers=bearer("wrong")))

    expected = {
        "flag=&status=": [stranger, failed, hit, miss],
        "flag=team": [failed, hit, miss],
        "user=bob": [failed],
        "outcome=error": [stranger, failed],
        "outcome=ok&cache=miss": [miss],
        "cache=hit": [hit],
        "status=401": [stranger],
        "target=c/*": [failed],
        "target=c/x": [failed],
        "model=a/m": [hit, miss],
        "model=-": [stranger],
        "flag=-&model=*": [stranger],
        "key=nobody": [],
        f"since={between}": [stranger, failed],
        f"until={between}&since=2020-01-01T00:00:00+02:00": [hit, miss],
    }
    assert {query: found(gateway, query) for query in expected} == expected
    page = gateway.admin("GET", "calls?limit=3").json()
    rest = gateway.admin("GET", f"calls?limit=1&before={page['next']}").json()
    assert ([call["id"] for call in rest["data"]], rest["next"]) == ([miss], None)

    monkeypatch.setattr(call_log, "_MOST_SEARCHED", 2)
    stopped_short = gateway.admin("GET", "calls?user=ann").json()
    assert stopped_short["data"] == []
    assert found(gateway, f"user=ann&before={stopped_short['next']}") == [hit, miss]


def test_a_bad_query_names_its_parameter(serve):
    gateway = serve()
    for query in ("limit=0", "limit=1001", "status=x", "since=nan", "until=1e9", "before=x", "cache=1"):
        reply = gateway.admin("GET", f"calls?{query}")
        assert (reply.status_code, reply.json()["error"]["param"]) == (400, query.partition("=")[0])
    assert gateway.admin("GET", "calls/req_%00%ff").status_code == 404
    assert gateway.http.get("/admin/calls").status_code == 401


def test_the_count_is_bounded_and_strangers_push_no_call_out(serve, store):
    gateway = serve(store=store.url, calls={"max_count": 3})
    ids = [id_of(gateway.ask()) for _ in range(5)]
    for _ in range(6):
        gateway.ask(headers=bearer("wrong"))
    assert found(gateway, "flag=team") == ids[:1:-1]
    assert len(found(gateway, "status=401")) == 3
    assert ids[0] not in str(store.dump())


def test_old_calls_leave_the_store_with_no_further_call(serve, tmp_path):
    store = Sqlite(tmp_path)
    gateway = serve(store=store.url, calls={"ttl": "1s"})
    reply = gateway.ask()
    wait_until(lambda: gateway.admin("GET", f"calls/{id_of(reply)}").status_code == 404)
    assert found(gateway) == []
    wait_until(lambda: not store.run("SELECT * FROM log_calls"))


def test_a_write_whose_answer_was_lost_is_kept_once(serve, store, monkeypatch):
    real_add, lost = call_log.CallTable.add, []

    async def add(self, section, rows, retention):
        removed = await real_add(self, section, rows, retention)
        if not lost:
            lost.append(rows)
            raise call_log.StoreUnavailable
        return removed

    monkeypatch.setattr(call_log.CallTable, "add", add)
    gateway = serve(store=store.url)
    reply = gateway.ask()
    wait_until(lambda: lost)
    assert found(gateway) == [id_of(reply)]


def test_it_can_be_switched_off(serve):
    gateway = serve(calls={"max_count": 0})
    gateway.ask()
    assert "max_count" in gateway.admin("GET", "calls").json()["error"]["message"]
    assert gateway.admin("GET", "usage").json()["total"]["calls"] == 1


def test_capture_is_for_its_flag_and_ends_when_switched_off(serve, provider, store):
    provider.script = lambda turn: turn.say("a ripe quince")
    gateway = serve(store=store.url, calls={"capture": ["team"]})
    streamed = gateway.ask("is it ripe?", stream=True)
    other = gateway.ask("a secret medlar", headers=bearer(gateway.new_key("other")))
    provider.script = down
    failed = gateway.ask()

    captured = detail(gateway, streamed)["captured"]
    assert captured["request"]["messages"] == [user("is it ripe?")]
    assert captured["answer"]["choices"][0]["message"]["content"] == "a ripe quince"
    assert detail(gateway, failed)["captured"]["errors"] == ["no quince today"]
    assert detail(gateway, other)["captured"] is None
    assert "medlar" not in str(store.dump())
    assert "quince" not in gateway.admin("GET", "calls").text
    assert detail(serve(store=store.url), streamed)["captured"] is None


def test_a_stream_is_captured_when_no_plugin_waits_for_it(start, provider):
    provider.script = lambda turn: turn.say("a ripe quince")
    gateway = start(admin_key="root", calls={"capture": "*"})
    answer = detail(gateway, gateway.ask(stream=True))["captured"]["answer"]
    assert answer["choices"][0]["message"]["content"] == "a ripe quince"


@pytest.mark.parametrize("capture", [[], ["team"]])
def test_errors_of_earlier_attempts_and_of_a_broken_stream_are_kept_only_by_capture(
    serve, provider, tmp_path, capture
):
    pieces = [delta(role="assistant", content="half"), sse({"error": {"message": "the quince fell"}})]
    provider.by_provider(a=down, b=lambda turn: turn.stream(*pieces))
    gateway = serve({"fallback": {}}, calls={"capture": capture})
    call = detail(gateway, gateway.ask(model="pair", stream=True))

    assert (call["ending"], call["attempts"][-1]["error"]) == ("failed", "server_error")
    assert (b"quince" in Sqlite(tmp_path).dump()) == bool(capture)
    if capture:
        assert call["captured"]["errors"] == ["no quince today", "the quince fell"]
        assert call["captured"]["answer"]["choices"][0]["message"]["content"] == "half"


def test_a_plugins_own_call_is_kept_for_its_user_and_the_sums_agree(serve, provider):
    vectors = {"data": [{"index": 0, "embedding": [1.0, 0.5]}], "usage": {"prompt_tokens": 5}}
    provider.by_provider(b=lambda turn: turn.say(), c=lambda turn: turn.send(vectors))
    plugins = {"library": {"dev_mode": True}, "cache": {"semantic": True, "embedder": "c/second"}}
    gateway = serve(plugins, models={"m": "b/second"})
    reply = gateway.ask("is the quince ripe?", {"x-user-id": "ann"}, user="not-ann")
    wait_until(lambda: len(found(gateway, "user=ann")) == 2)

    calls = gateway.admin("GET", "calls").json()["data"]
    assert {call["made_for"] for call in calls} == {None, id_of(reply)}
    cost = gateway.admin("GET", "usage").json()["total"]["cost"]
    assert cost == pytest.approx(sum(call["cost"] for call in calls))
    wait_until(lambda: gateway.admin("GET", "keys").json()["data"][0]["cost"] == cost)


def test_captured_text_is_bounded_and_holds_no_credential_or_media(serve):
    gateway = serve(calls={"capture": "team"})
    parts = [
        {"type": "text", "text": f"{gateway.key} {PROVIDER_KEY} https://ann:hunter2@example.com \ud83d"},
        {"type": "image_url", "image_url": {"url": "data:image/png;base64," + "QUJD" * 50_000}},
        {"type": "input_audio", "input_audio": {"data": "QUJD" * 10, "format": "wav"}},
    ]
    messages = [*[user("earlier words " * 50)] * 2000, {"role": "user", "content": parts}]
    body = {"model": "m", "mcp": {"authorization_token": "hunter2"}, "messages": messages}
    reply = gateway.http.post("/v1/chat/completions", content=json.dumps(body))

    text = json.dumps(detail(gateway, reply)["captured"])
    assert len(text) < 50_000
    assert "example.com" in text
    assert [word for word in (gateway.key, PROVIDER_KEY, "hunter2", "QUJD") if word in text] == []


def test_usage_by_key_user_and_template(serve, store, tmp_path, monkeypatch):
    monkeypatch.setattr(usage, "_MOST_USERS_OF_A_FLAG", 2)
    monkeypatch.setattr("gateway.store.usage._ROWS_PER_READ", 2)
    prompt = {"name": "greet", "template": {"model": "m", "messages": [user("hello")]}}
    gateway = serve({"templates": {"templates": [prompt]}}, store=store.url)
    long_name = "\x1b[2J" + "x" * 5000
    for name in ("ann", long_name, "cy", "di", "ann"):
        gateway.ask(user=name)
    templated = gateway.post({"model": "template/greet"})

    def calls_by(by):
        report = gateway.admin("GET", f"usage?by={by}").json()
        assert report["total"] == gateway.admin("GET", "usage?by=day").json()["total"]
        assert report["total"]["mean_ms"] > 0
        return {row[by]: row["calls"] for row in report["data"]}

    by_user = calls_by("user")
    assert (by_user.pop("ann"), by_user.pop("*"), by_user.pop("")) == (2, 2, 1)
    (shortened,) = by_user
    assert shortened.isprintable()
    assert len(shortened) == 128
    assert len(found(gateway, f"user={shortened}")) == 1
    assert calls_by("template") == {"": 5, "greet@1": 1}
    assert calls_by("key") == {detail(gateway, templated)["key"]: 6}
    assert found(gateway, "template=greet") == found(gateway, "template=greet@1") == [id_of(templated)]


def test_messages_name_their_end_user_in_metadata(serve):
    gateway = serve()
    body = {"model": "m", "max_tokens": 9, "messages": [user("hi")], "metadata": {"user_id": "ann"}}
    call = detail(gateway, gateway.post(body, path="/v1/messages"))
    assert (call["route"], call["user"], call["cost"]) == ("messages", "ann", None)


def test_an_abandoned_stream_and_calls_during_an_outage_are_kept(start, provider, tmp_path):
    store = Sqlite(tmp_path)
    gateway = start(admin_key="root", store=store.url)
    provider.script = lambda turn: (turn.open_stream(delta(role="assistant", content="a")), turn.hang())
    with store.frozen():
        gateway.chat(stream=True).close()
        wait_until(lambda: gateway.admin("GET", "calls").status_code == 503)
    wait_until(lambda: gateway.admin("GET", "calls").json().get("data"))
    (call,) = gateway.admin("GET", "calls").json()["data"]
    assert (call["ending"], call["status"], call["is_estimate"]) == ("abandoned", 499, True)


def test_the_command_names_keys_and_says_what_is_unpriced(serve, tmp_path):
    gateway = serve(currency="EUR")
    gateway.use_key(gateway.new_key("team", name="billing"))
    key = detail(gateway, gateway.ask())["key"]
    gateway.admin("GET", "usage")
    heading, row, _ = run_command("usage", "--by", "key,template", cwd=tmp_path).stdout.splitlines()
    assert "COST EUR" in heading
    assert row.startswith(f"{key} billing")
    assert "unpriced" in row


@pytest.mark.parametrize("count", [1, 10**9])
@pytest.mark.parametrize("groups", [[], ["day", "flag", "model"], ["key", "template"], usage.GROUPS])
def test_the_table_fits_whatever_it_holds(groups, count):
    row = dict.fromkeys([*usage.COUNTERS, "mean_ms"], count) | dict.fromkeys(usage.GROUPS, "long\x1b" * 40)
    lines = usage_table({"data": [row], "total": row, "currency": "USD"}, groups, {})
    assert all(len(line) <= 100 and line.isprintable() for line in lines)
    assert f"{count:,.4f}+" in lines[-1]


def test_a_streamed_cache_hit_is_captured_without_keys(start, provider):
    provider.script = lambda turn: turn.say("a ripe quince")
    gateway = start(admin_key="root", calls={"capture": "*"}, plugins={"cache": {}})
    gateway.ask()
    wait_until(lambda: gateway.admin("GET", "cache").json()["entries"])
    hit = detail(gateway, gateway.ask(stream=True))
    assert hit["cache"] == "exact"
    assert hit["captured"]["answer"]["choices"][0]["message"]["content"] == "a ripe quince"
