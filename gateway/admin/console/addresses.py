"""Where the console is, as the browser sees it. A proxy may have stripped a prefix without saying so."""

import re
from urllib.parse import urlencode

from starlette.requests import Request

from ...books.call_filter import ANY_MODEL

# Plain segments alone: nothing that could name a host, climb out of the path or end a cookie's attribute.
_SEGMENT = re.compile(r"[A-Za-z0-9_~-][A-Za-z0-9._~-]*")
_LONGEST_PREFIX = 200


def home_of(request: Request) -> str:
    """The way to /admin from this page. It is relative, so it holds under any prefix."""
    path: str = request.scope["path"].removeprefix(request.scope.get("root_path", ""))
    return "../" * (path.count("/") - 1) + "admin"


def calls_link(home: str, **filters: str) -> str:
    query = urlencode({name: value for name, value in filters.items() if value})
    return f"{home}/console/calls?{query}".removesuffix("?")


def counted_link(home: str, model: str = ANY_MODEL, **filters: str) -> str:
    """From a figure of usage. The log also keeps requests that usage does not count, such as a bad body."""
    return calls_link(home, model=model, **filters)


def stated_home_of(request: Request) -> str:
    """The absolute path of /admin, as far as the server and a proxy tell of it."""
    mounted_at: str = request.scope.get("root_path", "")
    prefix = request.headers.get("x-forwarded-prefix", "").rstrip("/")
    # A server that was told of the proxy's prefix has it in `root_path` already.
    if not _is_plain_path(prefix) or f"{mounted_at}/".startswith(f"{prefix}/"):
        prefix = ""
    return f"{prefix}{mounted_at}/admin"


def _is_plain_path(text: str) -> bool:
    if len(text) > _LONGEST_PREFIX or not text.startswith("/"):
        return False
    return all(_SEGMENT.fullmatch(segment) for segment in text[1:].split("/"))
