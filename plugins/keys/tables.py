"""Keys and quotas as the commands print them, within 100 columns."""

import textwrap
from datetime import UTC, datetime
from typing import Any, NamedTuple

from .amounts import spelled

_WIDTH = 100
_INDENT = "    "


class _Row(NamedTuple):
    cells: list[str]
    note: str = ""  # printed below the cells


def date(timestamp: int | None) -> str:
    return "never" if timestamp is None else f"{datetime.fromtimestamp(timestamp, UTC):%Y-%m-%dT%H:%M:%SZ}"


def of_keys(keys: list[dict[str, Any]], currency: str | None) -> str:
    headings = {"calls": "CALLS", "tokens": "TOKENS"}
    if any(key["cost"] or "budget" in key["limits"] for key in keys):
        headings["cost"] = _spent(currency)
    rows = [_Row(["ID", "FLAG", "STATUS", *headings.values(), "EXPIRES", "NAME"])]
    for key in keys:
        used = {**key, "cost": key["cost"] or None}  # its calls may be unpriced
        usage = [_figure(used[unit]) for unit in headings]
        cells = [key["id"], key["flag"], key["status"], *usage, date(key["expires_at"]), key["name"]]
        limits = own_limits(key)
        rows.append(_Row(cells, f"limits: {limits}" if limits else ""))
    return _table(rows)


def of_quotas(quotas: list[dict[str, Any]]) -> str:
    currency = quotas[0]["currency"] if quotas else None
    rows = [_Row(["FLAG", "CALLS", "LEFT", "TOKENS", "LEFT", _spent(currency), "LEFT", "RESETS"])]
    for quota in quotas:
        budget = quota["budget"]
        if budget["limit"] is None:  # its calls may be unpriced, which is not the same as free
            budget = {**budget, "used": budget["used"] or None}
        accounts = [quota["calls"], quota["tokens"], budget]
        figures = [_figure(account[part]) for account in accounts for part in ("used", "remaining")]
        rows.append(_Row([quota["flag"], *figures, date(quota["resets_at"])]))
    return _table(rows)


def own_limits(key: dict[str, Any]) -> str:
    """Empty if the key has none."""
    limits, parts = key["limits"], []
    for setting, unit in (("budget", "budget"), ("quota", "calls"), ("token_quota", "tokens")):
        if setting in limits:
            left = _figure(key["balance"][unit]["remaining"])
            parts.append(f"{setting.replace('_', ' ')} {_figure(limits[setting])} ({left} left)")
    for setting in ("requests_per_minute", "tokens_per_minute"):
        if setting in limits:
            parts.append(f"{limits[setting]} {setting.replace('_', ' ')}")
    if "models" in limits:
        parts.append(f"models {', '.join(limits['models']) or 'none'}")
    return "; ".join(parts)


def _spent(currency: str | None) -> str:
    return f"SPENT ({currency})" if currency else "SPENT"


def _figure(number: float | None) -> str:
    return "-" if number is None else spelled(number)


def _table(rows: list[_Row]) -> str:
    widths = [max(map(len, column)) for column in zip(*(row.cells for row in rows), strict=True)]
    lines = []
    for row in rows:
        *first, last = (cell.ljust(width) for cell, width in zip(row.cells, widths, strict=True))
        line = "  ".join([*first, last]).rstrip()
        if len(line) <= _WIDTH:
            lines.append(line)
        else:  # the last cell moves down, so that nothing is cut off
            lines += ["  ".join(first).rstrip(), *_below(last)]
        lines += _below(row.note)
    return "\n".join(lines)


def _below(text: str) -> list[str]:
    return textwrap.wrap(
        text, _WIDTH, initial_indent=_INDENT, subsequent_indent=_INDENT, break_on_hyphens=False
    )
