"""Rows from CSV, as spreadsheets save it.

The `csv` module limits a cell's size for the whole process, and blames an unclosed quote on the line where
it gives up, so the text is split here.
"""

import contextlib
import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

from gateway import ConfigError

from .rows import COLUMNS, Row, column_called

MAX_HEADER_LINE = 100

_DELIMITERS = ",;\t|"
_DECLARATION = re.compile(r'\s*"?sep=([^\w"\n])', re.IGNORECASE)
_LINE_START = re.compile(r"^", re.MULTILINE)


class _Record(NamedTuple):
    line: int
    cells: list[str]


def csv_rows(text: str, label: str) -> Iterator[Row]:
    """`text` has \\n for line ends. Raises `ConfigError`."""
    header, records = _find_header(text, label)
    columns = [column_called(cell) for cell in header.cells]
    for column in COLUMNS:
        if columns.count(column) > 1:
            raise ConfigError(f"{label}:{header.line}: two columns are called `{column}`.")
    positions = [columns.index(column) for column in COLUMNS]
    width = _width(header.cells)
    for line, cells in records:
        if not _width(cells) or cells == header.cells:  # exports that were joined repeat the header
            continue
        if _width(cells) > width:
            raise ConfigError(
                f"{label}:{line}: this row has more cells than the header names. "
                'Put a prompt that holds the separator in "quotes", or give the column a name.'
            )
        if len(cells) <= max(positions):
            raise ConfigError(
                f"{label}:{line}: this row ends before its `{columns[max(positions)]}` cell. "
                'Put a prompt of several lines in "quotes".'
            )
        yield Row(f"{label}:{line}", *(cells[position] for position in positions))


def _width(cells: list[str]) -> int:
    return max((number for number, cell in enumerate(cells, 1) if cell.strip()), default=0)


def _find_header(text: str, label: str) -> tuple[_Record, Iterator[_Record]]:
    """The first line that names every column, which also shows the delimiter, and the records below it."""
    declared = _DECLARATION.match(text)
    nearest_line, missing = 1, list(COLUMNS)
    for line, start in enumerate(itertools.islice(_LINE_START.finditer(text), MAX_HEADER_LINE), 1):
        for delimiter in declared[1] if declared else _DELIMITERS:
            records = _records(text, start.start(), line, delimiter, label)
            with contextlib.suppress(ConfigError):  # a title need not be valid CSV
                header = next(records)
                named = {column_called(cell) for cell in header.cells}
                absent = [column for column in COLUMNS if column not in named]
                if not absent:
                    return header, records
                if len(absent) < len(missing):
                    nearest_line, missing = line, absent
    raise ConfigError(
        f"{label}:{nearest_line}: the header lacks {', '.join(f'`{column}`' for column in missing)}. "
        f"One of the first {MAX_HEADER_LINE} lines must name the columns: {','.join(COLUMNS)}"
    )


def _records(text: str, position: int, line: int, delimiter: str, label: str) -> Iterator[_Record]:
    """At least one. Only a cell in quotes keeps the spaces at its ends."""
    mark = re.escape(delimiter)
    padding = rf"[^\S\n{mark}]*+"
    cell = re.compile(rf'{padding}(?:"([^"]*+(?:""[^"]*+)*)"{padding}|(?!")([^\n{mark}]*+))({mark}|\n|\Z)')
    record = _Record(line, [])
    while match := cell.match(text, position):
        in_quotes, bare, ending = match.groups()
        record.cells.append(bare.rstrip() if in_quotes is None else in_quotes.replace('""', '"'))
        position, line = match.end(), line + match[0].count("\n")
        if ending != delimiter:
            yield record
            if not ending:
                return
            record = _Record(line, [])
    raise ConfigError(
        f"{label}:{line}: a quotation mark opens a cell here, and the cell does not end with one. "
        'Close it, and write each " inside it twice.'
    )
