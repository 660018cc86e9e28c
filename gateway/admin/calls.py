"""The log of calls and usage over HTTP."""

import re
from collections.abc import Mapping
from datetime import UTC, datetime

from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import BaseRoute, Route

from ..basics import jsonio
from ..basics.errors import GatewayError, quoted
from ..basics.jsonio import Json
from ..books.bookkeeper import Bookkeeper
from ..books.call_filter import CallFilter
from ..books.call_log import CallLog
from ..books.names import bounded_id
from ..books.usage import groups_in
from ..store.calls import position_of

_DEFAULT_LIMIT = 50
_LARGEST_LIMIT = 1000
_END_OF_TIME = 9_999_999_999  # the last second that a position can hold
_SECONDS = re.compile(r"[0-9]{1,10}(\.[0-9]{1,9})?")
_CURSOR = re.compile(r"[0-9]{16}-[\w-]{1,100}", re.ASCII)
_WHEN_KEPT = "once the config has `admin_key`, `prices` or a plugin that uses the store."

Query = Mapping[str, str]


class CallRoutes:
    def __init__(self, books: Bookkeeper) -> None:
        self._books = books

    def all(self) -> list[BaseRoute]:
        return [
            Route("/admin/usage", self._usage),
            Route("/admin/calls", self._search),
            Route("/admin/calls/{id}", self._call),
        ]

    async def _usage(self, request: Request) -> Response:
        if (usage := self._books.usage) is None:
            raise GatewayError(404, f"Usage is kept {_WHEN_KEPT}", code="unknown_url")
        query = request.query_params
        days, by = query.get("days") or "30", query.get("by", "day,flag,model")
        number = int(days) if days.isdecimal() and len(days) < 9 else 0
        return self._answer(await usage.report(number, groups_in(by), query.get("flag")))

    async def _search(self, request: Request) -> Response:
        query = request.query_params
        since = position_of(_seconds(query, "since", default=0))
        before = position_of(_seconds(query, "until", default=_END_OF_TIME))
        if cursor := query.get("before"):
            if not _CURSOR.fullmatch(cursor):
                raise GatewayError(400, "`before` takes the `next` of an earlier answer.", param="before")
            before = min(before, cursor)
        limit = _number(query, "limit", 1, _LARGEST_LIMIT) or _DEFAULT_LIMIT
        found = await self._log().search(_filter_in(query), since, before, limit)
        return self._answer({"data": found.entries, "next": found.next})

    async def _call(self, request: Request) -> Response:
        request_id = request.path_params["id"]
        entry = await self._log().find(bounded_id(request_id))
        if entry is None:
            message = f"The log has no call {quoted(request_id)}. It may be still running, or too old."
            raise GatewayError(404, message, code="call_not_found")
        return self._answer(entry)

    def _log(self) -> CallLog:
        log = self._books.calls
        if log is None:
            raise GatewayError(404, f"Calls are kept {_WHEN_KEPT}", code="unknown_url")
        if not log.is_on:
            raise GatewayError(404, "The log of calls is off: `calls.max_count` is 0.", code="unknown_url")
        return log

    def _answer(self, body: Json) -> Response:
        # Captured text may hold half a surrogate pair, which Starlette's JSON cannot write.
        return Response(
            jsonio.dumps({**body, "currency": self._books.currency}), media_type="application/json"
        )


def _filter_in(query: Query) -> CallFilter:
    """A parameter that is left empty, as by a form, filters nothing."""
    return CallFilter(
        flag=query.get("flag") or None,
        key=query.get("key") or None,
        user=bounded_id(query.get("user", "")) or None,
        template=query.get("template") or None,
        target=query.get("target") or None,
        model=query.get("model") or None,
        status=_number(query, "status", 100, 599),
        is_error=_either(query, "outcome", yes="error", no="ok"),
        is_cache_hit=_either(query, "cache", yes="hit", no="miss"),
    )


def _either(query: Query, name: str, *, yes: str, no: str) -> bool | None:
    given = query.get(name)
    if given and given not in (yes, no):
        raise GatewayError(400, f"`{name}` must be {yes} or {no}.", param=name)
    return given == yes if given else None


def _number(query: Query, name: str, least: int, most: int) -> int | None:
    given = query.get(name)
    if not given:
        return None
    if not (given.isdecimal() and len(given) < 9 and least <= int(given) <= most):
        raise GatewayError(400, f"`{name}` must be from {least} to {most}.", param=name)
    return int(given)


def _seconds(query: Query, name: str, *, default: float) -> float:
    given = query.get(name)
    if not given:
        return default
    if _SECONDS.fullmatch(given):
        return min(float(given), _END_OF_TIME)
    try:
        # The plus of an offset arrives as a space, unless the client has escaped it.
        moment = datetime.fromisoformat(given.replace(" ", "+") if "T" in given else given)
    except ValueError:
        message = f"`{name}` must be seconds since 1970, or a time like 2026-01-31T12:00:00Z."
        raise GatewayError(400, message, param=name) from None
    seconds = moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    return min(max(seconds, 0), _END_OF_TIME)
