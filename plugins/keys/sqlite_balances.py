"""Balances in SQLite.

Sums of money are kept as text, since billionths of a small currency can outgrow SQLite's integers.
"""

from collections.abc import Sequence
from sqlite3 import Connection
from typing import Any

from .config import BILLION
from .records import WINDOW_MS, Adjustment, Balance, Balances, Moment

WHOLE_FLAG = ""  # in place of a key's id

_SPENT = """
    SELECT period, calls, tokens, extra_calls, extra_tokens, window, window_calls, window_tokens,
           cost, extra_cost
    FROM key_balances WHERE flag = ?1 AND key_id = ?2
"""
# One statement, so that even outside a transaction no call is seen as both held and spent, or as neither.
_HELD_AND_SPENT = f"""
    SELECT * FROM (SELECT count(*), sum(tokens), sum(cost_units), sum(cost_part) FROM key_holds
                   WHERE flag = ?1 AND expires > ?3 AND (?2 = '' OR key_id = ?2))
    LEFT JOIN ({_SPENT})
"""
_SAVE = "INSERT OR REPLACE INTO key_balances VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)"


def adjust(db: Connection, flag: str, adjustments: list[Adjustment], at: Moment) -> Balance:
    balance = load(db, flag, WHOLE_FLAG, at)
    for unit, amount, quota in adjustments:
        base = getattr(balance, f"extra_{unit}") if quota is None else getattr(balance, unit) - quota
        setattr(balance, f"extra_{unit}", base + amount)
    if adjustments:
        save(db, flag, WHOLE_FLAG, balance)
    return balance


def load_both(db: Connection, flag: str, key_id: str, at: Moment) -> Balances:
    return Balances(load(db, flag, WHOLE_FLAG, at), load(db, flag, key_id, at))


def load(db: Connection, flag: str, key_id: str, at: Moment) -> Balance:
    (row,) = db.execute(_HELD_AND_SPENT, (flag, key_id, at.now_ms)).fetchall()
    held_calls, held_tokens, held_units, held_part, *spent = row
    balance = _balance_in(spent if spent[0] is not None else None, at)
    if held_calls:
        balance.held_calls, balance.held_tokens = held_calls, held_tokens
        balance.held_cost = held_units * BILLION + held_part
    return balance


def load_spent(db: Connection, flag: str, key_id: str, at: Moment) -> Balance:
    """As `load`, without adding up the holds."""
    return _balance_in(db.execute(_SPENT, (flag, key_id)).fetchone(), at)


def save(db: Connection, flag: str, key_id: str, balance: Balance) -> None:
    period = (balance.period, balance.calls, balance.tokens, balance.extra_calls, balance.extra_tokens)
    window = (balance.window, balance.window_calls, balance.window_tokens)
    db.execute(_SAVE, (flag, key_id, *period, *window, str(balance.cost), str(balance.extra_cost)))


def _balance_in(row: Sequence[Any] | None, at: Moment) -> Balance:
    if row is None:
        balance = Balance()
    else:
        *counts, cost, extra_cost = row
        balance = Balance(*counts)
        balance.cost, balance.extra_cost = int(cost), int(extra_cost)
    # Only ever forward, so that a gateway whose clock is behind cannot start a period again.
    if at.period > balance.period:
        balance.period = at.period
        balance.calls = balance.tokens = balance.cost = 0
        balance.extra_calls = balance.extra_tokens = balance.extra_cost = 0
    if at.now_ms >= balance.window + WINDOW_MS:
        balance.window = at.now_ms
        balance.window_calls = balance.window_tokens = 0
    return balance
