"""Questions that share a key or a meaning only by how they are spelt."""

import sqlite3
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from gateway import ConfigError, create_app, dump_json, load_json
from support import wait_until
from support.gateway import config_for

TRUCK, SHEEP = "How much does a Ram cost?", "How much does a ram cost?"
TOOLS = [{"type": "function", "function": {"name": "price", "parameters": {"type": "object"}}}]


@pytest.fixture(autouse=True)
def echo(provider):
    provider.script = lambda turn: turn.say(turn.json["messages"][-1]["content"])


def served(gateway, text, **fields):
    reply = gateway.ask(text, **fields)
    return reply.headers["x-gateway-cache"], reply.json()["choices"][0]["message"]["content"]


@pytest.mark.parametrize("fields", [{}, {"tools": TOOLS}])
@pytest.mark.parametrize("semantic", [False, True])
def test_a_name_and_a_word_keep_their_own_answers(start, semantic, fields):
    gateway = start(plugins={"cache": {"semantic": semantic}})
    results = [served(gateway, text, **fields) for text in (TRUCK, SHEEP, TRUCK, SHEEP)]
    assert results == [("miss", TRUCK), ("miss", SHEEP), ("exact", TRUCK), ("exact", SHEEP)]
    served(gateway, "What is the weather in Nairobi?", **fields)
    assert served(gateway, "what is the weather in nairobi?", **fields)[0] == "exact"


def test_they_do_not_share_a_call_in_flight(start, provider):
    may_answer = threading.Event()

    def slowly(turn):
        may_answer.wait(10)
        turn.say(turn.json["messages"][-1]["content"])

    provider.script = slowly
    gateway = start(plugins={"cache": {}})
    with ThreadPoolExecutor() as pool:
        first = pool.submit(served, gateway, TRUCK)
        wait_until(lambda: provider.turns)
        second = pool.submit(served, gateway, SHEEP)
        threading.Timer(0.3, may_answer.set).start()
        assert [first.result(), second.result()] == [("miss", TRUCK), ("miss", SHEEP)]


def test_an_entry_without_its_question_is_served_only_where_case_cannot_matter(start, tmp_path):
    """That is how version 0.1 stored a call with tools."""
    path = tmp_path / "cache.db"
    gateway = start(store=f"sqlite:///{path}", admin_key="root", plugins={"cache": {}})
    for text in (TRUCK, "不要退款", "Is it raining in Oslo?"):
        served(gateway, text, tools=TOOLS)
    wait_until(lambda: gateway.admin("GET", "cache").json()["entries"] == 3)
    database = sqlite3.connect(path)
    with database:
        for number, body in database.execute("SELECT number, body FROM cache_bodies").fetchall():
            former = dump_json({**load_json(body), "texts": []})
            database.execute("UPDATE cache_bodies SET body = ? WHERE number = ?", (former, number))
    database.close()
    assert served(gateway, "Is it raining in Oslo?", tools=TOOLS)[0] == "exact"
    assert served(gateway, SHEEP, tools=TOOLS) == ("miss", SHEEP)
    assert served(gateway, "不 要退款", tools=TOOLS) == ("miss", "不 要退款")


def test_synonyms_are_found_however_far_apart_the_embedder_puts_them(start):
    gateway = start(plugins={"cache": {"semantic": True, "synonyms": [["zorblax", "quill"]]}})
    served(gateway, "What is Zorblax for?")
    assert served(gateway, "what is quill for") == ("semantic", "What is Zorblax for?")


@pytest.mark.parametrize(
    ("synonyms", "fault"),
    [
        ([["plan"]], "two words or more"),
        ([["plan", "tier"], ["Plan", "scheme"]], "'plan' is in two groups"),
        (["plan", "subscription"], "list"),
    ],
)
def test_a_fault_in_the_synonyms_is_named(provider, synonyms, fault):
    with pytest.raises(ConfigError, match=fault):
        create_app(config_for(provider, plugins={"cache": {"synonyms": synonyms}}))
