"""A batch of one flag's entries in Redis: one script, and so one round trip."""

from typing import Any

from gateway import StoreUnavailable

from .config import BILLION
from .entries import Entry, NoRoom, Refused, Result
from .records import LEASE_MS, Amounts, Limit
from .redis_balances import UNLESS_DAMAGED, WITH_BALANCE, balances_in, member_for, split_money

_COUNTED: tuple[Limit, ...] = ("quota", "token_quota", "requests_per_minute", "tokens_per_minute")

_RESERVE = f"""
local function has_room(b, limits, needed, needed_part)
  local spent = {{
    b.calls + b.held_calls - b.extra_calls, b.tokens + b.held_tokens - b.extra_tokens,
    b.window_calls, b.window_tokens + b.held_tokens}}
  for i = 1, 4 do
    if limits[i] and spent[i] >= limits[i] then return false end
  end
  local budget, budget_part = limits[5], limits[6]
  if not budget then return true end
  local units = budget + b.extra_cost - b.cost - b.held_cost - needed
  local part = budget_part + b.extra_cost_part - b.cost_part - b.held_cost_part - needed_part
  return units * {BILLION} + part >= 0  -- rounded only when it is far from 0
end

local function reserve(key_account, key, key_id, member, flag_limits, key_limits, needed, needed_part)
  local own = key_limits and load_key(key_account, key_id) or nil
  local revived = redis.call('ZREM', lapsed, member) == 1
  local is_new = not revived and not redis.call('ZSCORE', holds, member)
  if is_new then
    local fits = has_room(flag, flag_limits, needed, needed_part)
      and (not own or has_room(own, key_limits, needed, needed_part))
    if not fits then return report(0, flag, own) end
    if flag_limits[3] then flag.window_calls = flag.window_calls + 1 end
    if own and key_limits[3] then own.window_calls = own.window_calls + 1 end
  end
  redis.call('ZADD', holds, now + {LEASE_MS}, member)
  if is_new or revived then count(member, 1) end
  if not own then return report(1, flag) end
  save(key_account, own)
  return report(1, flag, read_held(own, key_id))
end
"""

_PREPARE = """
local function prepare(key_account, key, key_id, member)
  redis.call('ZADD', lapsed, now, member)
  return report(1, flag)
end
"""

# Redis undoes nothing, so whatever can fail comes before the first write. A refused charge keeps its hold.
_SETTLE = """
local totals = {'calls', 'tokens', 'cost', 'cost_part'}

local function can_be_charged(key)
  local stored = redis.call('HMGET', key, unpack(totals))
  for i, total in ipairs(stored) do
    if total and not string.match(total, '^%d+$') then error(totals[i] .. ' is no number in ' .. key, 0) end
  end
  return stored[1]  -- false if the key is gone
end

local function settle(key_account, key, key_id, member, key_has_limits, calls, tokens, units, part)
  local charges_key = calls + tokens + units + part > 0 and can_be_charged(key)
  local own = (charges_key or key_has_limits) and load_key(key_account, key_id)
  if redis.call('ZREM', holds, member) == 1 then
    count(member, -1)
  elseif redis.call('ZREM', lapsed, member) == 0 then
    return report(0, flag, key_has_limits and own or nil)
  end
  local function charge(b)
    b.calls, b.tokens, b.window_tokens = b.calls + calls, b.tokens + tokens, b.window_tokens + tokens
    add_money(b, 'cost', units, part)
  end
  charge(flag)
  if charges_key then
    charge(own)
    save(key_account, own)
    for i, amount in ipairs({calls, tokens, units, part}) do
      if amount ~= 0 then redis.call('HINCRBY', key, totals[i], string.format('%d', amount)) end
    end
  end
  return report(1, flag, key_has_limits and read_held(own, key_id) or nil)
end
"""

# ARGV[3] is a JSON list of `arguments_for`, and each entry gets a report or an error's text.
ENTER = f"""{UNLESS_DAMAGED}{WITH_BALANCE}{_RESERVE}{_PREPARE}{_SETTLE}
local steps, reports, has_changed = {{reserve = reserve, prepare = prepare, settle = settle}}, {{}}, false
for i, entry in ipairs(cjson.decode(ARGV[3])) do
  local step, place = steps[entry[1]], entry[2]
  -- A faulty entry fails alone. What is wrong with the server shows again when the flag is saved.
  local is_done, result = pcall(step, KEYS[place], KEYS[place + 1], unpack(entry, 3))
  reports[i] = is_done and result or tostring(type(result) == 'table' and result.err or result)
  has_changed = has_changed or not is_done or result[1] == 1
end
if has_changed then save(account, flag) end
return reports
"""


def result_of(entry: Entry, report: list[int] | bytes) -> Result:
    if isinstance(report, bytes):
        # A full server lets a script write on once it has removed anything, so the rest may have been made.
        if b"OOM command not allowed" in report:
            return StoreUnavailable()
        return Refused(report.decode(errors="replace"))
    balances = balances_in(report)
    return NoRoom(balances) if entry.step == "reserve" and not report[0] else balances


def arguments_for(entry: Entry, place: int) -> tuple[Any, ...]:
    """`place` is where the names of its key's balance and record are in KEYS, counted from 1."""
    hold, terms = entry.hold, entry.hold.terms
    subject = (entry.step, place, terms.key_id, member_for(hold))
    if entry.step == "reserve":
        key_limits = terms.key_has_limits and _limit_arguments(terms.of_key)
        return (*subject, _limit_arguments(terms.of_flag), key_limits, *split_money(hold.quote.needed))
    calls, tokens, cost = entry.spent
    return (*subject, terms.key_has_limits, calls, tokens, *split_money(cost))


def _limit_arguments(amounts: Amounts) -> list[int]:
    """False for a limit that is not set, since Lua takes JSON's null for true."""
    arguments = [amounts.get(limit, False) for limit in _COUNTED]
    if "budget" in amounts:
        arguments += split_money(amounts["budget"])
    return arguments
