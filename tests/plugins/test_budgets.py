"""Budgets and a key's own limits, as a caller meets them."""

import asyncio
import json
import random
import threading
from concurrent.futures import ThreadPoolExecutor, as_completed

import pytest

from gateway import RedisStore, SqliteStore
from promptway_plugins.keys import sizes
from promptway_plugins.keys.config import Flag, KeyLimits
from promptway_plugins.keys.redis import RedisLedger
from promptway_plugins.keys.registry import Registry
from promptway_plugins.keys.sqlite import SqliteLedger
from support import OPENING, bearer, chunk_of, completion, delta, sse, wait_until
from support.gateway import config_for, write_yaml
from support.stores import Sqlite

OUTPUT_ONLY = {"input": 0, "output": 1_000_000}  # a token of the answer costs 1
sqlite_only = pytest.mark.parametrize("store", ["sqlite"], indirect=True)


def answer_of(tokens):
    usage = {"prompt_tokens": 10, "completion_tokens": tokens, "total_tokens": 10 + tokens}
    return {**completion("hello"), "usage": usage}


def error_of(reply):
    return reply.json()["error"]


def left(gateway):
    """What the refusal of a call that is far too dear says is left."""
    message = error_of(gateway.ask(model="priced", max_tokens=10**9))["message"]
    return message.partition(" has ")[2].split()[0]


@pytest.fixture
def serve(start, store, provider):
    def serve(flag, *, prices=None, top=None, **plugins):
        provider.script = lambda turn: turn.send(answer_of(5))
        gateway = start(
            store=store.url,
            admin_key="root",
            prices={"priced": OUTPUT_ONLY, **(prices or {})},
            plugins={"keys": {"flags": {"team": flag}}, **plugins},
            **(top or {}),
        )
        return gateway.use_key(gateway.new_key("team"))

    return serve


def test_a_budget_is_read_exactly():
    assert Flag(budget=0.07).budget_billionths == 70_000_000
    assert Flag(budget="999999999999.999999999").budget_billionths == 10**21 - 1


@pytest.mark.parametrize("budget", [-1, 1e13, 1e-10, "nan", "inf", "lots", True])
def test_a_budget_that_is_no_amount_is_refused(budget):
    with pytest.raises(ValueError, match="budget"):
        Flag(budget=budget)


def test_calls_without_a_limit_go_on_until_the_budget_is_spent(serve):
    gateway = serve({"budget": 12})
    replies = [gateway.ask(model="priced") for _ in range(4)]
    assert [reply.status_code for reply in replies] == [200, 200, 200, 429]
    assert error_of(replies[-1])["code"] == "insufficient_quota"
    assert "flag" in error_of(replies[-1])["message"]


@sqlite_only
def test_a_limit_that_does_not_fit_is_refused_under_any_name(serve, provider):
    gateway = serve({"budget": 10})
    messages = [{"role": "user", "content": "hi"}]
    for path, fields in [
        ("chat/completions", {"messages": messages, "max_tokens": 1, "max_completion_tokens": 12}),
        ("chat/completions", {"messages": messages, "max_tokens": 4, "n": 3}),
        ("messages", {"messages": messages, "max_tokens": 12}),
        ("responses", {"input": "hi", "max_output_tokens": 12}),
        ("completions", {"prompt": ["a", "b"], "max_tokens": 3, "best_of": 2}),
    ]:
        refused = gateway.post({"model": "priced", **fields}, path=f"/v1/{path}")
        assert (refused.status_code, refused.headers["x-should-retry"]) == (429, "false")
        assert "could cost 12" in error_of(refused)["message"]
    assert not provider.order
    assert gateway.ask(model="priced", max_tokens=10).status_code == 200


@sqlite_only
def test_the_dearest_target_is_held_and_the_one_that_answered_is_billed(serve, provider):
    prices = {"a/first": OUTPUT_ONLY, "b/second": {"input": 0, "output": 200_000}}
    gateway = serve({"budget": 20}, prices=prices, fallback={"retry_delays": []})
    provider.by_provider(a=lambda turn: turn.send({}, 503), b=lambda turn: turn.send(answer_of(5)))
    assert "could cost 21" in error_of(gateway.ask(model="pair", max_tokens=21))["message"]
    assert gateway.ask(model="pair", max_tokens=20).status_code == 200
    assert left(gateway) == "19"


@sqlite_only
def test_an_unpriced_target_is_closed(serve, provider):
    models = {"pair": ["a/first", "b/priced"], "split": [{"a/first": 99, "b/priced": 1}], "*": "a/*"}
    gateway = serve({"budget": 100}, top={"models": models, "account_routes": {"batches": "a"}})
    for model in ("pair", "split"):
        assert gateway.ask(model=model).headers["x-gateway-target"] == "b/priced"
    refused = gateway.ask(model="first")
    assert (refused.status_code, error_of(refused)["code"]) == (403, "model_not_priced")
    assert "a/first" in error_of(refused)["message"]
    assert "`currency: USD`" in error_of(refused)["message"]  # or the mend closes every well-known model
    assert error_of(gateway.post({}, path="/v1/batches"))["code"] == "model_not_priced"


@sqlite_only
def test_a_cache_hit_is_free_and_a_cut_stream_is_not(serve, provider):
    gateway = serve({"budget": 100}, cache={})
    for _ in range(3):
        assert gateway.ask(model="priced").status_code == 200
    assert left(gateway) == "95"

    def break_off(turn):
        turn.open_stream(OPENING, delta(content="x" * 40))
        turn.die()

    provider.script = break_off
    assert "x" * 40 in gateway.ask("another", model="priced", stream=True).text
    assert 80 <= int(left(gateway)) <= 85


@sqlite_only
def test_an_embedder_is_charged_and_does_not_spare_the_call_its_hold(serve, provider):
    cache = {"semantic": True, "embedder": "c/small"}
    gateway = serve({"budget": 10}, prices={"small": {"input": 1_000_000, "output": 0}}, cache=cache)
    vector = {"data": [{"index": 0, "embedding": [1.0, 0.0]}], "usage": {"prompt_tokens": 2}}
    provider.by_provider(a=lambda turn: turn.send(answer_of(5)), c=lambda turn: turn.send(vector))
    assert gateway.ask(model="priced", max_tokens=11).status_code == 429
    assert gateway.ask(model="priced", max_tokens=5).status_code == 200
    wait_until(lambda: left(gateway) == "3")


def limited_key(gateway, store, limits):
    async def create():
        opened = SqliteStore(store.path) if isinstance(store, Sqlite) else RedisStore(store.url, "redis")
        ledger = SqliteLedger(opened) if isinstance(store, Sqlite) else RedisLedger(opened)
        await ledger.start()
        secret, _ = await Registry(ledger, opened).create("team", "", None, KeyLimits(**limits))
        await opened._disconnect()
        return secret

    return bearer(asyncio.run(create()))


def test_a_key_is_held_to_its_own_limits_and_its_flags(serve, store):
    gateway = serve(
        {"quota": 3, "requests_per_minute": 100}, top={"models": {"priced": "a/priced", "x": "a/x"}}
    )
    own = limited_key(
        gateway, store, {"budget": 8, "requests_per_minute": 10, "quota": 9, "models": ["priced"]}
    )
    headers = gateway.ask(headers=own, model="priced").headers
    assert (headers["x-ratelimit-limit-requests"], headers["x-ratelimit-remaining-requests"]) == ("10", "9")
    assert headers["x-quota-remaining"] == "2"
    assert "This key may not" in error_of(gateway.ask(headers=own, model="x"))["message"]
    assert [model["id"] for model in gateway.http.get("/v1/models", headers=own).json()["data"]] == ["priced"]
    assert "This key has 3" in error_of(gateway.ask(headers=own, model="priced", max_tokens=4))["message"]
    assert gateway.ask(headers=own, model="priced").status_code == 200
    assert "This key has spent its budget" in error_of(gateway.ask(headers=own, model="priced"))["message"]
    assert [gateway.ask(model="x").status_code for _ in range(2)] == [200, 429]


@sqlite_only
def test_explain_shows_the_hold_and_spends_nothing(serve):
    gateway = serve({"budget": 10}, top={"models": {"pair": ["a/first", "b/priced"], "*": "a/*"}})
    body = {"model": "pair", "messages": [], "max_tokens": 7}
    report = gateway.post({"body": body, "flag": "team"}, bearer("root"), "/admin/explain").text
    assert "would hold 7" in report
    assert "leaves out a/first" in report
    assert left(gateway) == "10"


@pytest.mark.parametrize("store", ["redis"], indirect=True)
def test_an_outage_opens_no_unpriced_target_and_is_charged_afterwards(serve, store):
    gateway = serve(None, keys={"flags": {"team": {"budget": 20}}, "fail_open": True})
    assert gateway.ask(model="priced").status_code == 200
    with store.frozen():
        assert gateway.ask(model="priced").status_code == 200
        assert gateway.ask(model="first").status_code == 403
    wait_until(lambda: left(gateway) == "10")


def test_the_gateways_default_limit_is_held_too(start, provider):
    settings = {"kind": "anthropic", "default_max_tokens": 50}
    keys = {"flags": {"team": {"budget": 10}}}
    gateway = start(settings, admin_key="root", prices={"priced": OUTPUT_ONLY}, plugins={"keys": keys})
    refused = gateway.use_key(gateway.new_key("team")).ask(model="priced")
    assert "could cost 50" in error_of(refused)["message"]
    assert not provider.order


def test_a_limit_that_a_translation_drops_does_not_lower_the_hold(start, provider):
    settings = {"kind": "anthropic", "default_max_tokens": 50}
    keys = {"flags": {"team": {"budget": 10}}}
    gateway = start(settings, admin_key="root", prices={"priced": OUTPUT_ONLY}, plugins={"keys": keys})
    gateway.use_key(gateway.new_key("team"))
    for name in ("max_output_tokens", "MAX_TOKENS"):
        assert "could cost 50" in error_of(gateway.ask(model="priced", **{name: 1}))["message"]
    assert not provider.order


def test_a_background_response_keeps_its_hold_until_it_is_charged(serve, provider):
    gateway = serve({"budget": 12, "quota": 9})
    response = {"id": "resp_1", "object": "response", "status": "queued", "output": [], "usage": None}
    provider.script = lambda turn: turn.send(response)

    def begin():
        body = {"model": "priced", "input": "hi", "background": True, "max_output_tokens": 10}
        return gateway.post(body, path="/v1/responses")

    def balance():
        return gateway.http.get("/v1/balance").json()["flag"]["balance"]

    assert begin().status_code == 200
    assert error_of(begin())["code"] == "rate_limit_exceeded"
    assert (balance()["budget"]["held"], balance()["calls"]["remaining"]) == (10, 8)
    response |= {"status": "completed", "usage": {"input_tokens": 5, "output_tokens": 7}}
    assert gateway.sdk.responses.retrieve("resp_1").status == "completed"
    wait_until(lambda: not balance()["budget"]["held"])
    assert (balance()["budget"]["used"], balance()["calls"]["used"]) == (7, 1)


@sqlite_only
def test_a_cut_stream_is_not_billed_at_an_interim_figure_of_nothing(serve, provider):
    gateway = serve({"budget": 1}, top={"currency": "USD"})
    usage = {"prompt_tokens": 1000, "completion_tokens": 100, "cost": {"total_cost": 0}}

    def break_off(turn):
        turn.open_stream(OPENING, delta(content="hi"), sse(chunk_of(usage=usage)))
        turn.die()

    provider.script = break_off
    gateway.ask(model="gpt-4o-mini", stream=True)
    assert gateway.admin("GET", "quotas/team").json()["budget"]["used"] == 0.00021


@sqlite_only
def test_a_picture_with_no_usage_is_not_free(serve, provider):
    gateway = serve({"budget": 0.000001}, top={"currency": "USD"})
    provider.script = lambda turn: turn.send({"data": [{"b64_json": "AAAA"}]})
    body = {"model": "gpt-image-1", "prompt": "a quince"}
    assert [gateway.post(body, path="/v1/images/generations").status_code for _ in range(2)] == [200, 429]


def test_parallel_calls_over_two_workers_never_pass_the_budget(launch, store, provider, tmp_path):
    plugins = {"keys": {"flags": {"team": {"budget": 23}}}}
    top = {"store": store.url, "admin_key": "root", "prices": {"priced": OUTPUT_ONLY}, "plugins": plugins}
    write_yaml(tmp_path / "gateway.yaml", config_for(provider, **top))
    gateway = launch("--workers", "2")
    gateway.use_key(gateway.new_key("team"))
    may_answer = threading.Event()
    provider.script = lambda turn: (may_answer.wait(20), turn.send(answer_of(5)))
    replies = []
    with ThreadPoolExecutor(24) as pool:
        for done in as_completed([pool.submit(gateway.ask, model="priced", max_tokens=5) for _ in range(24)]):
            replies.append(done.result())
            if len(replies) == 20:
                may_answer.set()
    assert [reply.status_code for reply in replies] == [429] * 20 + [200] * 4
    assert {error_of(reply)["code"] for reply in replies[:20]} == {"rate_limit_exceeded"}
    assert left(gateway) == "3"


def test_the_prompts_bound_covers_every_byte_that_a_model_reads():
    draw = random.Random(7)
    for _ in range(200):
        texts = ["".join(draw.choices("a é語🙂", k=draw.randrange(50))) for _ in range(3)]
        schema = {
            "properties": {texts[0]: {"enum": [1.5, None]}, "image_url": {"description": texts[1] * 200}}
        }
        body = {"messages": [{"role": "user", "content": texts[2]}], "response_format": schema}
        text = json.dumps(schema, ensure_ascii=False, separators=(",", ":")) + texts[2]
        assert len(text.encode()) <= sizes.most_prompt_tokens(body) <= len(text.encode()) + 100


@pytest.mark.parametrize("limit", [0, -1, "5", True, [5]])
def test_a_limit_that_is_no_positive_number_bounds_nothing(limit):
    assert sizes.output_limit({"max_tokens": limit, "max_completion_tokens": 5}) is None


@sqlite_only
@pytest.mark.parametrize("field", [{"models": ["priced", "dear"]}, {"Model": "dear"}])
def test_a_second_model_cannot_be_had_at_the_price_of_the_first(serve, provider, field):
    gateway = serve({"budget": 10})
    refused = gateway.ask(model="priced", max_tokens=5, **field)
    assert (refused.status_code, error_of(refused)["code"]) == (403, "model_not_priced")
    assert "dear" in error_of(refused)["message"]
    assert not provider.order
    assert gateway.ask(model="priced", models=["priced"]).status_code == 200
