import contextlib
import threading
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

from promptway_plugins.embedding import local


def test_one_thread_tokenizes_at_a_time(monkeypatch):
    """The tokenizer would keep a cache of megabytes for each."""
    both_inside, meetings = threading.Barrier(2), []

    def encode(text, add_special_tokens):
        with contextlib.suppress(threading.BrokenBarrierError):
            meetings.append(both_inside.wait(0.2))
        return mock.Mock(ids=[1])

    tokenizer_class = mock.Mock()
    tokenizer_class.from_file().compile().encode = encode
    monkeypatch.setattr(local, "Tokenizer", tokenizer_class)
    with ThreadPoolExecutor(2) as threads:
        vectors = list(threads.map(local.LocalEmbedder().embed_now, ["one", "two"]))
    assert len(vectors) == 2
    assert not meetings
