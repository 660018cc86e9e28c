"""Conversations in Redis: a list for each, with its size in bytes and its vectors beside it."""

import asyncio
import math
from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING

from gateway import RedisStore

from .config import MemoryConfig
from .storage import Change

if TYPE_CHECKING:
    from ..embedding.vectors import Vector

_APPLY = """
local list, total, vectors = unpack(KEYS)
local ttl, max_turns, max_size, is_undo = ARGV[1], tonumber(ARGV[2]), tonumber(ARGV[3]), ARGV[4] == '1'
local first_added = 6 + tonumber(ARGV[5])
local size = redis.call('EXISTS', list) == 1 and tonumber(redis.call('GET', total)) or 0
local removed = 0
for i = 6, first_added - 1 do
  local found = redis.call('LREM', list, -1, ARGV[i])
  removed, size = removed + found, size - found * #ARGV[i]
end
if is_undo and removed == 0 then return end
for i = first_added, #ARGV do
  redis.call('RPUSH', list, ARGV[i])
  size = size + #ARGV[i]
end
local count = redis.call('LLEN', list)
while count > 1 and (count > max_turns or size > max_size) do
  size, count = size - #redis.call('LPOP', list), count - 1
end
redis.call('SET', total, size, 'PX', ttl)
redis.call('PEXPIRE', list, ttl)
redis.call('PEXPIRE', vectors, ttl)
"""

_KEEP_VECTORS = """
local ttl, vectors = redis.call('PTTL', KEYS[1]), KEYS[3]
if ttl <= 0 then return end
for _, id in ipairs(redis.call('HKEYS', vectors)) do
  if not string.find(ARGV[1], id, 1, true) then redis.call('HDEL', vectors, id) end
end
for i = 2, #ARGV, 2 do redis.call('HSET', vectors, ARGV[i], ARGV[i + 1]) end
redis.call('PEXPIRE', vectors, ttl)
"""


class RedisConversations:
    def __init__(self, store: RedisStore) -> None:
        self._store = store

    async def start(self, *, with_vectors: bool) -> None:
        await self._store.use_format("memory")

    async def last(self, conversation: str, count: int) -> list[bytes]:
        return list(await self._store.run(lambda redis: redis.lrange(_names(conversation)[0], -count, -1)))

    async def apply(self, change: Change, config: MemoryConfig) -> None:
        bounds = [math.ceil(config.ttl * 1000), config.max_turns, config.max_size]
        arguments = [*bounds, int(change.is_undo), len(change.remove), *change.remove, *change.add]
        await self._store.script(_APPLY, _names(change.conversation), arguments)

    async def clear(self, conversation: str) -> None:
        await self._store.run(lambda redis: redis.delete(*_names(conversation)))

    async def sweep(self) -> bool:
        return False  # Redis expires them itself

    async def similarities(self, conversation: str, query: "Vector") -> dict[str, float]:
        from ..embedding.vectors import similarities

        held = await self._store.run(lambda redis: redis.hgetall(_names(conversation)[2]))
        return await asyncio.to_thread(similarities, {name.decode(): held[name] for name in held}, query)

    async def keep_vectors(
        self, conversation: str, new: Mapping[str, "Vector"], ids: Collection[str]
    ) -> None:
        pairs = [item for name, vector in new.items() for item in (name, vector.tobytes())]
        await self._store.script(_KEEP_VECTORS, _names(conversation), [" ".join(ids), *pairs])


def _names(conversation: str) -> list[str]:
    name = f"promptway:memory:{{{conversation}}}"
    return [name, f"{name}:size", f"{name}:vectors"]
