"""Pages and assets as responses."""

import functools
from pathlib import Path
from typing import TYPE_CHECKING

from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import HTMLResponse, Response

from ...basics.errors import GatewayError
from ...basics.jsonio import Json
from ...books.call_filter import NO_NAME
from . import formats, story
from .addresses import calls_link, counted_link, home_of
from .calls import field_time

if TYPE_CHECKING:
    from jinja2 import Environment

HEADERS = {
    "content-security-policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data:; "
        "form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
    ),
    "cache-control": "no-store",
    "cross-origin-opener-policy": "same-origin",
    "cross-origin-resource-policy": "same-origin",
    "referrer-policy": "same-origin",  # with no-referrer, the sign-in form's Origin would be null
    "x-content-type-options": "nosniff",
}
_HERE = Path(__file__).parent
_STATIC = _HERE / "static"
_MEDIA_TYPES = {".css": "text/css", ".js": "text/javascript"}


async def page(request: Request, name: str, values: Json, status: int = 200) -> Response:
    def render() -> str:
        names = (f"{owner}{suffix}" for owner in ("console", name) for suffix in _MEDIA_TYPES)
        assets = [each for each in names if (_STATIC / each).is_file()]
        template = _environment().get_template(f"{name}.html")
        return template.render(values, page=name, home=home_of(request), assets=assets)

    # Compiling a template or filling a long table would hold up the streams in flight.
    return HTMLResponse(await run_in_threadpool(render), status, HEADERS)


def asset(name: str, request: Request) -> Response:
    file = _STATIC / name
    if not file.is_file():
        raise GatewayError(404, f"The console has no {name}.", code="unknown_url")
    return Response(file.read_bytes(), headers=HEADERS, media_type=_MEDIA_TYPES[file.suffix])


@functools.cache
def _environment() -> "Environment":
    import jinja2  # here, so that a gateway whose console nobody opens starts without it

    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_HERE / "pages"), autoescape=True, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters.update(
        whole=formats.whole,
        short=formats.short,
        money=formats.money,
        share_of=formats.share_of,
        moment=formats.moment,
        against=formats.against,
        cost_of_call=formats.cost_of_call,
        hit_rate=formats.hit_rate,
        duration=formats.duration,
        instant=formats.instant,
        readable=formats.readable,
        field_time=field_time,
    )
    environment.globals.update(
        calls_link=calls_link, counted_link=counted_link, NO_NAME=NO_NAME, is_stand_in=story.is_stand_in
    )
    return environment
