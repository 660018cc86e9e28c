"""What the list of calls and the page of one call show."""

import time
from urllib.parse import quote

from starlette.requests import Request

from ...basics.jsonio import Json
from .source import Answer, Source
from .story import summary_of, timeline_of

_FILTERS = (
    *("outcome", "flag", "key", "user", "template", "target", "model", "status", "cache"),
    *("since", "until"),
)
_PAGE_SIZE = 50
_LONGEST_ID = 200
_NOT_FOUND = Answer(404, code="call_not_found")


def field_time(seconds: float) -> str:
    """As a `datetime-local` field holds a time. Links spell it so too."""
    return time.strftime("%Y-%m-%dT%H:%M", time.gmtime(seconds))


async def calls(source: Source, request: Request) -> Json:
    query = request.query_params
    filters = {name: query[name] for name in _FILTERS if query.get(name)}
    before = query.get("before", "")
    listed = await source.get("calls", **filters, before=before, limit=str(_PAGE_SIZE))
    return {"listed": listed, "filters": filters, "is_first_page": not before, "currency": listed.currency}


async def call(source: Source, request: Request) -> Json:
    wanted = request.query_params.get("id", "").strip()[:_LONGEST_ID]
    # Dots or slashes alone would make the path name another route.
    is_possible = wanted.strip(".") and "/" not in wanted
    found = await source.get(f"calls/{quote(wanted, safe='')}") if is_possible else _NOT_FOUND
    if not found.ok:
        return {"wanted": wanted, "found": found}
    return {
        "wanted": wanted,
        "found": found,
        "summary": summary_of(found.body),
        "timeline": timeline_of(found.body),
        "currency": found.currency,
    }
