"""Chunks that are recognised by their pattern must give all that parsing each of them gives."""

import asyncio
import json
import random
import re

import pytest

from gateway.basics import limits
from gateway.inbound import transcript
from gateway.inbound.transcript import Transcript
from gateway.protocols.chat.dialect import Chat
from gateway.protocols.chat.repeats import Repeat
from gateway.protocols.messages.writing import as_messages_stream
from gateway.protocols.wire.sse import CONTENT, DONE, ERROR
from gateway.protocols.wire.stream import Stream
from gateway.protocols.wire.tokens import usage_in

MARK = "<text>"
TEXTS = ["a", " word", "", "é", "日本", "😀", '"', "\\", "\n", "content", '"content', '"},"x":{"y":"', "NaN"]
# Written between the quotes as they are.
ODD_TEXTS = [
    *(b"\\ud83d", b"\\ude00", b"\\u0041", b"\\/", b"\\", b"\\x", b"\xff", b"\t", b"a\nb", b"\xed\xa0\x80"),
    *(b'a","content":"b', b'a","refusal":"b', b'a"\n"', b'a" "', b'"obfuscation":"a"'),
    b'a"}}],"error":{"message":"no"},"x":[{"y":{"z":"',
    b'a"}}],"usage":{"total_tokens":3},"x":[{"y":{"z":"',
]
DELTAS = [
    *[{"content": MARK}] * 6,
    {"role": "assistant", "content": MARK, "tool_calls": None},
    {"content": "", "reasoning_content": MARK},
    {"content": None, "reasoning": MARK},
    {"content": MARK, "reasoning": "both"},
    {"content": MARK, "obfuscation": "<pad>"},
    {"content": MARK, "token_id": 0},
    {"content": MARK, "role": ["odd"]},
    {"content": [{"type": "text", "text": MARK}]},
    {"tool_calls": [{"index": 0, "function": {"arguments": MARK}}]},
    {
        "tool_calls": [
            {"index": 1, "id": "c", "type": "function", "function": {"name": "", "arguments": MARK}}
        ]
    },
    {"tool_calls": [{"function": {"arguments": MARK}}]},
    {"tool_calls": [{"function": {"name": "f", "arguments": MARK}}]},
    {"tool_calls": [{"index": 0, "function": MARK}]},
    {"role": "assistant"},
    MARK,
]
IN_CHOICES = [
    *[{}, {"logprobs": None, "finish_reason": None}] * 6,
    *({"index": 1}, {"finish_reason": "stop"}, {"finish_reason": "error"}, {"text": "t"}),
    *({"logprobs": {"content": [{"token": "t"}]}}, {"message": {"content": "m"}}),
]
IN_CHUNKS = [
    *[{}, {"usage": None, "obfuscation": "<pad>"}] * 6,
    *({"usage": {"total_tokens": 5}}, {"response": {"usage": {"total_tokens": 7}}}, {"error": None}),
    *({"content": "c"}, {"model": "other"}, {"score": float("nan")}, {"error": {"message": "no"}}),
]
RESPELLINGS = [
    *[(b"", b"")] * 20,
    *((b'"content"', b'"\\u0063ontent"'), (b'{"content"', b'{"content":"first","content"')),
    *((b'"delta"', b'"content":"c","\\u0064elta"'), (b'"choices"', b'\ndata: "choices"')),
    *((b"data: ", b"data:"), (b"data: ", b"event: error\ndata: "), (b"\n", b"\r\n"), (b":", b" : ")),
]


def random_run(rng):
    """Chunks of one shape."""
    choice = {"index": 0, "delta": rng.choice(DELTAS), **rng.choice(IN_CHOICES)}
    chunk = {
        "id": "c",
        "model": "m",
        "choices": [choice] * rng.choice([1] * 9 + [2]),
        **rng.choice(IN_CHUNKS),
    }
    separators = rng.choice([(",", ":"), (", ", ": ")])
    written = json.dumps(chunk, separators=separators, sort_keys=rng.random() < 0.3)
    shape = f"data: {written}\n\n".encode().replace(*rng.choice(RESPELLINGS))
    for _ in range(rng.randint(1, 8)):
        text = json.dumps(rng.choice(TEXTS), ensure_ascii=rng.random() < 0.5)[1:-1].encode()
        if rng.random() < 0.04:
            text = rng.choice(ODD_TEXTS)
        event = shape.replace(MARK.encode(), text).replace(b"<pad>", rng.choice([b"", b"x", b"Zq9", b"-"]))
        if rng.random() < 0.02:
            at = rng.randrange(len(event))
            event = event[:at] + rng.choice([b"", b" ", b"\n", b'"', b"1"]) + event[at + rng.randint(0, 1) :]
        yield event


def follow(pieces, *, uses_patterns):
    """All that the gateway learns from a stream, and the count of its repeats."""
    dialect = Chat({})
    reader, copy = dialect.new_reader(), Transcript(Chat({}))
    facts, repeats = [], 0
    for event in (
        event
        for piece in pieces
        for event in (dialect.read(reader, piece) if uses_patterns else reader.feed(piece))
    ):
        if event.kind is CONTENT:
            repeats += 1
            assert not usage_in(event.json)
        else:
            try:
                dialect.classify(event)
            except ValueError as error:
                facts.append(str(error))
                break
        copy.add([event])
        facts.append((event.raw, event.data, event.name, event.kind, event.status, event.json))
        facts.append((dialect.content_size, dialect.has_content, dialect.closing_event()))
        if len(facts) % 14 == 0:
            facts.append((copy.is_whole(), copy.answer()))
        if event.kind >= ERROR:
            break
    return [*facts, copy.is_whole(), copy.answer()], repeats


@pytest.mark.parametrize("seed", range(3))
def test_patterns_change_nothing(seed, monkeypatch):
    rng, all_repeats = random.Random(seed), 0
    for _ in range(500):
        monkeypatch.setattr(transcript, "MAX_REPLY_SIZE", rng.choice([1500, 10**6, 10**6]))
        data = b"".join(event for _ in range(rng.randint(1, 5)) for event in random_run(rng))
        step = rng.choice([7, 150, len(data)])
        pieces = [data[at : at + step] for at in range(0, len(data), step)]
        facts, repeats = follow(pieces, uses_patterns=True)
        assert facts == follow(pieces, uses_patterns=False)[0], data
        all_repeats += repeats
    assert all_repeats > 300


def events_in(data, *, uses_patterns):
    """Up to the first that is broken, and then an end."""
    dialect = Chat({})
    reader = dialect.new_reader()
    for event in dialect.read(reader, data) if uses_patterns else reader.feed(data):
        try:
            if event.kind is not CONTENT:
                dialect.classify(event)
        except ValueError:
            break
        if event.kind >= ERROR:
            break
        yield event
    yield DONE


async def as_messages(events):
    """The bytes for the client, less the ids that are made up, and the answer for the filters."""
    written, copy = [], Transcript(Chat({}))
    async for batch in as_messages_stream(Stream.of(events).batches, {}, 1):
        written += [re.sub(rb"(msg|toolu)_\w+", b"", event.raw) for event in batch]
        copy.add(batch)
    return written, copy.answer()


@pytest.mark.parametrize("seed", range(3))
def test_patterns_change_nothing_for_a_messages_client(seed, monkeypatch):
    rng, unparsed = random.Random(seed), 0
    named_call = {"id": "c", "function": {"name": "f", "arguments": ""}}
    for _ in range(500):
        monkeypatch.setattr(limits, "MAX_REPLY_SIZE", rng.choice([1500, 10**6, 10**6]))
        runs = [b"".join(random_run(rng)) for _ in range(rng.randint(1, 5))]
        for index in range(rng.randint(0, 2)):
            opening = {"choices": [{"delta": {"tool_calls": [{"index": index, **named_call}]}}]}
            runs.insert(rng.randrange(len(runs)), f"data: {json.dumps(opening)}\n\n".encode())
        data = b"".join(runs)
        events = list(events_in(data, uses_patterns=True))
        parsed = list(events_in(data, uses_patterns=False))
        assert asyncio.run(as_messages(events)) == asyncio.run(as_messages(parsed)), data
        unparsed += sum(
            event.raw.startswith(b"event") and "json" not in vars(event) for event in repeats_in(events)
        )
    assert unparsed > 50


def repeats_in(events):
    return [event for event in events if isinstance(event, Repeat)]


@pytest.mark.parametrize(
    "delta",
    [
        '{"content":"%d"}',
        '{"content":null,"reasoning_content":"%d"}',
        '{"tool_calls":[{"index":0,"function":{"arguments":"%d"}}]}',
    ],
)
def test_ordinary_chunks_are_repeats(delta):
    choice = '{"index":0,"delta":' + delta + ',"logprobs":null,"finish_reason":null}'
    shape = 'data: {"id":"c","choices":[' + choice + '],"usage":null,"obfuscation":"p%d"}\n\n'
    dialect = Chat({})
    events = dialect.read(dialect.new_reader(), "".join(shape % (n, n) for n in range(5)).encode())
    dialect.classify(next(events))
    assert [event.text for event in events if isinstance(event, Repeat)] == ["1", "2", "3", "4"]
