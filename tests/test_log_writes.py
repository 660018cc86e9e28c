"""The lines of calls that end together share a write."""

import asyncio
import sys
from types import SimpleNamespace

import pytest

from gateway import GatewayError
from gateway.books import logs


@pytest.mark.parametrize("letter", ["a", "語"])
def test_no_write_is_larger_than_a_pipe_keeps_in_one_piece(monkeypatch, letter):
    writes = []
    monkeypatch.setattr(sys, "stderr", SimpleNamespace(write=writes.append))
    monkeypatch.setattr(logs._Output, "is_ours", True)
    monkeypatch.setattr(logs._Output, "is_json", False)

    async def refuse_many():
        for number in range(100):
            logs.log_refusal(f"req_{number}", "GET", letter * 100, GatewayError(404, "No."))

    asyncio.run(refuse_many())
    assert [line.split()[2] for line in "".join(writes).splitlines()] == [f"req_{n}" for n in range(100)]
    assert len(writes) < 20
    assert max(len(each.encode()) for each in writes) <= 4096
