import json
import signal
import socket
from concurrent.futures import ThreadPoolExecutor

import httpx
import openai
import pytest
from prometheus_client.parser import text_string_to_metric_families

from support import (
    DONE,
    OPENING,
    PROVIDER_KEY,
    STOP,
    bearer,
    completion,
    delta,
    failure,
    system,
    text_of,
    user,
    wait_until,
)
from support.gateway import config_for, run_command, write_yaml

PRICES = {"a/*": {"input": 1000, "output": 2000}, "second": {"input": 10, "cached_input": 1}}
TEMPLATE = {"name": "t", "template": {"model": "pair", "messages": [system("Be {{mood}}.")]}}
PLUGINS = {
    "keys": {"flags": {"team": {"quota": 100}, "spent": {"quota": 0}}},
    "templates": {"templates": [TEMPLATE]},
    "memory": {},
    "cache": {},
    "fallback": {"retry_delays": []},
}
CALL = {"model": "template/t", "properties": {"mood": "private"}, "messages": [user("words")]}


@pytest.fixture
def configure(provider, tmp_path):
    return lambda **top: write_yaml(
        tmp_path / "gateway.yaml", config_for(provider, **{"admin_key": "root", **top})
    )


def samples(gateway):
    text = gateway.http.get("/metrics", headers=bearer("root")).text
    return [sample for family in text_string_to_metric_families(text) for sample in family.samples]


def total(gateway, name, **labels):
    found = [each for each in samples(gateway) if each.name == f"promptway_{name}"]
    return sum(each.value for each in found if labels.items() <= each.labels.items())


@pytest.mark.parametrize("style", ["auto", "text"])
def test_one_log_line_tells_the_whole_call(launch, configure, provider, style):
    configure(plugins=PLUGINS, prices=PRICES, log=style)
    provider.by_provider(a=lambda turn: turn.send(failure("private"), 500), b=lambda turn: turn.say())
    gateway = launch()
    id = gateway.use_key(gateway.new_key("team")).post({**CALL, "stream": True}).headers["x-request-id"]
    gateway.ask(model="template/absent")
    wait_until(lambda: "template_not_found" in gateway.log)
    gateway.http.get("/x%0Aforged%E2%80%A8forged")
    wait_until(lambda: "forged" in gateway.log)
    (line,) = [line for line in gateway.log.splitlines() if id in line]
    facts = {"flag": "team", "template": "t@1", "cache": "miss", "target": "b/second", "attempts": 2}
    facts |= {"failures": "a/first:500", "input_tokens": 7, "output_tokens": 3, "cost": 7e-05}
    if style == "text":
        assert all(f" {name}={value} " in line for name, value in facts.items())
    else:
        fields = json.loads(line)
        assert facts.items() <= fields.items()
        assert 0 < fields["overhead_ms"] < fields["duration_ms"] >= fields["first_token_ms"]
    assert not any(secret in gateway.log for secret in ("private", "words", gateway.key, PROVIDER_KEY))
    assert sum("forged" in line for line in gateway.log.splitlines()) == 1


def test_metrics_add_up_across_workers_and_callers_cannot_inflate_them(launch, configure):
    configure(plugins={"keys": PLUGINS["keys"], "memory": {}})
    gateway = launch("--workers", 3)
    gateway.use_key(gateway.new_key("team"))

    def send(number):
        fresh = {"connection": "close"}
        gateway.ask(model=f"invented{number}", headers=fresh)
        for path in ("", "/v1/models", "/v1/memory", "/v1/responses"):
            gateway.http.request("DELETE" if number % 2 else "GET", f"{path}/invented{number}", headers=fresh)

    with ThreadPoolExecutor(10) as pool:
        list(pool.map(send, range(40)))
    wait_until(
        lambda: total(gateway, "requests_total", route="chat/completions", flag="team", status="200") == 40
    )
    assert total(gateway, "tokens_total", target="a/*", kind="input") == 280
    wait_until(lambda: total(gateway, "in_flight") == 0)
    assert "invented" not in str(samples(gateway))
    assert gateway.http.get("/metrics").status_code == 401


def test_usage_and_cost_by_flag_model_and_day(launch, configure, provider, store, tmp_path):
    configure(plugins=PLUGINS, prices=PRICES, store=store.url)
    gateway = launch("--workers", 2)
    gateway.use_key(gateway.new_key("team"))
    for text, stream in (("one", False), ("two", True), ("one", True)):
        gateway.ask(text, stream=stream, headers={"connection": "close"})
    cached = completion("x")
    cached["usage"] = {
        "prompt_tokens": 100,
        "completion_tokens": 0,
        "prompt_tokens_details": {"cached_tokens": 90},
    }
    provider.by_provider(a=lambda turn: turn.send(failure(), 500), b=lambda turn: turn.send(cached))
    gateway.ask(model="pair")
    gateway.ask(model="broken")
    wait_until(lambda: gateway.admin("GET", "usage").json()["total"]["calls"] == 5)
    rows = json.loads(run_command("usage", "--json", "--by", "flag,model", cwd=tmp_path).stdout)["data"]
    shown = ("model", "calls", "errors", "cache_hits", "input_tokens", "cost", "saved_cost")
    assert [[row[name] for name in shown] for row in rows if row["flag"] == "team"] == [
        ["a/*", 1, 1, 0, 0, 0, 0],
        ["a/m", 3, 0, 1, 14, 0.026, 0.013],
        ["b/second", 1, 0, 0, 100, 0.00019, 0],
    ]
    assert "0.0262" in run_command("usage", cwd=tmp_path).stdout.splitlines()[-1]
    assert gateway.admin("GET", "usage?flag=other").json()["data"] == []
    assert [gateway.admin("GET", f"usage?{query}").status_code for query in ("days=0", "by=x")] == [400, 400]


def test_explain_shows_the_exact_body_and_changes_nothing(start, provider, tmp_path):
    gateway = start(plugins=PLUGINS, admin_key="root")
    headers = {"x-conversation-id": "c", **bearer(gateway.new_key("team"))}
    gateway.ask("earlier", headers)
    body = {**CALL, "stream": True}

    def state():
        held = [gateway.admin("GET", path).json() for path in ("quotas", "cache", "usage")]
        return [*held, gateway.http.get("/v1/memory/c", headers=headers).json(), len(provider.turns)]

    before = state()
    reply = gateway.admin("POST", "explain", body=body, headers=headers)
    steps = {step["filter"]: step for step in reply.json()["steps"]}
    assert list(steps) == ["keys", "templates", "memory", "limits", "cache", "fallback"]
    assert (steps["templates"]["removed"], steps["templates"]["changed"]["model"]) == (["properties"], "pair")
    assert user("earlier") in steps["memory"]["changed"]["messages"]
    assert PROVIDER_KEY not in reply.text
    shown = run_command("explain", json.dumps(body), "--flag", "team", cwd=tmp_path).stdout
    assert "targets: a/first, b/second" in shown
    assert "Be private." in shown
    refused = run_command("explain", json.dumps(body), "--flag", "spent", cwd=tmp_path)
    assert (refused.returncode, "refuses it with 429" in refused.stdout) == (1, True)
    hit = gateway.admin(
        "POST", "explain", body={"model": "m", "messages": [user("earlier")]}, flag="team"
    ).json()
    assert (hit["upstream"], hit["steps"][-1]["headers"]["x-gateway-cache"]) == (None, "exact")
    assert state() == before
    gateway.post(body, headers)
    assert reply.json()["upstream"]["body"] == provider.last.json
    assert gateway.post({"body": body}, headers, "/admin/explain").status_code == 401


@pytest.mark.parametrize("store", ["sqlite", "redis"], indirect=True)
def test_readiness_follows_the_store_and_shows_the_last_reload(start, store, tmp_path):
    gateway = start(store=store.url, admin_key="root")
    assert gateway.http.get("/readyz").json()["store"] == "up"
    with store.frozen():
        assert [gateway.http.get(path).status_code for path in ("/readyz", "/healthz")] == [503, 200]
    write_yaml(tmp_path / "gateway.yaml", "mistake: 1")
    wait_until(lambda: (ready := gateway.http.get("/readyz")).is_success and not ready.json()["reload"]["ok"])
    assert "mistake" in gateway.admin("GET", "status").json()["reload"]["error"]
    assert total(gateway, "config_ok") == 0


def test_a_gateway_with_nothing_to_keep_makes_no_store(start, tmp_path):
    gateway = start()
    gateway.ask()
    assert gateway.http.get("/readyz").json()["store"] == "unused"
    assert total(gateway, "requests_total") == 1
    assert not (tmp_path / "state").exists()


@pytest.mark.parametrize("workers", [1, 2])
def test_sigterm_lets_streams_finish_up_to_the_deadline(launch, configure, provider, tmp_path, workers):
    configure(drain_timeout="3s", plugins={"keys": PLUGINS["keys"]})
    gateway = launch("--workers", workers)
    gateway.use_key(gateway.new_key("team"))

    def finish_once_stopping(turn):
        turn.open_stream(OPENING, delta(content="a"))
        if turn.json["model"] == "endless":
            return turn.hang()
        wait_until(lambda: gateway.log.count("Stopping") == workers)
        return turn.end_stream(delta(content="b"), STOP, DONE)

    provider.script = finish_once_stopping
    short, endless = gateway.chat(stream=True), gateway.chat(stream=True, model="endless")
    gateway.process.send_signal(signal.SIGTERM)
    assert text_of(short) == "ab"
    with pytest.raises(openai.APIError, match="stopping"):
        text_of(endless)
    assert gateway.process.wait(20) == 0
    assert "Traceback" not in gateway.log
    assert json.loads(run_command("usage", "--json", cwd=tmp_path).stdout)["total"]["calls"] == 2


def test_past_its_limit_the_gateway_refuses_at_once(start, provider):
    gateway = start(max_in_flight=2)
    provider.script = lambda turn: (turn.open_stream(OPENING, delta(content="a")), turn.hang())
    with gateway.chat(stream=True), gateway.chat(stream=True):
        refused = gateway.ask()
        assert (refused.status_code, refused.headers["retry-after"]) == (503, "1")
        assert gateway.http.get("/readyz").is_success
    provider.script = lambda turn: turn.say()
    wait_until(lambda: gateway.ask().is_success)


@pytest.mark.parametrize(
    ("sent", "answer"),
    [
        (b"", b""),
        (b"POST /v1/chat/completions HTTP/1.1\r\nhost: loc", b"HTTP/1.1 408"),
        (b"POST /v1/chat/completions HTTP/1.1\r\ncontent-length: 9\r\n\r\n{", b"HTTP/1.1 408"),
    ],
)
def test_a_client_that_stalls_while_sending_is_hung_up_on(start, sent, answer):
    port = httpx.URL(start(client_timeout="200ms").url).port
    with (
        socket.create_connection(("127.0.0.1", port), timeout=20) as connection,
        connection.makefile("rb") as file,
    ):
        connection.sendall(sent)
        assert file.read()[:12] == answer


def test_a_client_that_stops_reading_is_hung_up_on_and_a_slow_model_is_not(start, provider):
    gateway = start(client_timeout="200ms", heartbeat="300ms")
    provider.script = lambda turn: (turn.open_stream(OPENING), turn.hang())
    with gateway.http.stream("POST", "/v1/chat/completions", json={"model": "m", "stream": True}) as reply:
        beats = (piece for piece in reply.iter_bytes() if b"keep-alive" in piece)
        assert [next(beats) for _ in range(3)]

    def flood(turn):
        turn.open_stream(OPENING)
        with pytest.raises(OSError, match=r"reset|pipe"):
            turn.pieces(*[delta(content="x" * 100_000)] * 1000)
        turn.client_left.set()

    provider.script = flood
    with gateway.connect(b'{"model": "m", "stream": true}'):
        assert wait_until(lambda: len(provider.turns) == 2) and provider.last.client_left.wait(20)
