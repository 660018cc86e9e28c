"""The lines of calls are written in batches, and none is lost, split or out of order."""

import asyncio
import json
from types import SimpleNamespace

import pytest

from gateway import GatewayError
from gateway.books import logs


@pytest.fixture
def writes(monkeypatch):
    """What each write to standard error held, as under `promptway serve`."""
    written = []
    monkeypatch.setattr(logs._Output, "is_ours", True)
    monkeypatch.setattr(logs._Output, "is_json", True)
    stderr = SimpleNamespace(write=written.append)
    monkeypatch.setattr(logs, "sys", SimpleNamespace(stderr=stderr))
    monkeypatch.setattr(logs.logger, "handlers", [logs._Handler(stderr)])
    return written


def refuse(request_id):
    logs.log_refusal(request_id, "GET", "/absent", GatewayError(404, "No such route."))


def test_one_turns_lines_leave_in_pieces_that_a_pipe_keeps_whole(writes):
    async def one_turn():
        for number in range(100):
            refuse(str(number))
        await asyncio.sleep(0)

    asyncio.run(one_turn())
    assert 1 < len(writes) < 10
    assert all(len(piece) <= 4096 and piece.endswith("\n") for piece in writes)
    ids = [json.loads(line)["request_id"] for line in "".join(writes).splitlines()]
    assert ids == [str(number) for number in range(100)]


def test_other_output_keeps_its_place_among_them(writes):
    async def one_turn():
        refuse("before")
        logs.logger.warning("between")
        refuse("after")

    asyncio.run(one_turn())
    before, between, after = "".join(writes).splitlines()
    assert ("before" in before, between, "after" in after) == (True, "between", True)
