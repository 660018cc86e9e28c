"""Writes that wait for the end of the loop's turn, on real sockets and on both event loops."""

import asyncio
import random
import socket

import pytest
import uvloop

from gateway.basics.outbox import Outbox


@pytest.fixture(params=[asyncio.new_event_loop, uvloop.new_event_loop], ids=["asyncio", "uvloop"])
def run(request):
    """Runs `scenario(outbox, peer)`, where `peer` is the socket at the other end."""

    async def connected(scenario):
        loop = asyncio.get_running_loop()
        ours, peer = socket.socketpair()
        peer.setblocking(False)
        transport, _ = await loop.create_connection(asyncio.Protocol, sock=ours)
        with peer:
            try:
                await scenario(Outbox(transport, loop), peer)
            finally:
                transport.close()

    with asyncio.Runner(loop_factory=request.param) as runner:
        yield lambda scenario: runner.run(asyncio.wait_for(connected(scenario), 20))


async def all_from(peer):
    received = b""
    while piece := await asyncio.get_running_loop().sock_recv(peer, 2**20):
        received += piece
    return received


def test_the_writes_of_one_turn_leave_together_and_unasked(run):
    async def scenario(outbox, peer):
        outbox.write(b"head ")
        outbox.write(b"body")
        with pytest.raises(BlockingIOError):
            peer.recv(100)
        assert await asyncio.get_running_loop().sock_recv(peer, 100) == b"head body"

    run(scenario)


def test_writes_of_any_size_keep_their_order_and_outlast_a_close(run):
    async def scenario(outbox, peer):
        chance = random.Random(5)
        pieces = [chance.randbytes(chance.choice([0, 1, 900, 40_000, 70_000])) for _ in range(60)]
        for piece in [*pieces, b"end"]:
            if chance.random() < 0.3:
                await asyncio.sleep(0)
            outbox.write(piece)
            assert len(outbox.waiting) <= 64 * 2**10
        outbox.close()
        outbox.write(b"too late")
        assert await all_from(peer) == b"".join(pieces) + b"end"

    run(scenario)
