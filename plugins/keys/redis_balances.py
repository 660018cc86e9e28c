"""The scripts that keep balances in Redis, and the shapes of their arguments and answers.

Lua counts in doubles, which are exact only up to nine million in billionths. So an amount of money is two
numbers here: its whole units, and the billionths that are left over.
"""

from collections.abc import Sequence

from .config import BILLION
from .entries import Hold
from .records import LAPSED_FOR_MS, LEASE_MS, NO_BALANCE, WINDOW_MS, Balance, Balances

NAMES = ("balance", "holds", "lapsed", "held-by-key")
_COUNTS = 10  # a balance is this many plain numbers, and then three amounts of money
_FIELDS = _COUNTS + 3 * 2

# Damage to one flag is answered as text. As an error it would pass for an outage, and fail everyone's calls.
UNLESS_DAMAGED = """
for i, kind in ipairs({'hash', 'zset', 'zset', 'hash'}) do
  local found = redis.call('TYPE', KEYS[i]).ok
  if found ~= kind and found ~= 'none' then return KEYS[i] .. ' is a ' .. found .. ', not a ' .. kind end
end
"""

# A hold is a member of `holds`, scored by when its lease ends. After that it is in `lapsed`.
WITH_BALANCE = f"""
local account, holds, lapsed, held_by_key = unpack(KEYS, 1, 4)
local now, period = tonumber(ARGV[1]), tonumber(ARGV[2])
local fields = {{'period', 'calls', 'tokens', 'extra_calls', 'extra_tokens',
                'window', 'window_calls', 'window_tokens', 'held_calls', 'held_tokens',
                'cost', 'cost_part', 'extra_cost', 'extra_cost_part', 'held_cost', 'held_cost_part'}}

local function load(name)
  local b, stored = {{}}, redis.call('HMGET', name, unpack(fields))
  for i, field in ipairs(fields) do b[field] = tonumber(stored[i]) or 0 end
  return b
end
local function advance(b)
  if period > b.period then
    b.period, b.calls, b.tokens, b.extra_calls, b.extra_tokens = period, 0, 0, 0, 0
    b.cost, b.cost_part, b.extra_cost, b.extra_cost_part = 0, 0, 0, 0
  end
  if now >= b.window + {WINDOW_MS} then b.window, b.window_calls, b.window_tokens = now, 0, 0 end
end
local function save(name, b)
  local row = {{}}
  for i, field in ipairs(fields) do
    -- Redis is slow to print a Lua number, and most of these are 0.
    row[2 * i - 1], row[2 * i] = field, b[field] == 0 and '0' or string.format('%d', b[field])
  end
  redis.call('HSET', name, unpack(row))
end
local function add_money(b, field, units, part)
  part = b[field .. '_part'] + part
  local carry = math.floor(part / {BILLION})
  b[field], b[field .. '_part'] = b[field] + units + carry, part - carry * {BILLION}
end
local function report(verdict, ...)
  local row = {{verdict}}
  for _, b in ipairs({{...}}) do
    for _, field in ipairs(fields) do row[#row + 1] = b[field] end
  end
  return row
end

local function read_held(b, key_id)
  local stored = redis.call('HGET', held_by_key, key_id) or '0 0 0 0'
  local calls, tokens, units, part = string.match(stored, '(%S+) (%S+) (%S+) (%S+)')
  b.held_calls, b.held_tokens = tonumber(calls), tonumber(tokens)
  b.held_cost, b.held_cost_part = tonumber(units), tonumber(part)
  return b
end
local function load_key(name, key_id)
  local b = load(name)
  advance(b)
  return read_held(b, key_id)
end

local flag = load(account)

local function count(member, sign)
  local tokens = tonumber(string.match(member, '^%d+'))
  local units, part, key_id = string.match(member, '^%d+:[^:]*:(%d+):(%d+):(.*)')
  local function add_to(b)
    b.held_calls, b.held_tokens = b.held_calls + sign, b.held_tokens + sign * tokens
    if units then add_money(b, 'held_cost', sign * units, sign * part) end
    return b
  end
  add_to(flag)
  if not key_id or key_id == '' then return end
  local b = add_to(read_held({{}}, key_id))
  if b.held_calls <= 0 then
    redis.call('HDEL', held_by_key, key_id)
  else
    local held = string.format('%d %d %d %d', b.held_calls, b.held_tokens, b.held_cost, b.held_cost_part)
    redis.call('HSET', held_by_key, key_id, held)
  end
end

local dead = redis.call('ZRANGEBYSCORE', holds, '-inf', now)
for _, member in ipairs(dead) do
  redis.call('ZREM', holds, member)
  redis.call('ZADD', lapsed, now, member)
  count(member, -1)
end
if #dead > 0 then
  redis.call('ZREMRANGEBYSCORE', lapsed, '-inf', now - {LAPSED_FOR_MS})
  save(account, flag)
end
advance(flag)
"""

RENEW = f"""{UNLESS_DAMAGED}{WITH_BALANCE}
for i = 3, #ARGV do
  local revived = redis.call('ZREM', lapsed, ARGV[i]) == 1
  if revived then count(ARGV[i], 1) end
  redis.call('ZADD', holds, revived and 'NX' or 'XX', now + {LEASE_MS}, ARGV[i])
end
save(account, flag)
"""

ADJUST = f"""{WITH_BALANCE}
for i = 3, #ARGV, 4 do
  local unit, is_from_spent, amount, part = unpack(ARGV, i, i + 3)
  local extra = 'extra_' .. unit
  if is_from_spent == '1' then flag[extra], flag[extra .. '_part'] = flag[unit], flag[unit .. '_part'] end
  if unit == 'cost' then add_money(flag, extra, amount, part) else flag[extra] = flag[extra] + amount end
  save(account, flag)
end
return report(1, flag)
"""

READ_BOTH = f"{WITH_BALANCE} return report(1, flag, load_key(KEYS[5], ARGV[3]))"


def split_money(billionths: int) -> tuple[int, int]:
    return divmod(billionths, BILLION)


def member_for(hold: Hold) -> str:
    """`TOKENS:ID`, and then `:UNITS:BILLIONTHS:KEY` if it holds money or a place in its key's limits."""
    terms = hold.terms
    if not (hold.quote.cost or terms.key_has_limits):
        return f"{hold.tokens}:{hold.id}"
    units, part = split_money(hold.quote.cost)
    return f"{hold.tokens}:{hold.id}:{units}:{part}:{terms.key_id if terms.key_has_limits else ''}"


def balances_in(report: Sequence[int]) -> Balances:
    """From a script's report, which is a verdict, the flag's balance, and perhaps the key's."""
    flag, key = report[1 : 1 + _FIELDS], report[1 + _FIELDS :]
    return Balances(_balance_in(flag), _balance_in(key) if key else NO_BALANCE)


def _balance_in(row: Sequence[int]) -> Balance:
    cost, cost_part, extra, extra_part, held, held_part = row[_COUNTS:]
    balance = Balance(*row[:_COUNTS])
    balance.cost = cost * BILLION + cost_part
    balance.extra_cost = extra * BILLION + extra_part
    balance.held_cost = held * BILLION + held_part
    return balance
