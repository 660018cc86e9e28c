"""The HTTP request for one attempt: its address, its headers and its credentials."""

import functools
import ssl

import httpx

from ..basics.errors import GatewayError
from ..config.providers import ProviderConfig
from ..core.call import Call
from ..core.routing import Target
from ..outbound.messages import Address, Request
from ..protocols.embeddings import EmbeddingJob
from .batching import BatchedRequest
from .credentials import Credentials, GrantRedactor
from .headers import for_provider, looks_secret, query_for_provider, without_parameters
from .keyring import Redactor
from .kinds import Destination, Kind
from .translation import Translation


class RequestMaker:
    def __init__(
        self,
        config: ProviderConfig,
        kind: Kind,
        tls: ssl.SSLContext | None,
        credentials: Credentials | None,
    ) -> None:
        secrets = _secrets_in(config, kind.base)
        self.redactor = GrantRedactor(secrets, credentials) if credentials else Redactor(secrets)
        self._config = config
        self._kind = kind
        self._tls = tls
        self._host = kind.base.netloc.decode()
        self._address = functools.lru_cache(maxsize=256)(self._new_address)

    def make(self, call: Call, target: Target, key: str | None, translation: Translation) -> Request:
        """Raises `GatewayError`."""
        try:
            return self._request(call, target, key, translation)
        except GatewayError as error:
            # A cloud's address has no place for a name like `gemini/gemini-2.5-flash`.
            if error.code != "model_not_found" or call.model not in target.model:
                raise
            message = error.message + call.internals.router.provider_hint(call.model)
            raise GatewayError(error.status, message, code=error.code, param=error.param) from None

    def _request(self, call: Call, target: Target, key: str | None, translation: Translation) -> Request:
        kind = self._kind
        body = call.body
        if target.model not in ("", body.get("model")):
            body = {**body, "model": target.model}
        job = None
        if call.endpoint == "embeddings" and (api := kind.embedding_api(target.model)):
            job = EmbeddingJob(api, body)
            endpoint, content = api.endpoint, job.batches[0].request
        else:
            content = translation.encode(body)
            endpoint = translation.endpoint

        query = call.query
        if query:
            query = without_parameters(query_for_provider(query), *translation.dropped_query_parameters)
        headers = self._callers_headers(call, translation)
        content = kind.wrap(endpoint, content, headers)
        self._add_own_headers(headers, call, content, key, translation)
        address = self._address(endpoint, target.model, query, call.stream)
        new_request = Request if job is None else functools.partial(BatchedRequest, job=job)
        return new_request(
            call.method, address, headers.items(), content, call.is_repeatable, self._config.connect_timeout
        )

    def _callers_headers(self, call: Call, translation: Translation) -> dict[str, str]:
        headers = for_provider(call.headers)
        if prefixes := self._kind.operators_header_prefixes:
            headers = {name: value for name, value in headers.items() if not name.startswith(prefixes)}
        return translation.headers(headers)

    def _add_own_headers(
        self, headers: dict[str, str], call: Call, content: bytes, key: str | None, translation: Translation
    ) -> None:
        # A compressor holds a stream back until its buffer fills.
        headers["accept-encoding"] = "identity" if call.stream else "gzip"
        if content:
            headers["content-type"] = call.internals.payload.content_type
        headers.setdefault("user-agent", "promptway")
        self._kind.authorize(headers, key)
        for name, value in self._config.headers.items():
            # The operator's header wins over the caller's, but not over what this request cannot do without.
            needed = translation.needed_headers.get(name, "")
            headers[name] = value if needed in value else f"{value},{needed}"
        headers.setdefault("host", self._host)

    def _new_address(self, endpoint: str, model: str, query: str, is_stream: bool) -> Address:
        path = self._kind.address(Destination(endpoint, model, query, is_stream))
        return Address(self._kind.base.copy_with(raw_path=path.encode(), fragment=None), self._tls)


def _secrets_in(config: ProviderConfig, base: httpx.URL) -> list[str]:
    in_headers = [value.rpartition(" ")[2] for name, value in config.headers.items() if looks_secret(name)]
    in_query = [value for name, value in base.params.items() if looks_secret(name.lower())]
    return [*config.api_key, *in_headers, *in_query]
