"""A report of usage as a table that fits in 100 columns."""

import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ..basics.jsonio import Json

WIDTH = 100
_GAP = "  "
_ROOM_FOR_A_NAME = 28  # figures that matter less give way before a name is cut shorter than this
_LEAST_SHOWN_COST = 0.0001


@dataclass
class _Column:
    cells: list[str]  # the heading first
    is_name: bool = False
    keeps_its_end: bool = True  # which is what tells two models or versions apart
    width: int = 0

    def __post_init__(self) -> None:
        self.width = max(map(_width_of, self.cells))

    def padded(self, line: int) -> str:
        cell = self.cells[line]
        if _width_of(cell) > self.width:
            end = _start_of(cell[::-1], self.width // 2)[::-1] if self.keeps_its_end else ""
            cell = f"{_start_of(cell, self.width - 1 - _width_of(end))}…{end}"
        padding = " " * (self.width - _width_of(cell))
        return cell + padding if self.is_name else padding + cell


def usage_table(report: Json, groups: Sequence[str], key_names: Mapping[str, str]) -> list[str]:
    """The last line is the total."""
    names = [_names(group, report["data"], key_names, has_total=group == groups[0]) for group in groups]
    rows = [*report["data"], report["total"]] if groups else [report["total"]]
    figures = _figures(rows, report["currency"])

    room_for_names = sum(min(column.width, _ROOM_FOR_A_NAME) + len(_GAP) for column in names)
    for minor in ("saved_cost", "cache_hits", "tokens"):
        if room_for_names + _width_of_all([*figures.values()]) > WIDTH:
            del figures[minor]
    columns = [*names, *figures.values()]
    while names and _width_of_all(columns) > WIDTH:
        max(names, key=lambda column: column.width).width -= 1
    return [_GAP.join(column.padded(line) for column in columns) for line in range(len(rows) + 1)]


def _names(group: str, rows: list[Json], key_names: Mapping[str, str], *, has_total: bool) -> _Column:
    names = [row[group] or "-" for row in rows]
    if group == "key":
        names = [f"{key} {key_names.get(key, '')}".rstrip() for key in names]
    printable = ["".join(letter if letter.isprintable() else "?" for letter in name) for name in names]
    cells = [group.upper(), *printable, "total" if has_total else ""]
    return _Column(cells, is_name=True, keeps_its_end=group != "key")


def _figures(rows: list[Json], currency: str) -> dict[str, _Column]:
    cells = {
        "calls": ["CALLS", *(f"{row['calls']:,}" for row in rows)],
        "errors": ["ERRORS", *(f"{row['errors']:,}" for row in rows)],
        "cache_hits": ["HITS", *(f"{row['cache_hits']:,}" for row in rows)],
        "tokens": ["TOKENS IN/OUT", *map(_tokens, rows)],
        "mean_ms": [
            "MEAN MS",
            *("-" if row["mean_ms"] is None else f"{row['mean_ms']:,.0f}" for row in rows),
        ],
        "cost": [f"COST {currency}".rstrip(), *map(_cost, rows)],
        "saved_cost": ["SAVED", *(_money(row["saved_cost"]) if row["saved_cost"] else "-" for row in rows)],
    }
    return {name: _Column(column) for name, column in cells.items()}


def _tokens(row: Json) -> str:
    mark = "~" if row["estimated_calls"] else ""
    return f"{mark}{_rounded(row['input_tokens'])}/{_rounded(row['output_tokens'])}"


def _rounded(count: int) -> str:
    if count >= 10**9:
        return f"{count / 10**9:.1f}B"
    return f"{count / 10**6:.1f}M" if count >= 10**6 else f"{count:,}"


def _cost(row: Json) -> str:
    if not row["unpriced_calls"]:
        return _money(row["cost"])
    return f"{_money(row['cost'])}+" if row["cost"] else "unpriced"


def _money(amount: float) -> str:
    if not amount:
        return "0"
    if amount < 0:  # savings, where a judge has cost more
        return f"-{_money(-amount)}"
    return f"<{_LEAST_SHOWN_COST}" if amount < _LEAST_SHOWN_COST else f"{amount:,.4f}"


def _width_of_all(columns: list[_Column]) -> int:
    return sum(column.width + len(_GAP) for column in columns) - len(_GAP)


def _width_of(text: str) -> int:
    """On a terminal, where Chinese and emoji take two columns each."""
    return sum(2 if unicodedata.east_asian_width(letter) in "WF" else 1 for letter in text)


def _start_of(text: str, width: int) -> str:
    start = text[:width]
    while _width_of(start) > width:
        start = start[:-1]
    return start
