"""Verifying a JWT, by a shared secret or by an identity provider's public keys."""

import asyncio
import logging
import math
import time
import warnings
from typing import Any

import httpx
import jwt

from gateway import Context, GatewayError, load_json

from .config import LibraryConfig

logger = logging.getLogger("promptway")

_BY_SECRET = ["HS256", "HS384", "HS512"]
_SAFE_SECRET = 32
_LONGEST_TOKEN = 16_384
_FRESH_SECONDS = 300
_USABLE_SECONDS = 86_400  # while the identity provider is down
_BETWEEN_FETCHES = 1.0
_FETCH_SECONDS = 3.0
_LARGEST_KEY_SET = 2**20


def unauthorized(reason: str) -> GatewayError:
    return GatewayError(401, reason, headers={"www-authenticate": "Bearer"})


class Tokens:
    def __init__(self, config: LibraryConfig, context: Context) -> None:
        self._config = config
        self._keys = _key_set(config.jwks, context) if config.jwks else None
        if config.jwt_secret and len(config.jwt_secret.encode()) < _SAFE_SECRET:
            logger.warning("library: a `jwt_secret` of under %d bytes can be guessed.", _SAFE_SECRET)
        warnings.filterwarnings("ignore", "The HMAC key is")  # said once above, not for each token

    async def subject(self, token: str) -> str:
        """Raises `GatewayError`."""
        if len(token) > _LONGEST_TOKEN:
            raise unauthorized(f"A token may have {_LONGEST_TOKEN:,} characters at most.")
        try:
            subject = (await self._claims(token)).get("sub")
        except jwt.ExpiredSignatureError:
            raise unauthorized("The token has expired.") from None
        except (jwt.InvalidAudienceError, jwt.InvalidIssuerError, jwt.MissingRequiredClaimError):
            raise unauthorized("The token does not match `jwt_audience` and `jwt_issuer`.") from None
        except (jwt.PyJWTError, ValueError, TypeError, OverflowError, RecursionError):
            raise unauthorized("The token is not valid.") from None
        if type(subject) not in (str, int):
            raise unauthorized("The token has no `sub`.")
        return str(subject)

    async def _claims(self, token: str) -> dict[str, Any]:
        header, secret = jwt.get_unverified_header(token), self._config.jwt_secret
        if header.get("alg") in _BY_SECRET:
            if secret:
                return self._decode(token, secret, _BY_SECRET)
        elif self._keys:
            for key in await self._keys.named(header.get("kid")):
                try:
                    return self._decode(token, key, [key.algorithm_name])
                except (jwt.InvalidSignatureError, jwt.InvalidAlgorithmError):
                    continue
        raise jwt.InvalidTokenError

    def _decode(self, token: str, key: str | jwt.PyJWK, algorithms: list[str]) -> dict[str, Any]:
        return jwt.decode(
            token,
            key,
            algorithms,
            audience=self._config.jwt_audience,
            issuer=self._config.jwt_issuer,
            # A new token comes from the future if the issuer's clock is ahead, and some ids are numbers.
            options={"verify_iat": False, "verify_sub": False},
        )


class _KeySet:
    def __init__(self, keys: list[jwt.PyJWK]) -> None:
        self._keys = keys

    async def named(self, id: str | None) -> list[jwt.PyJWK]:
        return [key for key in self._keys if id is None or key.key_id in (id, None)]


class _FetchedKeySet(_KeySet):
    def __init__(self, url: str, transport: httpx.AsyncBaseTransport) -> None:
        super().__init__([])
        self._url = url
        self._client = httpx.AsyncClient(transport=transport, trust_env=False, timeout=None)
        self._fetched = self._tried = -math.inf
        self._fetching = asyncio.Lock()

    async def named(self, id: str | None) -> list[jwt.PyJWK]:
        is_known = bool(await super().named(id))
        is_due = time.monotonic() > self._fetched + _FRESH_SECONDS and not self._fetching.locked()
        if is_due or not is_known:
            async with self._fetching:
                if time.monotonic() > self._tried + _BETWEEN_FETCHES:
                    await self._refresh()
        if time.monotonic() > self._fetched + _USABLE_SECONDS:
            raise GatewayError(503, "The keys that verify tokens cannot be fetched. Try again shortly.")
        return await super().named(id)

    async def _refresh(self) -> None:
        try:
            async with asyncio.timeout(_FETCH_SECONDS), self._client.stream("GET", self._url) as response:
                if response.status_code != 200:
                    raise ValueError(f"it answered {response.status_code}")
                body = b""
                async for piece in response.aiter_bytes():
                    if len(body := body + piece) > _LARGEST_KEY_SET:
                        raise ValueError("its answer is larger than 1 MiB")
            self._keys, self._fetched = _public_keys(load_json(body)), time.monotonic()
        except (httpx.HTTPError, OSError, ValueError) as error:
            logger.error("library: `jwks` cannot be fetched: %s.", str(error) or "it does not answer")
        self._tried = time.monotonic()


def _key_set(place: str, context: Context) -> _KeySet:
    node = context.section["jwks"]
    if not jwt.algorithms.has_crypto:
        raise node.fault("this needs an extra: pip install 'promptway[jwks]'")
    if place.lower().startswith(("http://", "https://")):
        try:
            httpx.URL(place)
        except httpx.InvalidURL:
            raise node.fault("this is not a valid address.") from None
        return context.keep((_KeySet, place), lambda: _FetchedKeySet(place, context.transport))
    file = context.read_yaml(place)
    try:
        return _KeySet(_public_keys(file.value))
    except ValueError as error:
        raise file.fault(f"{error}.") from None


def _public_keys(document: Any) -> list[jwt.PyJWK]:
    try:
        keys = jwt.PyJWKSet.from_dict(document).keys
    except (jwt.PyJWTError, AttributeError, LookupError, TypeError, ValueError):
        keys = []
    if not (signing := [key for key in keys if key.key_type != "oct" and key.public_key_use != "enc"]):
        raise ValueError("it is no JSON Web Key Set with a public signing key")
    return signing
