"""Requests a second in set-ups that the other gateways have no match for: python -m benchmarks.throughput"""

import itertools
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any

from . import rig, setups
from .load import request
from .rounds import Entry, print_medians, run_rounds

ROUNDS = 3
SECONDS = 2
_MOST_QUESTIONS = 10_000  # in a round
_OPEN_STREAMS = 1000


def main() -> None:
    print(rig.prepare(), end="\n\n")
    with ExitStack() as stack:
        print_medians(run_rounds(list(_entries(stack)), ROUNDS, SECONDS))


def _entries(stack: ExitStack) -> Iterator[Entry]:
    provider = stack.enter_context(rig.upstream())

    def start(config: dict[str, Any], workers: int | None = None) -> rig.Server:
        return stack.enter_context(rig.gateway(provider, config, workers))

    plain, templated = setups.chat("instant"), setups.TEMPLATE_CALL
    yield Entry("plain", "one worker", [start({})], plain)
    yield Entry("plain", "two workers, on both cores", [start({}, workers=2)], plain)

    on_sqlite = start(setups.METERED)
    key = setups.new_key(on_sqlite)
    yield Entry("chain", "on SQLite", [on_sqlite], templated, key)
    shared = {**setups.METERED, "store": stack.enter_context(rig.valkey())}
    on_redis = start(shared)
    shared_key = setups.new_key(on_redis)
    yield Entry("chain", "on Redis", [on_redis], templated, shared_key)
    pair = [start(shared, workers=1), start(shared, workers=1)]
    yield Entry("chain", "two on one Redis, on both cores", pair, templated, shared_key)

    stream = setups.chat("stream", stream=True, max_tokens=1000)
    yield Entry("stream, chain", "relayed", [on_sqlite], stream, key)
    yield Entry("stream, chain", "translated to Messages", [on_sqlite], stream, key, "/v1/messages")
    slow = setups.chat("drip", stream=True)
    yield Entry(
        "1,000 slow streams", "one worker", [start({})], slow, clients=_OPEN_STREAMS, most=_OPEN_STREAMS
    )

    yield Entry("exact cache hits", "on SQLite", [start(setups.CACHED)], plain)
    yield _with_every_plugin(start(setups.every_plugin(provider)))


def _with_every_plugin(gateway: rig.Server) -> Entry:
    key = setups.new_key(gateway)
    numbers = itertools.count()

    def new_questions() -> list[bytes]:
        """Each misses the cache, is embedded, and adds to one of 100 conversations."""
        return [
            request(
                rig.CHAT,
                {"model": "template/ask", "properties": {"q": f"What is known of gateway {number}?"}},
                {**key, "x-conversation-id": str(number % 100)},
            )
            for number in itertools.islice(numbers, _MOST_QUESTIONS)
        ]

    body = setups.TEMPLATE_CALL
    return Entry(
        "every plugin", "on SQLite", [gateway], body, key, most=_MOST_QUESTIONS, requests=new_questions
    )


if __name__ == "__main__":
    main()
