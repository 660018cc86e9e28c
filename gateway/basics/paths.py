"""From a path to the endpoint that it names. Guards and routes must agree on this."""

import functools
import re
from typing import NamedTuple

from starlette.types import Scope

PROBES = ("healthz", "readyz")
# These must answer most of all when the gateway is full, so they do not count as calls in flight.
FOR_OPERATORS = frozenset({*PROBES, "metrics", "admin"})

# A deployment's name may hold slashes, as `template/NAME` does, so the endpoint is found from the end.
_AT_A_DEPLOYMENT = re.compile(
    r"deployments/(?P<deployment>.+?)/(?P<endpoint>chat/completions|completions|responses|embeddings"
    r"|images/(?:generations|edits|variations)|audio/(?:speech|transcriptions|translations))"
)
_LONGEST_REMEMBERED = 200


class Destination(NamedTuple):
    endpoint: str
    area: str  # its first part
    is_azure: bool  # the path is spelt as Azure OpenAI's are
    deployment: str | None  # the model, if the path names it


def destination_at(path: str) -> Destination:
    path = path.strip("/")
    is_azure = path.startswith("openai/")
    endpoint = path.removeprefix("openai/").removeprefix("v1/")
    if match := _AT_A_DEPLOYMENT.fullmatch(endpoint):
        return _destination(match["endpoint"], is_azure=True, deployment=match["deployment"])
    if is_azure and endpoint.partition("/")[0] in FOR_OPERATORS:
        # The operator's routes get no further spelling, which a proxy in front would not know to block.
        return _destination(path)
    return _destination(endpoint, is_azure=is_azure)


def _destination(endpoint: str, *, is_azure: bool = False, deployment: str | None = None) -> Destination:
    return Destination(endpoint, endpoint.partition("/")[0], is_azure, deployment)


_remembered_destination_at = functools.lru_cache(maxsize=256)(destination_at)


def destination_of(scope: Scope) -> Destination:
    path = scope["path"].removeprefix(scope.get("root_path", ""))
    return _remembered_destination_at(path) if len(path) <= _LONGEST_REMEMBERED else destination_at(path)


def endpoint_at(path: str) -> str:
    return destination_at(path).endpoint


def endpoint_of(scope: Scope) -> str:
    return destination_of(scope).endpoint
