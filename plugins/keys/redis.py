"""The ledger in Redis. All of one flag's keys share a hash tag, so each script runs in a cluster too."""

from typing import Any

from gateway import RedisStore, dump_json

from . import redis_balances, redis_entries
from .config import BILLION, KeyLimits
from .entries import Entry, Hold, Refused, Result, moment_of
from .ledger import LimitChange
from .records import (
    ALERT_KEPT_SECONDS,
    Adjustment,
    Balance,
    Balances,
    KeyRecord,
    Moment,
    decode_graces,
    decode_limits,
    encode_graces,
    encode_limits,
    fingerprint,
)
from .redis_balances import balances_in, member_for, split_money

# No SQL: each flag is brought to format 2 by `_list_former_keys_once`, and format 3 only adds fields.
_MIGRATIONS = ("", "", "")
_PAGE = 1000
_NUMBER_FIELDS = ("created_at", "expires_at", "revoked_at", "calls", "tokens")
_KEY_FIELDS = ("digest", "name", "graces", "limits", "cost", "cost_part", *_NUMBER_FIELDS)

_DEFINE_ADD_KEY = """
local function add_key(ids, key, id, ...)
  redis.call('HSET', key, 'format', 2, ...)
  redis.call('ZADD', ids, 0, id)
end
"""

_ADD_KEY = f"{_DEFINE_ADD_KEY} add_key(KEYS[1], KEYS[2], unpack(ARGV))"

_ROTATE_KEY = """
local key, aliases, seed = unpack(KEYS)
local id, old_digest, digest, alias, graces, new_seed = unpack(ARGV)
local stored_digest, revoked_at = unpack(redis.call('HMGET', key, 'digest', 'revoked_at'))
if stored_digest ~= old_digest or revoked_at ~= '0' then return 0 end
redis.call('HSET', key, 'digest', digest, 'graces', graces)
redis.call('HSET', aliases, alias, id)
if new_seed ~= '' then redis.call('SET', seed, new_seed) end
return 1
"""

_REVOKE_KEY = """
if redis.call('HGET', KEYS[1], 'revoked_at') == '0' then
  redis.call('HSET', KEYS[1], 'revoked_at', ARGV[1])
end
"""

_SWAP_LIMITS = """
local key, old, new = KEYS[1], unpack(ARGV)
if redis.call('EXISTS', key) == 0 then return 1 end
if (redis.call('HGET', key, 'limits') or '') ~= old then return 0 end
redis.call('HSET', key, 'limits', new)
return 1
"""

_CLAIM_ALERT = """
local is_first = redis.call('SETNX', KEYS[1], 1)
if is_first == 1 and ARGV[1] ~= '0' then redis.call('EXPIRE', KEYS[1], ARGV[1]) end
return is_first
"""

_READ_KEYS = """
local rows = {}
for i, key in ipairs(KEYS) do rows[i] = redis.call('HMGET', key, unpack(ARGV)) end
return rows
"""

# A key that was made in format 1 has no `format` field. The sorted set `former` lists those by age.
_NOTE_IF_FORMER = """
local function note_if_former(former, key, id)
  local created_at, format = unpack(redis.call('HMGET', key, 'created_at', 'format'))
  if created_at and not format then redis.call('ZADD', former, created_at, id) end
end
"""

_NOTE_FORMER_KEYS = f"""{_NOTE_IF_FORMER}
for i, id in ipairs(ARGV) do note_if_former(KEYS[1], KEYS[i + 1], id) end
"""

_SWAP_SEED = f"""{_NOTE_IF_FORMER}{_DEFINE_ADD_KEY}
local ids, new_key, seed, old_key, former = unpack(KEYS)
local old, old_key_id, new = unpack(ARGV)
local stored = redis.call('GET', seed)
if stored and stored ~= old then return stored end
redis.call('SET', seed, new)
note_if_former(former, old_key, old_key_id)
redis.call('ZREM', ids, old_key_id)
redis.call('DEL', old_key)
add_key(ids, new_key, unpack(ARGV, 4))
return new
"""


class RedisLedger:
    mixes_flags = False

    def __init__(self, store: RedisStore) -> None:
        self._store = store

    async def start(self) -> None:
        await self._store.use_format("keys", _MIGRATIONS)

    async def add_key(self, record: KeyRecord) -> None:
        await self._store.script_once(_ADD_KEY, _names(record.flag, "ids", f"key:{record.id}"), _flat(record))

    async def get_key(self, flag: str, key_id: str) -> KeyRecord | None:
        return next(iter(await self.get_keys(flag, [key_id])), None)

    async def get_keys(self, flag: str, ids: list[str]) -> list[KeyRecord]:
        """Those that are there."""
        names = _names(flag, *(f"key:{each}" for each in ids))
        rows = await self._store.script(_READ_KEYS, names, _KEY_FIELDS)
        return [_key_in(flag, key_id, row) for key_id, row in zip(ids, rows, strict=True) if row[0]]

    async def resolve_alias(self, flag: str, alias: str) -> str | None:
        (aliases,) = _names(flag, "aliases")
        key_id = await self._store.run(lambda redis: redis.hget(aliases, alias))
        return key_id.decode() if key_id else None

    async def list_keys(self, flag: str, after: str, limit: int) -> list[KeyRecord]:
        ids = await self._ids(flag, after, limit)
        return await self.get_keys(flag, ids) if ids else []

    async def former_key_ids(self, flag: str) -> list[str]:
        await self._list_former_keys_once(flag)
        ids: list[str] = []
        while page := await self._former_ids(flag, skip=len(ids)):
            ids += page
        return ids

    async def revoke_key(self, flag: str, key_id: str, now: int) -> None:
        await self._store.script_once(_REVOKE_KEY, _names(flag, f"key:{key_id}"), [now])

    async def change_limits(self, flag: str, key_id: str, change: LimitChange) -> KeyLimits:
        (name,) = _names(flag, f"key:{key_id}")
        # Lua's JSON would round large numbers, so the change is made here. A swap fails only if another won.
        while True:
            stored = await self._store.run(lambda redis: redis.hget(name, "limits"))
            old = stored.decode() if stored else ""
            limits = change(decode_limits(old))
            if await self._store.script_once(_SWAP_LIMITS, [name], [old, encode_limits(limits)]):
                return limits

    async def rotate_key(self, rotated: KeyRecord, old_digest: str, new_seed: str | None) -> bool:
        names = _names(rotated.flag, f"key:{rotated.id}", "aliases", "seed")
        alias, graces = fingerprint(rotated.digest), encode_graces(rotated.graces)
        arguments = [rotated.id, old_digest, rotated.digest, alias, graces, new_seed or ""]
        return bool(await self._store.script_once(_ROTATE_KEY, names, arguments))

    async def get_seed(self, flag: str) -> str | None:
        (name,) = _names(flag, "seed")
        seed = await self._store.run(lambda redis: redis.get(name))
        return seed.decode() if seed else None

    async def swap_seed(self, old: str, old_key_id: str, new: str, new_key: KeyRecord) -> str:
        names = _names(new_key.flag, "ids", f"key:{new_key.id}", "seed", f"key:{old_key_id}", "former")
        seed: bytes = await self._store.script(_SWAP_SEED, names, [old, old_key_id, new, *_flat(new_key)])
        return seed.decode()

    async def enter(self, entries: list[Entry], now: float) -> list[Result]:
        flag = entries[0].hold.terms.flag_name
        names = _names(flag, *redis_balances.NAMES)
        places: dict[str, int] = {}
        rows = []
        for entry in entries:
            key_id = entry.hold.terms.key_id
            if key_id not in places:
                places[key_id] = len(names) + 1
                names += _names(flag, f"key-balance:{key_id}", f"key:{key_id}")
            rows.append(redis_entries.arguments_for(entry, places[key_id]))
        at = moment_of({entry.hold.terms for entry in entries}, now)
        reports = await self._store.script(redis_entries.ENTER, names, [*at, dump_json(rows)])
        if isinstance(reports, bytes):  # the fault is the flag's, and so that of each entry
            reports = [reports] * len(entries)
        return list(map(redis_entries.result_of, entries, reports))

    async def renew(self, flag: str, holds: list[Hold], at: Moment) -> None:
        names = _names(flag, *redis_balances.NAMES)
        if fault := await self._store.script(redis_balances.RENEW, names, [*at, *map(member_for, holds)]):
            raise Refused(fault.decode(errors="replace"))

    async def adjust(self, flag: str, adjustments: list[Adjustment], at: Moment) -> Balance:
        arguments: list[Any] = [*at]
        for unit, amount, quota in adjustments:
            change = amount - (quota or 0)
            is_from_spent = int(quota is not None)
            arguments += [unit, is_from_spent, *(split_money(change) if unit == "cost" else (change, 0))]
        run = self._store.script_once if adjustments else self._store.script
        report = await run(redis_balances.ADJUST, _names(flag, *redis_balances.NAMES), arguments)
        return balances_in(report).flag

    async def balances(self, flag: str, key_id: str, at: Moment) -> Balances:
        names = _names(flag, *redis_balances.NAMES, f"key-balance:{key_id}")
        return balances_in(await self._store.script(redis_balances.READ_BOTH, names, [*at, key_id]))

    async def claim_alert(self, flag: str, name: str, period: int) -> bool:
        names = _names(flag, f"alert:{period}:{name}")
        return bool(await self._store.script_once(_CLAIM_ALERT, names, [ALERT_KEPT_SECONDS if period else 0]))

    async def _ids(self, flag: str, after: str, limit: int) -> list[str]:
        (index,) = _names(flag, "ids")
        ids = await self._store.run(lambda redis: redis.zrangebylex(index, f"({after}", "+", 0, limit))
        return [key_id.decode() for key_id in ids]

    async def _former_ids(self, flag: str, skip: int) -> list[str]:
        (former,) = _names(flag, "former")
        ids = await self._store.run(lambda redis: redis.zrevrange(former, skip, skip + _PAGE - 1))
        return [key_id.decode() for key_id in ids]

    async def _list_former_keys_once(self, flag: str) -> None:
        """Fills `former`, a page at a time. It may be cut short, or run by several workers at once."""
        (done,) = _names(flag, "former-listed")
        if await self._store.run(lambda redis: redis.exists(done)):
            return
        after = ""
        while ids := await self._ids(flag, after, _PAGE):
            names = _names(flag, "former", *(f"key:{key_id}" for key_id in ids))
            await self._store.script(_NOTE_FORMER_KEYS, names, ids)
            after = ids[-1]
        await self._store.run(lambda redis: redis.set(done, 1))


def _key_in(flag: str, key_id: str, row: list[bytes]) -> KeyRecord:
    digest, name, graces, limits, cost_units, cost_part, *numbers = row
    created_at, expires_at, revoked_at, calls, tokens = map(int, numbers)
    return KeyRecord(
        flag,
        key_id,
        digest.decode(),
        name.decode(),
        created_at,
        expires_at,
        revoked_at,
        calls,
        tokens,
        decode_graces(graces),
        decode_limits(limits),
        int(cost_units or 0) * BILLION + int(cost_part or 0),
    )


def _names(flag: str, *suffixes: str) -> list[str]:
    return [f"promptway:keys:{{{flag}}}:{suffix}" for suffix in suffixes]


def _flat(record: KeyRecord) -> list[Any]:
    """The arguments of `add_key` in Lua: the id, then each field's name and value."""
    arguments = [record.id, "limits", encode_limits(record.limits)]
    for field in ("digest", "name", *_NUMBER_FIELDS):
        arguments += [field, getattr(record, field)]
    return arguments
