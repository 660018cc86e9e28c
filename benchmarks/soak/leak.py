"""A plugin that leaks, to show that the soak would notice."""

import socket

from gateway import Call, Next, Plugin, Reply

_MOST_LEAKS = 10_000
_kept: list[object] = []


class Leak(Plugin):
    async def handle(self, call: Call, proceed: Next) -> Reply:
        if len(_kept) < _MOST_LEAKS:
            small_objects = [object() for _ in range(50)]
            _kept.append((small_objects, b"x" * 30_000, socket.socket() if len(_kept) % 5 == 0 else None))
        return await proceed(call)
