"""A plugin that leaks, to show that the soak would notice."""

import socket

from gateway import Call, Next, Plugin, Reply

_kept: list[tuple[bytes, socket.socket]] = []


class Leak(Plugin):
    _calls = 0

    async def handle(self, call: Call, proceed: Next) -> Reply:
        self._calls += 1
        if self._calls % 5 == 0 and len(_kept) < 800:
            _kept.append((b"x" * 500_000, socket.socket()))
        return await proceed(call)
