"""The ledger in Redis. All of one flag's keys share a hash tag, so each script runs in a cluster too."""

from typing import Any

from gateway import RedisStore

from .config import Flag
from .ledger import LAPSED_FOR_MS, LEASE_MS, WINDOW_MS, Adjustment, Balance, Hold, KeyRecord, Moment

_KEY_FIELDS = KeyRecord._fields[2:]

# A hold is the member "TOKENS:ID" of `holds`, scored by when its lease ends. After that it is in `lapsed`.
_WITH_BALANCE = f"""
local account, holds, lapsed = KEYS[1], KEYS[2], KEYS[3]
local now, period = tonumber(ARGV[1]), tonumber(ARGV[2])
local fields = {{'period', 'calls', 'tokens', 'extra_calls', 'extra_tokens',
                'window', 'window_calls', 'window_tokens', 'held_calls', 'held_tokens'}}
local b = {{}}
local stored = redis.call('HMGET', account, unpack(fields))
for i, field in ipairs(fields) do b[field] = tonumber(stored[i]) or 0 end

local function count(member, sign)
  b.held_calls = b.held_calls + sign
  b.held_tokens = b.held_tokens + sign * tonumber(string.match(member, '^%d+'))
end
local function save()
  local row = {{}}
  for i, field in ipairs(fields) do row[2 * i - 1], row[2 * i] = field, b[field] end
  redis.call('HSET', account, unpack(row))
end
local function report(verdict)
  local row = {{verdict}}
  for i, field in ipairs(fields) do row[i + 1] = b[field] end
  return row
end

local dead = redis.call('ZRANGEBYSCORE', holds, '-inf', now)
for _, member in ipairs(dead) do
  redis.call('ZREM', holds, member)
  redis.call('ZADD', lapsed, now, member)
  count(member, -1)
end
if #dead > 0 then
  redis.call('ZREMRANGEBYSCORE', lapsed, '-inf', now - {LAPSED_FOR_MS})
  save()
end
if period > b.period then b.period, b.calls, b.tokens, b.extra_calls, b.extra_tokens = period, 0, 0, 0, 0 end
if now >= b.window + {WINDOW_MS} then b.window, b.window_calls, b.window_tokens = now, 0, 0 end
"""

_RESERVE = f"""{_WITH_BALANCE}
local spent = {{
  b.calls + b.held_calls - b.extra_calls, b.tokens + b.held_tokens - b.extra_tokens,
  b.window_calls, b.window_tokens + b.held_tokens}}
for i = 1, 4 do
  local limit = tonumber(ARGV[3 + i])
  if limit and spent[i] >= limit then return report(0) end
end
redis.call('ZADD', holds, now + {LEASE_MS}, ARGV[3])
count(ARGV[3], 1)
if tonumber(ARGV[6]) then b.window_calls = b.window_calls + 1 end
save()
return report(1)
"""

_SETTLE = f"""{_WITH_BALANCE}
local member, calls, tokens = ARGV[3], tonumber(ARGV[4]), tonumber(ARGV[5])
if redis.call('ZREM', holds, member) == 1 then
  count(member, -1)
elseif redis.call('ZREM', lapsed, member) == 0 then
  return report(0)
end
b.calls, b.tokens, b.window_tokens = b.calls + calls, b.tokens + tokens, b.window_tokens + tokens
save()
if calls > 0 and redis.call('EXISTS', KEYS[4]) == 1 then
  redis.call('HINCRBY', KEYS[4], 'calls', ARGV[4])
  redis.call('HINCRBY', KEYS[4], 'tokens', ARGV[5])
end
return report(1)
"""

_RENEW = f"""{_WITH_BALANCE}
for i = 3, #ARGV do
  local revived = redis.call('ZREM', lapsed, ARGV[i]) == 1
  if revived then count(ARGV[i], 1) end
  redis.call('ZADD', holds, revived and 'NX' or 'XX', now + {LEASE_MS}, ARGV[i])
end
save()
"""

_ADJUST = f"""{_WITH_BALANCE}
for i = 3, #ARGV, 3 do
  local unit, amount, quota = ARGV[i], tonumber(ARGV[i + 1]), tonumber(ARGV[i + 2])
  b['extra_' .. unit] = (quota and b[unit] - quota or b['extra_' .. unit]) + amount
  save()
end
return report(1)
"""

_ADD_KEY = """
redis.call('HSET', KEYS[2], unpack(ARGV, 2, 15))
redis.call('ZADD', KEYS[1], 0, ARGV[1])
"""

_REVOKE_KEY = """
if redis.call('HGET', KEYS[1], 'revoked_at') == '0' then
  redis.call('HSET', KEYS[1], 'revoked_at', ARGV[1])
end
"""

_READ_KEYS = """
local rows = {}
for i, key in ipairs(KEYS) do rows[i] = redis.call('HMGET', key, unpack(ARGV)) end
return rows
"""

_SWAP_SEED = f"""
local old, old_key_id, new = unpack(ARGV, 16)
local seed = redis.call('GET', KEYS[3])
if seed and seed ~= old then return seed end
redis.call('SET', KEYS[3], new)
redis.call('ZREM', KEYS[1], old_key_id)
redis.call('DEL', KEYS[4])
{_ADD_KEY}
return new
"""


class RedisLedger:
    def __init__(self, store: RedisStore) -> None:
        self._store = store

    async def start(self) -> None:
        await self._store.use_format("keys")

    async def add_key(self, record: KeyRecord) -> None:
        await self._store.script(_ADD_KEY, _names(record.flag, "ids", f"key:{record.id}"), _flat(record))

    async def get_key(self, flag: str, key_id: str) -> KeyRecord | None:
        return next(iter(await self._read_keys(flag, [key_id])), None)

    async def list_keys(self, flag: str, after: str, limit: int) -> list[KeyRecord]:
        (index,) = _names(flag, "ids")
        ids = await self._store.run(lambda redis: redis.zrangebylex(index, f"({after}", "+", 0, limit))
        return await self._read_keys(flag, [each.decode() for each in ids]) if ids else []

    async def revoke_key(self, flag: str, key_id: str, now: int) -> None:
        await self._store.script(_REVOKE_KEY, _names(flag, f"key:{key_id}"), [now])

    async def swap_seed(self, old: str, old_key_id: str, new: str, new_key: KeyRecord) -> str:
        names = _names(new_key.flag, "ids", f"key:{new_key.id}", "seed", f"key:{old_key_id}")
        seed: bytes = await self._store.script(_SWAP_SEED, names, [*_flat(new_key), old, old_key_id, new])
        return seed.decode()

    async def reserve(self, hold: Hold, flag: Flag, at: Moment) -> tuple[bool, Balance]:
        limits = (flag.quota, flag.token_quota, flag.requests_per_minute, flag.tokens_per_minute)
        verdict, *row = await self._run(_RESERVE, hold.flag, [*at, _member(hold), *limits])
        return bool(verdict), Balance(*row)

    async def settle(self, hold: Hold, calls: int, tokens: int, at: Moment) -> Balance:
        row = await self._run(_SETTLE, hold.flag, [*at, _member(hold), calls, tokens], f"key:{hold.key_id}")
        return Balance(*row[1:])

    async def renew(self, flag: str, holds: list[Hold], at: Moment) -> None:
        await self._run(_RENEW, flag, [*at, *map(_member, holds)])

    async def adjust(self, flag: str, adjustments: list[Adjustment], at: Moment) -> Balance:
        row = await self._run(_ADJUST, flag, [*at, *(item for each in adjustments for item in each)])
        return Balance(*row[1:])

    async def _run(self, script: str, flag: str, arguments: list[Any], *more_names: str) -> Any:
        names = _names(flag, "balance", "holds", "lapsed", *more_names)
        return await self._store.script(script, names, ["" if each is None else each for each in arguments])

    async def _read_keys(self, flag: str, ids: list[str]) -> list[KeyRecord]:
        rows = await self._store.script(
            _READ_KEYS, _names(flag, *(f"key:{each}" for each in ids)), _KEY_FIELDS
        )
        return [
            KeyRecord(flag, key_id, row[0].decode(), row[1].decode(), *map(int, row[2:]))
            for key_id, row in zip(ids, rows, strict=True)
            if row[0]
        ]


def _names(flag: str, *suffixes: str) -> list[str]:
    return [f"promptway:keys:{{{flag}}}:{suffix}" for suffix in suffixes]


def _flat(record: KeyRecord) -> list[Any]:
    """The id, then each field's name and value: 15 arguments."""
    return [record.id, *(item for pair in zip(_KEY_FIELDS, record[2:], strict=True) for item in pair)]


def _member(hold: Hold) -> str:
    return f"{hold.tokens}:{hold.id}"
