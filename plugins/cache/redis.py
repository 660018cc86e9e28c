"""Cached answers in Redis: a few hashes and sorted sets by entry key, all under one hash tag."""

import time
from typing import Any

from gateway import RedisStore, dump_json

from .config import CacheConfig
from .storage import BATCH, MOST_MATCHES, MOST_REFUSALS, Activity, Embedded, NewEntry

_PARTS = ("bodies", "vectors", "log", "expiry", "used", "hits", "counts", "matches", "refusals")
_NAMES = [f"promptway:{{cache}}:{part}" for part in _PARTS]

_PRELUDE = f"""
local {", ".join(_PARTS)} = unpack(KEYS)
local function remove(key)
  redis.call('HINCRBY', counts, 'size', 0 - redis.call('HSTRLEN', bodies, key))
  for _, hash in ipairs({{bodies, vectors}}) do redis.call('HDEL', hash, key) end
  for _, set in ipairs({{log, expiry, used, hits}}) do redis.call('ZREM', set, key) end
end
"""

_GET = """
local found = {}
for i = 2, #ARGV do
  local is_fresh = (tonumber(redis.call('ZSCORE', expiry, ARGV[i])) or 0) > tonumber(ARGV[1])
  found[i - 1] = is_fresh and redis.call('HGET', bodies, ARGV[i])
end
return found
"""

_WRITING = """
local function insert(key, body, expires_at, used_at)
  remove(key)
  redis.call('HSET', bodies, key, body)
  redis.call('HINCRBY', counts, 'size', #body)
  redis.call('ZADD', expiry, expires_at, key)
  redis.call('ZADD', used, used_at, key)
  redis.call('ZADD', hits, 0, key)
end
local function evict(most, max_entries, max_size)
  for _ = 1, most do
    local size = tonumber(redis.call('HGET', counts, 'size'))
    if redis.call('ZCARD', used) <= tonumber(max_entries) and size <= tonumber(max_size) then break end
    remove(redis.call('ZRANGE', used, 0, 0)[1])
  end
end
"""

_PUT = f"""{_WRITING}
local now, key, body, expires_at, vector, max_entries, max_size = unpack(ARGV)
insert(key, body, expires_at, now)
if vector ~= '' then
  -- From the clock, so that numbers keep rising even after the server has lost its data.
  local last = tonumber(redis.call('HGET', counts, 'number')) or 0
  local number = string.format('%.0f', math.max(last + 1, now * 1000))
  redis.call('HSET', counts, 'number', number)
  redis.call('HSET', vectors, key, vector)
  redis.call('ZADD', log, number, key)
end
evict({BATCH}, max_entries, max_size)
"""

_PUT_MANY = f"""{_WRITING}
local used_at, max_entries, max_size = unpack(ARGV, 1, 3)
for i = 4, #ARGV, 3 do insert(ARGV[i], ARGV[i + 1], ARGV[i + 2], used_at) end
evict({2 * BATCH}, max_entries, max_size)
"""

_DELETE_SOME = f"""
local keys = redis.call('ZRANGEBYSCORE', expiry, '-inf', ARGV[1], 'LIMIT', 0, {BATCH})
for _, key in ipairs(keys) do remove(key) end
return #keys
"""

_RECORD = f"""
for name, count in pairs(cjson.decode(ARGV[1])) do redis.call('HINCRBY', counts, name, count) end
for key, use in pairs(cjson.decode(ARGV[2])) do
  redis.call('ZADD', hits, 'XX', 'INCR', use[1], key)
  redis.call('ZADD', used, 'XX', use[2], key)
end
local last_match = 3 + tonumber(ARGV[3])
for i = 4, #ARGV do redis.call('LPUSH', i <= last_match and matches or refusals, ARGV[i]) end
redis.call('LTRIM', matches, 0, {MOST_MATCHES - 1})
redis.call('LTRIM', refusals, 0, {MOST_REFUSALS - 1})
"""

_STATISTICS = "return {redis.call('ZCARD', used), unpack(redis.call('HGETALL', counts))}"

_MOST_USED = """
local best = redis.call('ZREVRANGE', hits, 0, ARGV[1] - 1, 'WITHSCORES')
for i = 1, #best, 2 do best[i] = redis.call('HGET', bodies, best[i]) end
return best
"""

_RECENT = """
local list = ARGV[1] == 'matches' and matches or refusals
if ARGV[2] == '1' then redis.call('DEL', list) end
return redis.call('LRANGE', list, 0, -1)
"""

_VECTORS_AFTER = f"""
local found = redis.call('ZRANGEBYSCORE', log, '(' .. ARGV[1], '+inf', 'WITHSCORES', 'LIMIT', 0, {BATCH})
local rows = {{}}
for i = 1, #found, 2 do
  rows[#rows + 1] = {{found[i + 1], found[i], redis.call('HGET', vectors, found[i])}}
end
return rows
"""


class RedisEntries:
    def __init__(self, store: RedisStore) -> None:
        self._store = store

    async def start(self, *, with_vectors: bool) -> None:
        await self._store.use_format("cache")

    async def get(self, keys: list[str]) -> list[bytes | None]:
        return list(await self._run(_GET, time.time(), *keys))

    async def put(self, entry: NewEntry, config: CacheConfig) -> None:
        vector = entry.group.encode() + b" " + entry.vector if entry.vector else b""
        bounds = (config.max_entries, config.max_size)
        await self._run(_PUT, time.time(), entry.key, entry.body, entry.expires_at, vector, *bounds)

    async def put_many(self, entries: list[NewEntry], used_at: float, config: CacheConfig) -> None:
        fields = [field for entry in entries for field in (entry.key, entry.body, entry.expires_at)]
        await self._run(_PUT_MANY, used_at, config.max_entries, config.max_size, *fields)

    async def delete_some(self, expiring_before: float) -> int:
        return int(await self._run(_DELETE_SOME, expiring_before))

    async def record(self, activity: Activity) -> None:
        counts, uses = dump_json(activity.counts), dump_json(activity.uses)
        await self._run(_RECORD, counts, uses, len(activity.matches), *activity.matches, *activity.refusals)

    async def statistics(self) -> dict[str, int]:
        entries, *flat = await self._run(_STATISTICS)
        return {"entries": entries} | {
            name.decode(): int(n) for name, n in zip(flat[::2], flat[1::2], strict=True)
        }

    async def most_used(self, count: int) -> list[tuple[int, bytes]]:
        flat = await self._run(_MOST_USED, count)
        return [(int(hits), body) for body, hits in zip(flat[::2], flat[1::2], strict=True)]

    async def matches(self, *, clear: bool = False) -> list[bytes]:
        return list(await self._run(_RECENT, "matches", int(clear)))

    async def refusals(self, *, clear: bool = False) -> list[bytes]:
        return list(await self._run(_RECENT, "refusals", int(clear)))

    async def vectors_after(self, number: int) -> list[Embedded]:
        found = []
        for score, key, stored in await self._run(_VECTORS_AFTER, number):
            group, _, vector = stored.partition(b" ")
            found.append(Embedded(int(float(score)), key.decode(), group.decode(), vector))
        return found

    async def _run(self, script: str, *arguments: Any) -> Any:
        return await self._store.script(_PRELUDE + script, _NAMES, arguments)
