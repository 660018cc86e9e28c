import contextlib
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from promptway_plugins.memory import history
from support import DONE, STOP, assistant, completion, delta, failure, system, user, wait_until

every_store = pytest.mark.parametrize("store", ["sqlite", "redis", "cluster", "postgres"], indirect=True)
sqlite_only = pytest.mark.parametrize("store", ["sqlite"], indirect=True)


def calling(*ids):
    calls = [{"id": each, "type": "function", "function": {"name": "f", "arguments": "{}"}} for each in ids]
    return assistant(None, tool_calls=calls)


def result(call_id):
    return {"role": "tool", "tool_call_id": call_id, "content": "done"}


def said(*texts):
    return [message for text in texts for message in (user(text), assistant(text.upper()))]


@pytest.fixture
def serve(start, store, provider):
    """The provider answers in upper case, or with a tool call if the text starts with !."""

    def answer(turn):
        text = str(turn.json["messages"][-1]["content"])
        if text.startswith("!"):
            return turn.send(completion(None, tool_calls=calling(*text[1:])["tool_calls"]))
        return turn.say(text.upper())

    def serve(plugins=None, **config):
        provider.script = answer
        return start(admin_key="root", plugins={"memory": {"store": store.url, **config}, **(plugins or {})})

    return serve


@pytest.fixture
def send(provider):
    """Returns what reached the provider."""

    def send(gateway, *messages, name="c", **fields):
        messages = [user(message) if isinstance(message, str) else message for message in messages]
        reply = gateway.ask(messages=messages, headers={"x-conversation-id": name}, **fields)
        assert reply.is_success, reply.text
        return provider.last.json["messages"]

    return send


def stored(gateway, path="c"):
    return gateway.http.get(f"/v1/memory/{path}").json()["messages"]


@every_store
def test_turns_go_between_the_system_messages_and_the_new_ones(serve, send, provider):
    gateway = serve(turns=2)
    send(gateway, system("old"), "a")
    send(gateway, "b", stream=True)
    assert send(gateway, system("new"), "c") == [system("new"), *said("a", "b"), user("c")]
    gateway.ask("d", conversation_id="c")
    assert provider.last.json == {"model": "m", "messages": [*said("b", "c"), user("d")]}
    assert send(gateway, "x", name="other") == [user("x")]
    assert stored(gateway) == said("a", "b", "c", "d")
    assert [stored(gateway, f"c?last={n}") for n in (0, 2, 99)] == [[], said("d"), stored(gateway)]
    assert gateway.http.delete("/memory/c").is_success
    assert (stored(gateway), stored(gateway, "other")) == ([], said("x"))


@sqlite_only
def test_a_conversation_is_private_to_its_key(serve, send):
    gateway = serve({"keys": {"flags": {"team": {}}}})
    first, second = gateway.new_key("team"), gateway.new_key("team")
    send(gateway.use_key(first), "mine")
    assert send(gateway.use_key(second), "theirs") == [user("theirs")]
    gateway.http.delete("/v1/memory/c")
    assert stored(gateway.use_key(first)) == said("mine")


@sqlite_only
def test_ids(serve, provider):
    gateway = serve()
    gateway.ask("a", {"x-conversation-id": "é/中 1".encode()})
    gateway.ask("b", conversation_id="é/中 1")
    assert stored(gateway, "é%2F中 1") == said("a", "b")
    assert {gateway.ask(conversation_id=bad).status_code for bad in ("x" * 257, ["c"], True)} == {400}
    gateway.ask("c", conversation_id=None)
    assert provider.last.json == {"model": "m", "messages": [user("c")]}


@sqlite_only
def test_only_successes_are_saved(serve, provider):
    gateway = serve({"fallback": {"retry_delays": [], "answer": "sorry"}})
    for provider.script in (
        lambda turn: turn.send(failure(), 400),
        lambda turn: turn.send(failure(), 500),
        lambda turn: turn.stream(delta(content="cut")),
    ):
        gateway.ask(conversation_id="c", stream=True)
    for pieces in ([delta(content="left")], [delta(content="whole"), STOP]):
        provider.script = lambda turn, pieces=pieces: (turn.open_stream(*pieces), turn.hang())
        with gateway.chat(stream=True, extra_body={"conversation_id": "c"}) as stream:
            for _ in pieces:
                next(stream)
        assert provider.last.client_left.wait(10)
    assert wait_until(lambda: stored(gateway)) == [user("hi"), assistant("whole")]


@sqlite_only
def test_a_client_that_resends_its_history_gets_no_duplicates(serve, send):
    gateway = serve()
    assert send(gateway, *said("before"), "a") == [*said("before"), user("a")]
    echoed = [user("a"), assistant([{"type": "text", "text": "A"}], refusal=None)]
    assert send(gateway, *echoed, "b") == [*said("before"), *echoed, user("b")]
    assert send(gateway, *said("before", "a", "b"), "b") == [*said("before", "a", "b"), user("b")]
    assert send(gateway, "b") == [*said("before", "a", "b", "b"), user("b")]
    assert send(gateway, assistant("B"), "c") == [*said("before", "a", "b", "b", "b"), user("c")]
    assert send(gateway, *said("b"), "c")[-3:] == [*said("b"), user("c")]
    assert stored(gateway) == said("before", "a", "b", "b", "b", "c")


@sqlite_only
def test_examples_and_decorations_are_not_piled_up(serve, send):
    gateway = serve({"decorate": {"prepend": [user("first")], "append": [user("z")]}})
    send(gateway, *said("example"), "a")
    messages = send(gateway, *said("example"), "b")
    assert messages == [user("first"), *said("example"), user("a"), assistant("Z"), user("b"), user("z")]


@every_store
def test_a_tool_call_is_never_parted_from_its_results(serve, send):
    gateway = serve(turns=1)
    turn = [user("!12"), calling("1", "2"), result("1"), result("2"), assistant("DONE")]
    send(gateway, "!12")
    assert send(gateway, "meanwhile") == [user("!12"), user("meanwhile")]
    assert send(gateway, result("1"), result("2")) == turn[:-1]
    assert send(gateway, "next") == [*turn, user("next")]
    assert send(gateway, "last") == [*said("next"), user("last")]


@sqlite_only
def test_a_client_may_resend_just_the_tool_call(serve, send):
    gateway = serve()
    send(gateway, "a")
    send(gateway, "!1")
    whole = [*said("a"), user("!1"), calling("1"), result("1")]
    assert send(gateway, calling("1"), result("1")) == whole
    assert send(gateway, result("1")) == whole
    assert stored(gateway) == [*whole, assistant("DONE")]


@sqlite_only
def test_the_token_window_keeps_whole_turns(serve, send):
    gateway = serve(tokens=150)
    for text in ("a", "b" * 200, "c" * 200):
        send(gateway, text)
    assert send(gateway, "d") == [*said("c" * 200), user("d")]


@every_store
def test_unknown_fields_and_media_are_kept(serve, send, provider):
    gateway = serve()
    question = {**user([{"type": "image_url", "image_url": {"url": "x" * 1_200_000}}]), "name": "\0é"}
    signed = {"reasoning_content": "hm", "extra_content": {"google": {"thought_signature": "s"}}}
    provider.script = lambda turn: turn.stream(delta(content="a", refusal=None, **signed), STOP, DONE)
    send(gateway, question, stream=True)
    assert send(gateway, "b") == [question, assistant("a", **signed), user("b")]


@every_store
def test_parallel_calls_never_interleave(serve):
    gateway = serve()
    texts = [f"q{n}" for n in range(30)]
    with ThreadPoolExecutor(15) as pool:
        assert all(pool.map(lambda text: gateway.ask(text, conversation_id="c").is_success, texts))
    messages = stored(gateway)
    order = [message["content"] for message in messages[::2]]
    assert (sorted(order), messages) == (sorted(texts), said(*order))


@every_store
def test_what_is_stored_is_bounded(serve, send):
    gateway = serve(turns=1, max_turns=3, max_size="1kB")
    for text in "abcd":
        send(gateway, text)
    assert stored(gateway) == said("b", "c", "d")
    for text, expected in (("e" * 350, ["d", "e" * 350]), ("f" * 900, ["f" * 900]), ("g", ["g"])):
        send(gateway, text)
        assert stored(gateway) == said(*expected)


@every_store
def test_a_conversation_expires(serve, send):
    gateway = serve(ttl="500ms")
    send(gateway, "a")
    time.sleep(0.6)
    assert send(gateway, "b") == [user("b")]
    assert said("a")[0] not in stored(gateway)


@pytest.mark.parametrize(
    ("store", "table"), [("sqlite", "turns"), ("postgres", "promptway_turns")], indirect=["store"]
)
def test_expired_conversations_are_deleted(serve, send, store, table, monkeypatch):
    monkeypatch.setattr(history, "_SWEEP_SECONDS", 0.1)
    send(serve(ttl="100ms"), "a")
    wait_until(lambda: store.run(f"SELECT count(*) FROM {table}") == [(0,)])


@every_store
def test_a_tool_loop_longer_than_the_bounds_stays_whole(serve, send, provider):
    gateway = serve(turns=1, max_turns=2, max_size="200")
    expected = [user("!1")]
    send(gateway, "!1")
    for number in range(1, 6):
        expected += [calling(str(number)), {**result(str(number)), "content": f"!{number + 1}"}]
        assert send(gateway, expected[-1]) == expected


@sqlite_only
def test_a_templates_own_messages_are_not_the_callers(serve, send, provider):
    rules = {"name": "rules", "template": {"model": "m", "messages": [user("RULES")]}}
    examples = {"name": "ask", "template": {"model": "m", "messages": [*said("example"), user("{{q}}")]}}
    gateway = serve({"templates": [rules, examples]})
    send(gateway, "!1", model="template/rules")
    loop = [user("!1"), calling("1"), result("1")]
    assert send(gateway, result("1"), model="template/rules") == [user("RULES"), *loop]
    assert stored(gateway) == [*loop, assistant("DONE")]
    for _ in range(2):
        messages = send(gateway, name="d", model="template/ask", properties={"q": "go"})
    assert messages == [*said("example", "go"), user("go")]
    send(gateway, name="e", model="template/ask", properties={"q": "!1"})
    assert send(gateway, result("1"), name="e", model="template/ask", properties={"q": "!1"})[2:] == loop


@sqlite_only
def test_a_resent_history_is_known_with_trimmed_answers_and_interleaved_instructions(serve, send):
    gateway, history = serve(), []
    for text in "abc":
        history += [user(text), system("be brief")]
        assert send(gateway, *history) == history
        history.append(assistant("trimmed"))
    assert [message["content"] for message in stored(gateway)[::2]] == ["a", "b", "c"]


@pytest.mark.parametrize("store", ["redis"], indirect=True)
def test_a_save_that_timed_out_is_taken_back(serve, send, store, provider, cleanup):
    gateway = serve()
    send(gateway, "a")
    answer = provider.script
    with contextlib.ExitStack() as outage:
        provider.script = lambda turn: (outage.enter_context(store.frozen()), answer(turn))
        assert gateway.ask("b", conversation_id="c").status_code == 503
    provider.script = answer
    wait_until(lambda: gateway.ask("b", conversation_id="c").is_success)
    assert stored(gateway) == said("a", "b")


TOPICS = ["My dog is a brown terrier called Rex", "The invoice is due on Friday", "I am flying to Rome"]


@every_store
def test_search_by_meaning(serve, send):
    gateway = serve(semantic=True)
    for text in TOPICS:
        send(gateway, text)

    def search(name="c", **fields):
        reply = gateway.post({"query": "what breed is my puppy", **fields}, path=f"/v1/memory/{name}/search")
        return reply.json()["matches"]

    (best,) = search(top_k=1)
    assert best["message"] == user(TOPICS[0])
    scores = [match["similarity"] for match in search(threshold=-1, top_k=99)]
    assert (len(scores), scores) == (6, sorted(scores, reverse=True))
    assert search(threshold=0.99) == search("other") == []
    gateway.http.delete("/v1/memory/c")
    assert search(threshold=-1) == []


@pytest.mark.parametrize(
    ("store", "table"),
    [("sqlite", "message_vectors"), ("postgres", "promptway_message_vectors")],
    indirect=["store"],
)
def test_vectors_are_made_in_the_background_and_go_with_their_turns(serve, send, store, table):
    gateway = serve(semantic=True, turns=1, max_turns=1)
    held = set()
    for text in TOPICS:
        send(gateway, text)
        wait_until(
            lambda before=held: (
                len(ids := set(store.run(f"SELECT id FROM {table}"))) == 2 and not ids & before
            )
        )
        held = set(store.run(f"SELECT id FROM {table}"))
    gateway.http.delete("/v1/memory/c")
    assert store.run(f"SELECT id FROM {table}") == []


@every_store
def test_recall_adds_a_relevant_older_turn_in_its_place(serve, send):
    gateway = serve(turns=1, recall=2)
    for text in TOPICS:
        send(gateway, text)
    assert send(gateway, "What breed is my dog?") == [
        *said(TOPICS[0], TOPICS[2]),
        user("What breed is my dog?"),
    ]


@sqlite_only
def test_a_message_that_the_embedder_refuses_spoils_no_other(serve, send, provider):
    def embed(turn):
        texts = turn.json["input"]
        return (
            turn.send(failure(), 400)
            if "bad" in texts
            else turn.send({"data": [{"embedding": [1]}] * len(texts)})
        )

    gateway = serve(semantic=True, embedder="c/e")
    provider.by_provider(c=embed)
    for text in ("bad", "good"):
        gateway.ask(text, conversation_id="c")
    matches = gateway.post({"query": "q"}, path="/v1/memory/c/search").json()["matches"]
    assert {match["message"]["content"] for match in matches} == {"good", "a"}
