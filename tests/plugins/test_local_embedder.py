import asyncio
import contextlib
import threading
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import pytest

from promptway_plugins.embedding import local


def embedder_with(encode, monkeypatch):
    tokenizer_class = mock.Mock()
    tokenizer_class.from_file().compile().encode = encode
    monkeypatch.setattr(local, "Tokenizer", tokenizer_class)
    return local.LocalEmbedder()


def test_one_thread_tokenizes_at_a_time(monkeypatch):
    """The tokenizer would keep a cache of megabytes for each."""
    both_inside, meetings = threading.Barrier(2), []

    def encode(text, add_special_tokens):
        with contextlib.suppress(threading.BrokenBarrierError):
            meetings.append(both_inside.wait(0.2))
        return mock.Mock(ids=[1])

    with ThreadPoolExecutor(2) as threads:
        vectors = list(threads.map(embedder_with(encode, monkeypatch).embed_now, ["one", "two"]))
    assert len(vectors) == 2
    assert not meetings


def test_the_event_loop_does_not_wait_for_a_thread_that_tokenizes(monkeypatch):
    has_entered, loop_has_turned, was_let_go = threading.Event(), threading.Event(), []

    def encode(text, add_special_tokens):
        if text != "short":
            has_entered.set()
            was_let_go.append(loop_has_turned.wait(5))
        return mock.Mock(ids=[1])

    async def embed_side_by_side(embedder):
        long = asyncio.create_task(embedder.embed(["long " * 1000]))
        await asyncio.to_thread(has_entered.wait)
        asyncio.get_running_loop().call_soon(loop_has_turned.set)
        await embedder.embed(["short"])
        await long

    asyncio.run(embed_side_by_side(embedder_with(encode, monkeypatch)))
    assert was_let_go == [True]


@pytest.mark.parametrize(
    ("texts", "is_on_the_loop"),
    [(["a question", "its answer"], True), (["long " * 1000], False), (["ok"] * 32, False)],
)
def test_only_a_few_short_texts_are_embedded_on_the_event_loop(texts, is_on_the_loop, monkeypatch):
    """Memory embeds a long history batch after batch, and nothing else in between lets other calls run."""
    threads = set()

    def encode(text, add_special_tokens):
        threads.add(threading.current_thread())
        return mock.Mock(ids=[1])

    vectors = asyncio.run(embedder_with(encode, monkeypatch).embed(texts))
    assert len(vectors) == len(texts)
    assert (threading.current_thread() in threads) == is_on_the_loop
