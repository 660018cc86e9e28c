"""The kind that the others differ from."""

from collections.abc import Mapping
from typing import ClassVar, NamedTuple
from urllib.parse import quote

import httpx

from ...config.providers import ProviderConfig
from ...protocols.embeddings import EmbeddingApi
from ...protocols.endpoints import ENDPOINTS
from ...protocols.fit import Profile
from ..hosts import KNOWN_HOSTS


class Destination(NamedTuple):
    endpoint: str  # in the provider's protocol
    model: str
    query: str  # the caller's
    is_stream: bool


class Kind:
    """A server that is addressed as OpenAI is."""

    protocols: ClassVar[tuple[str, ...]] = ("chat", "responses")  # that one of this kind may speak
    protocol_follows_model: ClassVar[bool] = False
    embeds_in_batches: ClassVar[bool] = False  # it has an `embedding_api` of its own
    lists_models: ClassVar[bool] = True
    # Headers by which a caller could choose the project that is billed, a guardrail or a price.
    operators_header_prefixes: ClassVar[tuple[str, ...]] = ()

    def __init__(self, config: ProviderConfig) -> None:
        self._config = config
        self.base = httpx.URL(config.base_url or "http://echo")
        self._root = self.base.raw_path.decode().partition("?")[0].rstrip("/")
        self._base_query = self.base.query.decode()

    def address(self, to: Destination) -> str:
        """The path and the query. Raises `GatewayError`."""
        return self._address_under(self._root, to.endpoint, to.query)

    def wrap(self, endpoint: str, content: bytes, headers: dict[str, str]) -> bytes:
        """For a host that takes a protocol's requests in a form of its own. It may change `headers`."""
        return content

    def protocol_of(self, model: str) -> str:
        """For a kind whose protocol follows the model."""
        return self.protocols[0]

    def embedding_api(self, model: str) -> EmbeddingApi | None:
        """None where embeddings are relayed, or there are none."""
        return None

    def authorize(self, headers: dict[str, str], key: str | None) -> None:
        if key:
            headers["authorization"] = f"Bearer {key}"

    def known_protocols(self) -> tuple[str, ...] | None:
        """None if they must be learned."""
        if self._config.protocols:
            return tuple(self._config.protocols)
        if self._config.kind == "echo" or len(self.protocols) == 1:
            return self.protocols
        host = KNOWN_HOSTS.get(self.base.host)
        return host.protocols if host else None

    def api_version(self, headers: Mapping[str, str]) -> str | None:
        """The dated version that a request with these headers is for."""
        return None

    def profile(self, protocol: str) -> Profile:
        """What follows from the provider's settings, without the rules for any model."""
        return Profile(
            default_max_tokens=self._config.default_max_tokens,
            reports_stream_usage=self._config.stream_usage,
            takes_openai_options=self.base.host.endswith("api.openai.com"),
        )

    def _address_under(self, root: str, endpoint: str, query: str) -> str:
        path = endpoint if endpoint in ENDPOINTS else quote(endpoint, safe="/:")
        query = joined_queries(query and quote(query, safe="%&=+[],:/"), self._base_query)
        return f"{root}/{path}?{query}" if query else f"{root}/{path}"


def joined_queries(*queries: str) -> str:
    return "&".join(query for query in queries if query)
