"""Which headers and query parameters cross the gateway, in each direction."""

import functools
import re
from collections.abc import Callable, Mapping
from urllib.parse import unquote_plus

from ..outbound.messages import FRAMING_HEADERS

_NEVER_CROSS = frozenset(
    {"connection", "keep-alive", "te", "trailer", "trailers", "transfer-encoding", "upgrade"}
    | {"content-length", "content-encoding", "content-md5", "digest", "content-digest", "via"}
    | {"openai-organization", "openai-project"}  # each side's own account
    | {"anthropic-organization-id", "anthropic-workspace-id"}
)
_STAY_WITH_CALLER = _NEVER_CROSS | {
    *("host", "accept-encoding", "content-type", "expect", "origin", "referer", "http2-settings"),
    *("template-enable", "template-name", "template-properties"),
    *("x-conversation-id", "x-higress-skip-ai-cache", "x-http-method-override"),
}
_STAY_WITH_PROVIDER = _NEVER_CROSS | {
    *("date", "server", "alt-svc", "location", "content-location", "refresh", "etag", "vary"),
    *("strict-transport-security", "www-authenticate", "authorization", "x-quota-remaining"),
}
_CREDENTIAL = re.compile(
    r"auth|key|token|secret|cookie|session|passw|credential|jwt|sig(nature|$)|oidc|principal"
)
# A provider that is itself a gateway may take its own upstream's address from a header.
_ADDRESS = re.compile(r"[-_](host|url|uri|base|endpoint|upstream)$|^x-portkey-")
# What CDNs and load balancers add: the caller's address and place, and the way that the request came.
_ADDED_ON_THE_WAY = re.compile(
    r"forwarded|(^|[-_])(client|socket|real|remote|geo)?(ip|ipv[46]|addr|address)([-_]|$)"
    r"|^(cdn-|cloudfront-|fastly-|fly-|akamai-|eo-|incap-|x-(akamai|appengine|arr|envoy|fd|nf|original)-)"
    r"|^x-azure-(ref|fdid|requestchain|ja4)|^x-(client-)?geo-|^x-vercel-(id|proxied|ja4)"
    r"|^cf-(?!aig-)"  # `cf-aig-` is a client's instruction to Cloudflare's AI Gateway
)


def looks_secret(name: str) -> bool:
    return name != "idempotency-key" and _CREDENTIAL.search(name) is not None


@functools.lru_cache(maxsize=1024)
def _goes_upstream(name: str) -> bool:
    if name in _STAY_WITH_CALLER or name.startswith(("proxy-", "sec-", "x-gateway-")):
        return False
    if name.lower() in FRAMING_HEADERS:  # as a plugin may spell them
        return False
    return not (looks_secret(name) or _ADDRESS.search(name) or _ADDED_ON_THE_WAY.search(name))


@functools.lru_cache(maxsize=1024)
def _goes_downstream(name: str) -> bool:
    if name in _STAY_WITH_PROVIDER or name.endswith("-key"):
        return False
    return not name.startswith(("proxy-", "set-cookie", "access-control-", "x-gateway-"))


def _crossing(headers: Mapping[str, str], allowed: Callable[[str], bool]) -> dict[str, str]:
    kept = {name: value for name, value in headers.items() if allowed(name)}
    if (named := headers.get("connection")) not in (None, "keep-alive"):
        for name in str(named).split(","):
            kept.pop(name.strip().lower(), None)
    return kept


def for_provider(headers: Mapping[str, str]) -> dict[str, str]:
    return _crossing(headers, _goes_upstream)


def for_client(headers: Mapping[str, str]) -> dict[str, str]:
    kept = _crossing(headers, _goes_downstream)
    if request_id := kept.pop("x-request-id", None) or kept.get("request-id"):
        kept["x-upstream-request-id"] = request_id
    return kept


def query_for_provider(query: str) -> str:
    pairs = ((unquote_plus(pair.partition("=")[0]).lower(), pair) for pair in query.split("&") if pair)
    # `model` could override the body's, and so the checks that were made on it.
    return "&".join(
        pair
        for name, pair in pairs
        if name != "model" and not looks_secret(name) and not _ADDRESS.search(name)
    )


def without_parameters(query: str, *names: str) -> str:
    return "&".join(pair for pair in query.split("&") if pair and pair.partition("=")[0] not in names)
