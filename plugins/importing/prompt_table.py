"""A CSV file of named prompts."""

import csv
import io
import itertools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from gateway import ConfigError

from ..blocks.csv_rows import csv_rows
from .draft import Draft, as_setting
from .prompts import PLACEHOLDER, add_template, escaped, template_name
from .providers import Unusable
from .source import Source

MAX_HEADER_LINE = 20
MAX_ROWS = 100_000

_OTHER_NAMES = ("promptid", "systempromptid", "templateid", "prompttype")
# Each column's names, the likeliest first.
_COLUMNS = {
    "name": ("name", "promptname", "templatename", "act", "title", "key", "slug", "id", *_OTHER_NAMES),
    "prompt": (
        "prompt",
        "userprompt",
        "prompttext",
        "prompttemplate",
        "text",
        "template",
        "content",
        "user",
        "body",
    ),
    "system": ("system", "systemprompt", "systemmessage"),
    "description": ("description", "title"),
    "model": ("model",),
}
_SINGLE_BRACES = re.compile(r"(?<![{$])\{[^\W\d]\w{0,60}\}(?!\})")


class Header(NamedTuple):
    line: int
    delimiter: str
    cells: list[str]
    positions: dict[str, int]


def find_header(text: str) -> Header | None:
    """The first line that names a column of names and one of prompts. A title may stand above it."""
    for number, line in enumerate(text[:100_000].split("\n")[:MAX_HEADER_LINE], 1):
        for delimiter in ",;\t|":
            cells = [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter), [])]
            positions = _positions(cells)
            is_markup = line.lstrip().startswith(("{", "[")) or any(": " in cell for cell in cells[:1])
            if "name" in positions and positions.keys() & {"prompt", "system"} and not is_markup:
                return Header(number, delimiter, cells, positions)
    return None


def no_header_fault(path: Path) -> ConfigError:
    return ConfigError(
        f"{path}:1: no header names a column of names and one of prompts. "
        "Call those two columns `name` and `prompt`."
    )


def _plain(cell: str) -> str:
    return re.sub(r'[\s_"-]', "", cell.lower())


def _positions(cells: list[str]) -> dict[str, int]:
    names = [_plain(cell) for cell in cells]
    positions: dict[str, int] = {}
    for column, spellings in _COLUMNS.items():
        found = [names.index(each) for each in spellings if each in names]
        if free := [position for position in found if position not in positions.values()]:
            positions[column] = free[0]
    return positions


def convert(text: str, header: Header, path: Path, draft: Draft) -> list[Source]:
    """Gives the columns and the rows, for what is left over of them. Raises `ConfigError`."""
    if {"agentname", "name", "prompt"} <= set(map(_plain, header.cells)):
        list(csv_rows(text, str(path)))  # for its faults
        draft.plugin("blocks")["table"] = as_setting(str(path.absolute()))
        draft.note(Source(None, str(path)), "the `blocks` plugin reads this table as it is, so keep the file")
        return []
    sources = []
    for position, cell in enumerate(header.cells):
        if cell and position not in header.positions.values():
            sources.append(Source(cell, f"column {position + 1} ({cell})"))
            sources[-1].drop("a template has no such field")
    names: set[str] = set()
    for row in _rows(text, header, path):
        sources.append(row)
        try:
            add_template(draft, _entry(row, names, draft))
        except Unusable as reason:
            row.drop(str(reason))
    return sources


def _rows(text: str, header: Header, path: Path) -> Iterator[Source]:
    csv.field_size_limit(max(len(text), csv.field_size_limit()))
    lines = itertools.islice(io.StringIO(text), header.line, None)
    reader = csv.reader(lines, delimiter=header.delimiter, skipinitialspace=True, strict=True)
    count = 0
    while True:
        line = header.line + reader.line_num + 1
        try:
            cells = next(reader)
        except StopIteration:
            return
        except csv.Error:
            mend = 'Close it, and write each " inside it twice.'
            raise ConfigError(
                f"{path}:{line}: a cell opens with a quotation mark and ends without one. {mend}"
            ) from None
        trimmed = [cell.strip() for cell in cells]
        if not any(trimmed) or trimmed == header.cells:  # exports that were joined repeat the header
            continue
        if any(cell and not name for cell, name in itertools.zip_longest(trimmed, header.cells)):
            mend = 'Put a prompt that holds the separator in "quotes", or give the column a name.'
            raise ConfigError(f"{path}:{line}: this row has more cells than the header names. {mend}")
        if (count := count + 1) > MAX_ROWS:
            raise ConfigError(f"{path}: it has more than {MAX_ROWS:,} rows. Split it into several files.")
        fields = {
            column: cells[at] for column, at in header.positions.items() if at < len(cells) and trimmed[at]
        }
        yield Source({"line": line, **fields}, f"line {line}")


def _entry(row: Source, names: set[str], draft: Draft) -> dict[str, Any]:
    row.take()
    roles = {"system": row["system"], "user": row["prompt"]}
    messages = [{"role": role, "content": cell.value} for role, cell in roles.items() if cell]
    if not messages:
        raise Unusable("it has no prompt")
    name = template_name(draft, row["name"])
    if name in names:
        name = f"{name[:180]} ({row.path})"
        draft.note(row, f"an earlier row has its name, so it is called {name!r}")
    names.add(name)
    if any(PLACEHOLDER.search(message["content"]) for message in messages):
        # A table does not say what its braces mean. This way they are text until a property fills them.
        draft.plugin("templates")["strict"] = False
    if any(_SINGLE_BRACES.search(message["content"]) for message in messages):
        draft.note(row, "its {name} is sent as text. To fill it from a property, write {{name}}")
    about = {"description": row["description"].text()} if row["description"] else {}
    model = {"model": row["model"].text()} if row["model"] else {}
    return {"name": name, **about, "template": escaped({**model, "messages": messages}, lambda inner: True)}
