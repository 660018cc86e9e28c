import base64
import json
import random
import struct
import time
import zlib

import pytest

from promptway_plugins.cache.sqlite import SqliteEntries
from support import bearer, failure

every_store = pytest.mark.parametrize("store", ["sqlite", "redis", "cluster", "postgres"], indirect=True)
pytestmark = pytest.mark.usefixtures("embedder")


def vector_of(given, model="m", size=3):
    """With few digits, as providers write them, so that no float of 32 bits equals one."""
    numbers = random.Random(zlib.crc32(json.dumps([given, model]).encode()))
    return [round(numbers.uniform(-1, 1), 7) for _ in range(size)]


def answer_to(body):
    given = body["input"]
    inputs = [given] if isinstance(given, str) or isinstance(given[0], int) else given
    data = []
    for index, each in enumerate(inputs):
        vector = vector_of(each, body["model"], body.get("dimensions", 3))
        if body.get("encoding_format") == "base64":
            vector = base64.b64encode(struct.pack(f"<{len(vector)}f", *vector)).decode()
        data.append({"object": "embedding", "index": index, "embedding": vector})
    usage = {"prompt_tokens": 5 * len(inputs), "total_tokens": 5 * len(inputs)}
    return {"object": "list", "data": data, "model": body["model"], "usage": usage}


def embed(turn):
    if not turn.path.endswith("/embeddings"):
        return turn.say()
    given = turn.json.get("input")
    if not given or not isinstance(given, str | list) or "" in list(given):
        return turn.send(failure("invalid input"), 400)
    return turn.send(answer_to(turn.json))


def altered(change):
    def script(turn):
        answer = answer_to(turn.json)
        change(answer)
        turn.send(answer)

    return script


@pytest.fixture
def embedder(provider):
    provider.script = embed


@pytest.fixture
def serve(start):
    def serve(plugins=None, top=None, **config):
        plugins = {"cache": {"embeddings": True, **config}, **(plugins or {})}
        return start(admin_key="root", plugins=plugins, **(top or {}))

    return serve


def post(gateway, given, headers=None, **fields):
    return gateway.post({"model": "m", "input": given, **fields}, headers, path="/v1/embeddings")


def verdict(gateway, given, headers=None, **fields):
    return post(gateway, given, headers, **fields).headers["x-gateway-cache"]


def expected(given, model="m", **fields):
    return answer_to({"model": model, "input": given, **fields})["data"]


def statistics(gateway):
    return gateway.admin("GET", "cache").json()


def test_it_is_off_by_default(start):
    gateway = start(plugins={"cache": {}})
    assert [verdict(gateway, "a"), verdict(gateway, "a")] == ["bypass", "bypass"]


@every_store
@pytest.mark.parametrize("encoding", ["float", "base64"])
def test_a_batch_sends_only_what_is_new(serve, store, provider, encoding):
    gateway = serve(store=store.url)
    batches = [["a", "b"], ["c", "b", "c", "a", "d"], ["d", "a", "d"]]
    replies = [post(gateway, batch, encoding_format=encoding) for batch in batches]
    assert [turn.json["input"] for turn in provider.turns] == [["a", "b"], ["c", "d"]]
    assert [reply.headers["x-gateway-cache"] for reply in replies] == ["miss", "miss", "exact"]
    for batch, reply, tokens in zip(batches, replies, [10, 10, 0], strict=True):
        usage = {"prompt_tokens": tokens, "total_tokens": tokens}
        data = expected(batch, encoding_format=encoding)
        assert reply.json() == {"object": "list", "data": data, "model": "m", "usage": usage}
        assert reply.headers["x-gateway-target"] == "a/m"

    assert {"entries": 4, "exact": 1, "miss": 2, "tokens_saved": 30}.items() <= statistics(gateway).items()
    favourite = gateway.admin("GET", "cache/entries").json()["data"][0]
    assert favourite == {"hits": 2, "text": "a", "target": "a/m", "tokens": 5}
    assert gateway.admin("DELETE", "cache").json() == {"deleted": 4}
    assert (statistics(gateway)["size"], verdict(gateway, "a", encoding_format=encoding)) == (0, "miss")


def test_the_sdk_gets_the_same_from_the_cache(serve, provider):
    create = serve().sdk.embeddings.create
    first = create(model="m", input=["a", "b"])
    second = create(model="m", input=["b", "c", "a"])
    assert [second.data[2].embedding, second.data[0].embedding] == [each.embedding for each in first.data]
    assert create(model="m", input="c").data[0].embedding == second.data[1].embedding
    assert len(provider.turns) == 2


def test_token_arrays_are_inputs_and_never_texts(serve, provider):
    gateway = serve()
    assert [verdict(gateway, given) for given in ([1, 2], [[1, 2]], "[1,2]")] == ["miss", "exact", "miss"]
    assert post(gateway, [[2], [1, 2]]).json()["data"] == expected([[2], [1, 2]])
    assert provider.last.json["input"] == [[2]]


def test_random_batches_get_what_the_provider_would_give(serve, provider):
    gateway, chance = serve(), random.Random(1)
    provider.script = altered(lambda answer: chance.shuffle(answer["data"]))
    texts = [f'"{number}"\n\u00e9' for number in range(60)] + ["A", "a", "a ", "\ud83d"]
    for _ in range(30):
        batch = chance.choices(texts, k=chance.randint(1, 12))
        body = json.dumps({"model": "m", "input": batch})
        assert gateway.http.post("/v1/embeddings", content=body).json()["data"] == expected(batch)
    sent = [text for turn in provider.turns for text in turn.json["input"]]
    assert len(sent) == len(set(sent))


def test_whatever_can_change_a_vector_is_in_the_key(serve):
    gateway = serve()
    others = [{}, {"model": "n"}, {"dimensions": 2}, {"encoding_format": "base64"}, {"input_type": "query"}]
    assert {verdict(gateway, "a", **fields) for fields in others} == {"miss"}
    assert verdict(gateway, "a", {"x-beta": "on"}) == "miss"
    assert verdict(gateway, ["a"], user="kim", encoding_format="float") == "exact"


@pytest.mark.parametrize(
    ("scope", "verdicts"),
    [("key", ["miss", "miss"]), ("flag", ["exact", "miss"]), ("global", ["exact", "exact"])],
)
def test_the_scope_is_that_of_answers(serve, scope, verdicts):
    gateway = serve({"keys": {"flags": {"f": {}, "g": {}}}}, scope=scope)
    seen = [verdict(gateway, "a", bearer(gateway.new_key(flag))) for flag in "ffg"]
    assert seen == ["miss", *verdicts]


@pytest.mark.parametrize(
    "fields",
    [
        {"input": None},
        {"input": []},
        {"input": ["a", [1]]},
        {"input": [{"image": "x"}]},
        {"input": ["a"] * 2049},
        {"input": ["a", "a"], "late_chunking": True},
    ],
)
def test_other_calls_go_as_they_came(serve, provider, fields):
    gateway = serve()
    reply = gateway.post({"model": "m", **fields}, path="/v1/embeddings")
    assert (reply.headers["x-gateway-cache"], provider.last.json) == ("bypass", {"model": "m", **fields})
    assert statistics(gateway)["entries"] == 0


def test_a_backup_is_asked_for_all_that_it_has_not_made_itself(serve, provider):
    gateway = serve({"fallback": {"retry_delays": []}})
    post(gateway, ["a", "b"], model="pair")
    provider.by_provider(a=lambda turn: turn.send(failure("down"), 500), b=embed)
    assert post(gateway, ["a", "c"], model="pair").json()["data"] == expected(["a", "c"], "second")
    assert [turn.json["input"] for turn in provider.turns[1:]] == [["c"], ["a", "c"]]
    assert post(gateway, ["b", "a"], model="pair").json()["data"] == expected(["b", "a"], "first")

    reply = post(gateway, ["c", "a"], model="pair")
    assert reply.json()["data"] == expected(["c", "a"], "second")
    assert (reply.headers["x-gateway-target"], reply.headers["x-gateway-cache"]) == ("b/second", "miss")
    assert provider.order == "aaba"
    provider.script = embed
    assert post(gateway, ["c", "a"], model="pair").json()["data"] == expected(["c", "a"], "first")


@pytest.mark.parametrize("plugins", [{}, {"fallback": {}}])
def test_a_weighted_group_never_mixes_its_members(serve, plugins):
    gateway = serve(plugins, {"models": {"m": [{"a/first": 1, "b/second": 1}]}})
    models = set()
    for number in range(16):
        batch = ["a", str(number)]
        reply = post(gateway, batch, user=f"user-{number}")
        model = reply.headers["x-gateway-target"].partition("/")[2]
        assert reply.json()["data"] == expected(batch, model)
        models.add(model)
    assert models == {"first", "second"}


def test_a_new_model_behind_the_target_replaces_the_old_vectors(serve, provider):
    gateway = serve()
    post(gateway, ["a", "old"])
    provider.script = lambda turn: turn.send(answer_to({**turn.json, "model": "v2"}))
    assert post(gateway, ["a", "b"]).json()["data"] == expected(["a", "b"], "v2")
    assert post(gateway, ["old", "a"]).json()["data"] == expected(["old", "a"], "v2")
    assert [turn.json["input"] for turn in provider.turns[1:]] == [["b"], ["a", "b"], ["old"]]


@pytest.mark.parametrize(
    "change",
    [
        lambda answer: answer["data"].pop(),
        lambda answer: answer["data"].append(answer["data"][0]),
        lambda answer: answer.update(data="none"),
        lambda answer: answer["data"][1].update(index=0),
        lambda answer: answer["data"][1].update(index="1"),
        lambda answer: answer["data"][1].update(embedding=[]),
        lambda answer: answer["data"][1].update(embedding=[0.5]),
        lambda answer: answer["data"][1].update(embedding=[0.5, None, 0.5]),
        lambda answer: [item.update(embedding="no base64!") for item in answer["data"]],
    ],
)
def test_a_malformed_answer_passes_through_for_the_whole_batch(serve, provider, change):
    gateway = serve()
    post(gateway, "a")
    provider.script = altered(change)
    for batch in (["b", "c"], ["a", "b", "c"]):
        answer = answer_to({"model": "m", "input": batch})
        change(answer)
        assert post(gateway, batch).json() == answer
    assert {"entries": 1, "tokens_saved": 0}.items() <= statistics(gateway).items()


def test_an_error_passes_through(serve):
    gateway = serve()
    post(gateway, "a")
    reply = post(gateway, ["a", "b", ""])
    assert (reply.status_code, reply.json()["error"]["message"]) == (400, "invalid input")
    assert {"entries": 1, "miss": 2, "tokens_saved": 0}.items() <= statistics(gateway).items()


@pytest.mark.parametrize("reports_usage", [True, False])
def test_only_what_was_sent_is_charged(serve, provider, reports_usage):
    if not reports_usage:
        provider.script = altered(lambda answer: answer.pop("usage"))
    gateway = serve({"keys": {"flags": {"f": {"token_quota": 10**6}}}})
    gateway.use_key(gateway.new_key("f"))

    def total():
        return gateway.admin("GET", "usage").json()["data"][0]

    post(gateway, "long " * 800)
    first = total()["input_tokens"]
    post(gateway, ["long " * 800, "b"])
    second = total()["input_tokens"]
    assert 0 < second - first <= 5
    assert verdict(gateway, "long " * 800) == "exact"
    saved = 5 if reports_usage else 1000
    assert {"input_tokens": second, "cache_hits": 1, "saved_tokens": saved}.items() <= total().items()
    assert statistics(gateway)["tokens_saved"] == 2 * saved


def test_cache_control(serve, provider):
    gateway = serve()
    assert verdict(gateway, "a", {"cache-control": "no-store"}) == "bypass"
    assert verdict(gateway, "a") == "miss"
    assert verdict(gateway, ["a", "b", "b"], {"cache-control": "no-cache"}) == "bypass"
    assert provider.last.json["input"] == ["a", "b", "b"]
    assert verdict(gateway, "b") == "exact"


def test_shadow_counts_and_serves_nothing(serve, provider):
    gateway = serve(shadow=True)
    batches = [["a"], ["a", "b", "b"], ["b", "a"]]
    assert {verdict(gateway, batch) for batch in batches} == {"miss"}
    assert [turn.json["input"] for turn in provider.turns] == batches
    counts = statistics(gateway)
    assert (counts["tokens_saved"], counts["shadow"]["exact"], counts["shadow"]["tokens_saved"]) == (0, 1, 20)


def test_a_shorter_ttl_applies_at_once(serve):
    post(serve(), "a")
    time.sleep(0.02)
    assert [verdict(serve(), "a"), verdict(serve(ttl=0.01), "a")] == ["exact", "miss"]


@every_store
@pytest.mark.parametrize("bound", [{"max_entries": 40}, {"max_size": 10_000}])
def test_vectors_evict_one_another_and_never_an_answer(serve, store, bound):
    gateway = serve(store=store.url, **bound)
    gateway.ask()
    post(gateway, "old")
    batch = [str(number) for number in range(300)]
    assert post(gateway, batch).json()["data"] == expected(batch)
    counts = statistics(gateway)
    assert 30 < counts["entries"] <= bound.get("max_entries", 300)
    assert counts["size"] <= bound.get("max_size", 10**6)
    assert gateway.ask().headers["x-gateway-cache"] == "exact"
    assert [verdict(gateway, "old"), verdict(gateway, "old")] == ["miss", "exact"]
    assert gateway.ask("another").is_success
    assert gateway.ask("another").headers["x-gateway-cache"] == "exact"
    assert len(gateway.admin("GET", "cache/entries").json()["data"]) > 30


def test_the_largest_batch_takes_few_round_trips(serve, monkeypatch):
    trips = []

    def counted(method):
        async def count(*arguments):
            trips.append(method.__name__)
            return await method(*arguments)

        return count

    for method in (SqliteEntries.get, SqliteEntries.put_many):
        monkeypatch.setattr(SqliteEntries, method.__name__, counted(method))
    gateway, batch = serve(), [str(number) for number in range(2048)]
    assert verdict(gateway, batch) == "miss"
    assert trips == ["get"] * 16 + ["put_many"] * 16
    assert post(gateway, batch).json()["data"] == expected(batch)


@pytest.mark.parametrize("store", ["redis"], indirect=True)
def test_a_store_outage_is_a_miss(serve, store):
    gateway = serve(store=store.url)
    post(gateway, "a")
    with store.stopped():
        reply = post(gateway, ["a", "b"])
    assert (reply.headers["x-gateway-cache"], reply.json()["data"]) == ("miss", expected(["a", "b"]))


def cloud(turn):
    body = turn.json
    if "requests" in body:
        texts = [request["content"]["parts"][0]["text"] for request in body["requests"]]
        return turn.send({"embeddings": [{"values": vector_of(text)} for text in texts]})
    if "instances" in body:
        found = [{"values": vector_of(instance["content"])} for instance in body["instances"]]
        return turn.send({"predictions": [{"embeddings": each} for each in found]})
    return turn.send({"embedding": vector_of(body["inputText"]), "inputTextTokenCount": 2})


@pytest.mark.parametrize("encoding", ["float", "base64"])
@pytest.mark.parametrize(
    "target",
    ["gemini/gemini-embedding-001", "vertex/text-embedding-005", "bedrock/amazon.titan-embed-text-v2:0"],
)
def test_the_clouds(serve, provider, target, encoding):
    provider.script = cloud
    kind = target.partition("/")[0]
    providers = {kind: {"kind": kind, "base_url": f"{provider.url}/{kind}", "api_key": "the-api-key"}}
    gateway = serve(top={"providers": providers, "models": {"m": target}})
    post(gateway, "first", encoding_format=encoding)
    batch = ["second", "first", "second"]
    replies = [post(gateway, batch, encoding_format=encoding) for _ in range(2)]
    assert [reply.json()["data"] for reply in replies] == [expected(batch, encoding_format=encoding)] * 2
    assert [reply.headers["x-gateway-target"] for reply in replies] == [target] * 2
    assert (len(provider.turns), provider.last.raw.count(b"second"), b"first" in provider.last.raw) == (
        2,
        1,
        False,
    )


@pytest.mark.parametrize("scope", ["flag", "global"])
def test_explain_shows_what_would_be_sent_and_leaves_no_trace(serve, provider, scope):
    gateway = serve(scope=scope)
    post(gateway, "a")
    before = statistics(gateway)

    def explain(given):
        call = {"path": "/v1/embeddings", "body": {"model": "m", "input": given}}
        return gateway.post(call, bearer("root"), path="/admin/explain").json()

    partly = explain(["a", "b"])
    assert partly["steps"][0]["notes"] == ["1 of 2 distinct inputs are cached for a/m"]
    assert partly["upstream"]["body"]["input"] == ["b"]
    assert explain("a")["reply"]["body"]["data"] == expected("a")
    assert (statistics(gateway), len(provider.turns)) == (before, 1)


FILTER = """
from gateway import Plugin, Stage

class Changes(Plugin):
    stage = {stage}

    async def handle(self, call, proceed):
        {before}
        reply = await proceed(call)
        {after}
        return reply
"""


def test_a_filters_edit_is_made_once_and_not_stored(serve, tmp_path):
    after = 'reply.edit(lambda answer: [item["embedding"].pop() for item in answer["data"]])'
    (tmp_path / "changes.py").write_text(FILTER.format(stage="Stage.REWRITE", before="", after=after))
    gateway = serve({"changes.py": {}})
    for batch in (["a"], ["a", "b", "b"], ["b", "a", "a"]):
        data = post(gateway, batch).json()["data"]
        assert [item["embedding"] for item in data] == [vector_of(each)[:2] for each in batch]


def test_an_input_that_is_rewritten_past_the_cache_is_not_stored(serve, tmp_path):
    before = 'call.body["input"] = "query: " + call.body["input"]'
    (tmp_path / "changes.py").write_text(FILTER.format(stage="Stage.CACHE + 1", before=before, after=""))
    gateway = serve({"changes.py": {}})
    assert post(gateway, "a").json()["data"] == expected("query: a")
    assert statistics(gateway)["entries"] == 0


def test_a_backups_cached_batch_does_not_count_as_its_recovery(serve, provider):
    gateway = serve({"fallback": {"retry_delays": []}})
    provider.by_provider(a=lambda turn: turn.send(failure("down"), 500), b=embed)
    post(gateway, ["a"], model="pair").raise_for_status()
    provider.script = lambda turn: turn.send(failure("down"), 500)
    assert post(gateway, ["new"], model="pair").is_error

    assert post(gateway, ["a"], model="pair").headers["x-gateway-target"] == "b/second"
    troubled = gateway.admin("GET", "circuits").json()["data"]
    assert {each["target"]: each["failures"] for each in troubled}["b/second"] == 1


def test_a_partly_cached_batch_shows_its_savings_only_in_the_caches_counts(serve):
    gateway = serve(top={"store": "sqlite:///usage.db"})
    post(gateway, ["a"])
    post(gateway, ["a", "b"])
    total = gateway.admin("GET", "usage").json()["total"]
    assert (total["input_tokens"], total["saved_tokens"], statistics(gateway)["tokens_saved"]) == (10, 0, 5)
