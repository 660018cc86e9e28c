"""The headers that may hold a proxy key or a user's token. Not a plugin itself."""

from collections.abc import Mapping

_HEADERS = ("x-ai-proxy-key", "x-api-key", "authorization", "api-key", "x-goog-api-key")


def credentials_in(headers: Mapping[str, str]) -> list[str]:
    """Each one that is not empty, without a leading `Bearer`."""
    found = []
    for sent in filter(None, map(headers.get, _HEADERS)):
        value = sent.strip()
        scheme, _, rest = value.partition(" ")
        if scheme.lower() == "bearer":
            value = rest.strip()
        if value:
            found.append(value)
    return found
