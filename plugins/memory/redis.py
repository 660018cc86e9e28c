"""Conversations in Redis: a list for each, and its size in bytes beside it."""

import math

from gateway import RedisStore

from .config import MemoryConfig

_APPEND = """
local list, total = KEYS[1], KEYS[2]
local count = redis.call('RPUSH', list, ARGV[1])
local size = #ARGV[1] + (count > 1 and tonumber(redis.call('GET', total)) or 0)
while count > 1 and (count > tonumber(ARGV[2]) or size > tonumber(ARGV[3])) do
  size, count = size - #redis.call('LPOP', list), count - 1
end
redis.call('SET', total, size, 'PX', ARGV[4])
redis.call('PEXPIRE', list, ARGV[4])
"""


class RedisConversations:
    def __init__(self, store: RedisStore) -> None:
        self._store = store

    async def start(self) -> None:
        await self._store.use_format("memory")

    async def last(self, conversation: str, count: int) -> list[bytes]:
        return list(await self._store.run(lambda redis: redis.lrange(_names(conversation)[0], -count, -1)))

    async def append(self, conversation: str, exchange: bytes, config: MemoryConfig) -> None:
        arguments = [exchange, config.max_turns, config.max_size, math.ceil(config.ttl * 1000)]
        await self._store.script(_APPEND, _names(conversation), arguments)

    async def clear(self, conversation: str) -> None:
        await self._store.run(lambda redis: redis.delete(*_names(conversation)))

    async def sweep(self) -> bool:
        return False  # Redis expires them itself


def _names(conversation: str) -> list[str]:
    name = f"promptway:memory:{{{conversation}}}"
    return [name, f"{name}:size"]
