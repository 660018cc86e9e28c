"""Personal prompts in Redis. All keys share a hash tag, so that an import is one step on a cluster too."""

from collections.abc import Sequence
from typing import Any

from gateway import RedisStore

from .records import Record, folded
from .storage import KEPT_VERSIONS, MOST_PER_OWNER, Change, Stale, name_taken, too_many

_PREFIX = "promptway:{library}:"
_LATEST = _PREFIX + "latest"  # id -> version
_RECORDS = _PREFIX + "records"  # id@version -> JSON
# An owner has a hash of name -> id, and a sorted set whose members are a stamp, an id and a folded name.
_ID = slice(18, 54)

_VERSIONS = """
local id, count = ARGV[1], tonumber(ARGV[3])
local newest, found = tonumber(ARGV[2]) or tonumber(redis.call('HGET', KEYS[1], id)) or 0, {}
for version = newest, math.max(newest - count + 1, 1), -1 do
  found[#found + 1] = redis.call('HGET', KEYS[2], id .. '@' .. version) or nil
end
return found
"""

_PAGE = """
local search, skip, count = ARGV[1], tonumber(ARGV[2]), tonumber(ARGV[3])
local total, members, records = 0, {}, {}
if search == '' then
  total, members = redis.call('ZCARD', KEYS[3]), redis.call('ZREVRANGE', KEYS[3], skip, skip + count - 1)
else
  for _, member in ipairs(redis.call('ZREVRANGE', KEYS[3], 0, -1)) do
    if string.find(member, search, 55, true) then
      total = total + 1
      if total > skip and #members < count then members[#members + 1] = member end
    end
  end
end
for at, member in ipairs(members) do
  local id = string.sub(member, 19, 54)
  records[at] = redis.call('HGET', KEYS[2], id .. '@' .. redis.call('HGET', KEYS[1], id))
end
return {records, total}
"""

_COMMIT = """
local latest, records, kept, most = KEYS[1], KEYS[2], tonumber(ARGV[1]), tonumber(ARGV[2])
local changes, counts, ids, at = {}, {}, {}, 3
while at <= #ARGV do
  local id, key, was, old_name, old_member, name, member, added = unpack(ARGV, at, at + 7)
  local names, order = KEYS[tonumber(key)], KEYS[key + 1]
  if (redis.call('HGET', latest, id) or '0') ~= was then return {'stale', #changes} end
  ids[id] = true
  if was == '0' then
    counts[order] = (counts[order] or redis.call('ZCARD', order)) + 1
    if counts[order] > most then return {'full', #changes} end
  end
  changes[#changes + 1] = at
  at = at + 8 + 2 * added
end
for number, at in ipairs(changes) do
  local holder = redis.call('HGET', KEYS[tonumber(ARGV[at + 1])], ARGV[at + 5])
  if holder and not ids[holder] then return {'taken', number - 1} end
end
for _, at in ipairs(changes) do
  local id, key, was, old_name, old_member, name, member, added = unpack(ARGV, at, at + 7)
  local names, order, newest = KEYS[tonumber(key)], KEYS[key + 1], was + kept
  -- The write that needs memory comes first: a full server refuses a script only before its first write.
  for pair = at + 8, at + 7 + 2 * added, 2 do
    newest = ARGV[pair]
    redis.call('HSET', records, id .. '@' .. newest, ARGV[pair + 1])
  end
  if was ~= '0' then
    for version = math.max(was - kept + 1, 1), math.min(newest - kept, was) do
      redis.call('HDEL', records, id .. '@' .. version)
    end
    redis.call('HDEL', latest, id)
    if redis.call('HGET', names, old_name) == id then redis.call('HDEL', names, old_name) end
    redis.call('ZREM', order, old_member)
  end
  if added ~= '0' then
    redis.call('HSET', latest, id, newest)
    redis.call('HSET', names, name, id)
    redis.call('ZADD', order, 0, member)
  end
end
return {'done', 0}
"""


class RedisStorage:
    def __init__(self, store: RedisStore) -> None:
        self._store = store

    async def start(self) -> None:
        await self._store.use_format("library")

    async def get(self, id: str, version: int | None = None) -> Record | None:
        found = await self._store.script(_VERSIONS, [_LATEST, _RECORDS], [id, version or "", 1])
        return Record.decode(found[0]) if found else None

    async def versions(self, id: str) -> list[Record]:
        found = await self._store.script(_VERSIONS, [_LATEST, _RECORDS], [id, "", KEPT_VERSIONS])
        return [Record.decode(each) for each in found]

    async def page(self, owner: str, search: str, skip: int, count: int) -> tuple[list[Record], int]:
        found, total = await self._store.script(
            _PAGE, [_LATEST, _RECORDS, _order(owner)], [search, skip, count]
        )
        return [Record.decode(each) for each in found], total

    async def ids(self, owner: str | None) -> list[str]:
        if owner is None:
            return [id.decode() for id in await self._store.run(lambda redis: redis.hkeys(_LATEST))]
        members = await self._store.run(lambda redis: redis.zrange(_order(owner), 0, -1))
        return [member[_ID].decode() for member in members]

    async def commit(self, changes: Sequence[Change]) -> None:
        keys, places = [_LATEST, _RECORDS], {}
        arguments: list[Any] = [KEPT_VERSIONS, MOST_PER_OWNER]
        for change in changes:
            record, before = change.subject, change.before
            if record.owner not in places:
                places[record.owner] = len(keys) + 1
                keys += [f"{_PREFIX}names:{record.owner}", _order(record.owner)]
            arguments += [record.id, places[record.owner]]
            arguments += [before.version, before.name, _member(before)] if before else [0, "", ""]
            arguments += [record.name, _member(record), len(change.versions)]
            arguments += [part for each in change.versions for part in (each.version, each.encode())]
        outcome, at = await self._store.script(_COMMIT, keys, arguments)
        if outcome == b"stale":
            raise Stale
        if outcome != b"done":
            raise name_taken(changes[at].subject) if outcome == b"taken" else too_many()


def _order(owner: str) -> str:
    return f"{_PREFIX}order:{owner}"


def _member(record: Record) -> str:
    return f"{record.stamp:018d}{record.id}{folded(record.name)}"
