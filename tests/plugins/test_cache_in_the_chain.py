"""The cache beside the filters that change a call, send it again, or say whose it is."""

import json
import sqlite3
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from support import DONE, assistant, bearer, failure, sse, system, user, wait_until
from support.library import SECRET, token

ASKED, REWORDED = "How do I reset my password?", "How can I reset my password?"
CARD = "4111111111111111"
REDACT = {"pattern": r"\d{16}", "replacement": "[card]", "regex": True}
LONG = [user("old"), assistant("turn"), user(ASKED)]


def answer(turn):
    """Says how many messages it was sent. Provider c is an embedder."""
    if turn.provider == "c":
        return turn.send({"data": [{"embedding": [3, 4]}], "usage": {"prompt_tokens": 4, "total_tokens": 4}})
    return turn.say(f"saw {len(turn.json['messages'])}")


@pytest.fixture
def serve(start, provider, tmp_path):
    """`own` is the body of the `handle` of a plugin that stands before the cache."""
    provider.script = answer

    def serve(cache=None, own=None, **plugins):
        if own:
            lines = "".join(f"        {line}\n" for line in own)
            head = "from gateway import *\nclass Own(Plugin):\n    async def handle(self, call, proceed):\n"
            (tmp_path / "own.py").write_text(head + lines)
            plugins["own.py"] = {}
        cache = {"semantic": True, "embedder": "c/small", **(cache or {})}
        return start(admin_key="root", store="sqlite:///cache.db", plugins={"cache": cache, **plugins})

    return serve


def verdict(reply):
    return reply.headers["x-gateway-cache"]


def template(*messages):
    return [{"name": "t", "template": {"model": "m", "messages": list(messages)}}]


def call_template(gateway, **properties):
    return gateway.post({"model": "template/t", "properties": properties})


def statistics(gateway):
    counts = gateway.admin("GET", "cache").json()
    return {name: counts[name] for name in ("entries", "hits", "miss", "bypass") if counts[name]}


def in_store(tmp_path, statement, *values):
    database = sqlite3.connect(tmp_path / "cache.db")
    with database:
        rows = database.execute(statement, values).fetchall()
    database.close()
    return rows


# The question


def test_keys_and_contexts_are_those_of_the_first_release(serve, tmp_path):
    templates = template(system("You help with {{product}}."), user("Q: {{q}} Thanks."))
    gateway = serve(templates=templates, decorate={"append": [system("Be brief.")]})
    gateway.ask(ASKED)
    gateway.ask(messages=LONG, temperature=0, headers={"openai-beta": "x"})
    gateway.ask([{"type": "image_url"}, {"type": "text", "text": ASKED}], tools=[{}])
    call_template(gateway, q=ASKED, product="Mail")
    rows = in_store(tmp_path, "SELECT key, body FROM cache_entries JOIN cache_bodies USING (number)")
    assert {key: json.loads(body)["context"] for key, body in rows} == {
        "d80570502b119e680725cd2d93122a5e": "08d5e7d4df682aa2ecb9d9829bd27a6a",
        "893f7c3427d8da47e968337310991706": "70ea886627ed1b2f3073d0817b306deb",
        "f9625ebd0d4587b5f01c4985473b0894": "6134f09d0e65044182e6fe479f6113b7",
        "511ab192f4994d5a963c658fbb9701d0": "714d0e367e3ffbd5ee777ca17743d0d3",
    }


def test_an_answer_that_the_first_release_stored_after_a_prefill_still_hits(serve, tmp_path):
    gateway, messages = serve(), [user(ASKED), assistant("First,")]
    gateway.ask(messages=messages)
    in_store(tmp_path, "UPDATE cache_entries SET key = ?", "5da9000eed86e7e662039edf3ef39dc1")
    assert verdict(gateway.ask(messages=messages)) == "exact"


def test_the_question_stands_before_a_prefill_and_the_operators_messages(serve):
    gateway = serve(decorate={"append": [user("Keep it short.")]})
    asked = [(ASKED, "First,"), (REWORDED, "First,"), (ASKED, "Sadly,"), ("What is a heap?", "First,")]
    replies = [gateway.ask(messages=[user(text), assistant(prefill)]) for text, prefill in asked]
    assert list(map(verdict, replies)) == ["miss", "semantic", "miss", "miss"]


def test_very_many_properties_hide_no_difference(serve):
    gateway = serve(templates=template(user("{{q}}")))
    unused = {
        f"p{number}": f"some words that are longer than the question {number}" for number in range(4000)
    }
    replies = [call_template(gateway, q=text, **unused) for text in (ASKED, ASKED, "What is a heap?")]
    assert list(map(verdict, replies)) == ["miss", "exact", "miss"]


# Redaction

OWN_REDACTION = [
    "for message in call.messages():",
    f"    message.fields['content'] = message.fields['content'].replace('{CARD}', '[card]')",
    "return await proceed(call)",
]


@pytest.mark.parametrize(
    "plugins",
    [
        {"decorate": {"replace": [REDACT]}},
        {"decorate": {"replace": [{**REDACT, "on_role": "user"}]}},
        {"own": OWN_REDACTION},
    ],
)
@pytest.mark.parametrize("topic", ["cards", "all about our cards"])
def test_redacted_text_is_not_embedded_stored_or_shown(serve, provider, tmp_path, plugins, topic):
    gateway = serve(templates=template(system("Topic: {{topic}}"), user("{{q}}")), **plugins)
    for opening in ("How do I", "How can I", "How do I"):
        question = f"{opening} unblock the card {CARD} today?"
        last = call_template(gateway, q=question, topic=topic, unused=f"my card is {CARD}")
    assert verdict(last) == "exact"
    assert ("c" in provider.order) == (topic != "cards")  # only a wordy property is embedded
    places = [turn.raw.decode() for turn in provider.turns]
    places += [gateway.admin("GET", f"cache/{page}").text for page in ("entries", "matches")]
    places.append(repr(in_store(tmp_path, "SELECT body FROM cache_bodies")))
    assert [place for place in places if CARD in place] == []


@pytest.mark.parametrize("text", [f"{ASKED}\n", f"My card is {CARD}. {ASKED}"], ids=["trimmed", "redacted"])
def test_a_prompt_whose_wordy_property_was_rewritten_is_matched_only_exactly(serve, text):
    (jinja,) = template(user("Using the {{lib}} library, help with this: {{text|trim}}"))
    gateway = serve(templates=[{**jinja, "syntax": "jinja"}], decorate={"replace": [REDACT]})
    names = ["image", "picture", "react", "React", "image"]
    replies = [call_template(gateway, lib=name, text=text) for name in names]
    assert list(map(verdict, replies)) == ["miss", "miss", "miss", "miss", "exact"]


# Who pays, and who shares


def test_the_embedders_tokens_are_in_the_callers_books(serve, caplog):
    caplog.set_level("INFO", "promptway")
    gateway = serve(keys={"flags": {"app": {"token_quota": 1000}}})
    gateway.use_key(gateway.new_key("app"))
    assert [verdict(gateway.ask(text)) for text in (ASKED, REWORDED, ASKED)] == ["miss", "semantic", "exact"]
    spent = 10 + 4 + 4
    (key,) = gateway.admin("GET", "keys").json()["data"]
    assert (key["calls"], key["tokens"]) == (1, spent)
    rows = gateway.admin("GET", "usage?by=flag").json()["data"]
    assert [(row["flag"], row["input_tokens"] + row["output_tokens"]) for row in rows] == [("app", spent)]
    logged = [record.fields for record in caplog.records if getattr(record, "fields", {}).get("attempts")]
    assert {line["caller"] for line in logged} == {key["id"]}
    assert sum(line["input_tokens"] + line["output_tokens"] for line in logged) == spent


@pytest.mark.parametrize(
    ("scope", "answers"),
    [("key", [1, 2, 3, 4, 5, 6]), ("flag", [1, 1, 1, 1, 1, 2]), ("global", [1, 1, 1, 1, 1, 1])],
)
def test_answers_stay_in_their_scope_through_sign_in_and_rotation(serve, provider, scope, answers):
    provider.script = lambda turn: turn.say(str(len(provider.turns)))
    flags = {"flags": {"a": {}, "b": {}}}
    gateway = serve({"scope": scope, "semantic": False}, keys=flags, library={"jwt_secret": SECRET})
    first, second, other = (gateway.new_key(flag) for flag in "aab")

    def answer_for(key, name=None):
        headers = {"x-ai-proxy-key": key, **(bearer(token(name)) if name else {})}
        return int(gateway.ask(ASKED, headers).json()["choices"][0]["message"]["content"])

    callers = [(first,), (first, "kim"), (first, "lee"), (second,), (second, "kim"), (other, "kim")]
    assert [answer_for(*caller) for caller in callers] == answers
    rotated = gateway.admin("POST", f"keys/{first}/rotate").json()["key"]
    assert [answer_for(rotated, name) for name in (None, "kim", "lee")] == answers[:3]


# A call that is sent again

SHORTEN = "call.set_messages(call.messages()[-1:])"
RETRY_SHORTER = [
    "reply = await (await proceed(call)).first_content()",
    "if reply.status < 400: return reply",
    SHORTEN,
    "return await proceed(call)",
]


def overflowing(turn):
    if len(turn.json.get("messages", ())) < 2:
        return answer(turn)
    error = failure("too long", code="context_length_exceeded")
    return turn.stream(sse(error), DONE) if turn.json.get("stream") else turn.send(error, 400)


@pytest.mark.parametrize("stream", [False, True])
def test_after_an_overflow_the_answer_belongs_to_the_shorter_chat(serve, provider, stream):
    gateway = serve(own=RETRY_SHORTER)
    provider.script = overflowing
    assert "saw 1" in gateway.ask(messages=LONG, stream=stream).text
    assert provider.order == "caa"
    assert statistics(gateway) == {"entries": 1, "miss": 1}
    again = gateway.ask(messages=LONG, stream=stream)
    assert (verdict(again), again.headers["x-gateway-attempts"]) == ("exact", "1")
    assert statistics(gateway) == {"entries": 1, "miss": 1, "hits": 1}
    provider.script = answer
    assert "saw 3" in gateway.ask(messages=LONG).text


@pytest.mark.parametrize("stream", [False, True])
def test_memory_drops_turns_and_the_cache_follows(serve, provider, stream):
    gateway = serve(memory={})
    for name in "12":
        gateway.ask("old", conversation_id=name)
    provider.script = overflowing
    assert "saw 1" in gateway.ask(ASKED, conversation_id="1", stream=stream).text
    assert verdict(gateway.ask(ASKED)) == "exact"
    provider.script = answer
    assert "saw 3" in gateway.ask(ASKED, conversation_id="2").text


@pytest.mark.parametrize("stream", [False, True])
@pytest.mark.parametrize("kept", ["first", "second"])
def test_of_two_answers_neither_is_stored_under_the_others_question(serve, stream, kept):
    gateway = serve(
        own=[
            "first = await proceed(call)",
            "if 'x-twice' not in call.headers: return first",
            SHORTEN,
            "second = await proceed(call)",
            f"return {kept}",
        ]
    )
    gateway.ask(messages=LONG, stream=stream, headers={"x-twice": "1"})
    assert "saw 3" in gateway.ask(messages=LONG).text
    assert "saw 1" in gateway.ask(ASKED).text


@pytest.mark.parametrize(
    "own",
    [
        ["await proceed(call)", "return await proceed(call)"],
        ["import asyncio", "return (await asyncio.gather(proceed(call), proceed(call)))[1]"],
    ],
)
def test_a_call_does_not_wait_for_itself(serve, own):
    gateway = serve(own=own)
    assert [verdict(gateway.ask(ASKED)) for _ in range(2)] == ["miss", "exact"]
    assert statistics(gateway) == {"entries": 1, "miss": 1, "hits": 1}


def test_those_who_wait_never_get_the_answer_to_a_shorter_chat(serve, provider, tmp_path):
    note_arrival = f"with open({str(tmp_path / 'arrivals')!r}, 'a') as file: file.write('.')"
    gateway, go_on = serve({"semantic": False}, own=[note_arrival, *RETRY_SHORTER]), threading.Event()

    def script(turn):
        go_on.wait(20)
        return overflowing(turn) if turn is provider.turns[0] else answer(turn)

    provider.script = script
    with ThreadPoolExecutor(4) as pool:
        leader = pool.submit(gateway.ask, messages=LONG)
        wait_until(lambda: provider.turns)
        others = [pool.submit(gateway.ask, messages=LONG) for _ in range(3)]
        wait_until(lambda: (tmp_path / "arrivals").stat().st_size == 4)
        go_on.set()
    assert "saw 1" in leader.result().text
    assert all("saw 3" in other.result().text for other in others)


@pytest.mark.parametrize("stream", [False, True])
@pytest.mark.parametrize("status", [200, 400])
@pytest.mark.parametrize(
    "ending", ["return Reply.from_text(call, 'canned')", "raise GatewayError(403, 'canned')"]
)
def test_what_a_filter_says_in_place_of_the_answer_is_not_stored(serve, provider, stream, status, ending):
    own = ["reply = await proceed(call)", "if 'x-refuse' not in call.headers: return reply", ending]
    gateway = serve({"semantic": False}, own=own)
    provider.script = answer if status == 200 else lambda turn: turn.send(failure(), status)
    assert "canned" in gateway.ask(ASKED, {"x-refuse": "1"}, stream=stream).text
    provider.script = answer
    assert "saw 1" in gateway.ask(ASKED).text


def test_a_backups_lesser_answer_is_not_kept(start, provider):
    profiles = [{"providers": "b", "json_output": {"best": "text"}, "fields": {"seed": "drop"}}]
    gateway = start(profiles=profiles, plugins={"cache": {}, "fallback": {"retry_delays": []}})
    provider.by_provider(a=lambda turn: turn.send({"error": {"message": "down"}}, 503))
    for fields, verdict in (({"response_format": {"type": "json_object"}}, "miss"), ({"seed": 1}, "exact")):
        assert "x-gateway-adapted" in gateway.ask(model="pair", **fields).headers
        assert gateway.ask(model="pair", **fields).headers["x-gateway-cache"] == verdict


def test_a_hit_that_then_fails_is_an_error_in_usage(serve, provider):
    own = [
        "reply = await proceed(call)",
        "if call.reply_headers['x-gateway-cache'] == 'exact':",
        "    raise GatewayError(403, 'Withheld.')",
        "return reply",
    ]
    gateway = serve({"semantic": False}, own)
    assert [gateway.ask().status_code for _ in range(2)] == [200, 403]
    total = gateway.admin("GET", "usage").json()["total"]
    assert (total["calls"], total["errors"], len(provider.turns)) == (2, 1, 1)
