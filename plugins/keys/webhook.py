"""Posts events to the operator's webhook in the background, signed as Standard Webhooks specifies."""

import asyncio
import base64
import contextlib
import hmac
import logging
import secrets
import time
from typing import Any, NamedTuple

import httpx

from gateway import ConfigNode, dump_json, parse_url

from .config import AlertsConfig

logger = logging.getLogger("promptway")

_MOST_WAITING = 1000
_AT_ONCE = 4
_TIME_LIMIT_SECONDS = 10
_RETRY_AFTER_SECONDS = (1, 5, 30)
_CLOSING_SECONDS = 2
_SECRET_PREFIX = "whsec_"


class Destination(NamedTuple):
    url: httpx.URL
    signing_key: bytes | None


class _Failure(NamedTuple):
    cause: str  # never an exception's text, which may quote the address, and a Slack address is a secret
    may_pass: bool


def destination_of(config: AlertsConfig, node: ConfigNode) -> Destination | None:
    """Raises `ConfigError`."""
    if config.webhook is None:
        return None
    try:
        url = parse_url(config.webhook, example="https://example.com/hook", secrets_go_in="`secret`")
    except ValueError as error:
        raise node["webhook"].fault(f"{error}.") from None
    try:
        return Destination(url, signing_key(config.secret) if config.secret else None)
    except ValueError as error:
        raise node["secret"].fault(f"{error}.") from None


def signing_key(secret: str) -> bytes:
    """The bytes that a `whsec_` secret encodes, or any other secret as it is. Raises `ValueError`."""
    if not secret.startswith(_SECRET_PREFIX):
        return secret.encode()
    encoded = secret.removeprefix(_SECRET_PREFIX).rstrip("=")
    try:
        key = base64.b64decode(encoded + "=" * (-len(encoded) % 4), validate=True)
    except ValueError:
        key = b""
    if not key:
        raise ValueError(f"what follows {_SECRET_PREFIX} must be base64")
    return key


def signature(key: bytes, message_id: str, timestamp: int, body: bytes) -> str:
    digest = hmac.digest(key, f"{message_id}.{timestamp}.".encode() + body, "sha256")
    return f"v1,{base64.b64encode(digest).decode()}"


class Webhook:
    def __init__(self, transport: httpx.AsyncBaseTransport) -> None:
        self._transport = transport
        self._deliveries: set[asyncio.Task[None]] = set()
        self._turns = asyncio.Semaphore(_AT_ONCE)
        self._is_closing = asyncio.Event()

    def post(self, destination: Destination, event: dict[str, Any]) -> None:
        """Returns at once, and never raises."""
        if len(self._deliveries) >= _MOST_WAITING:
            logger.error("An alert was not sent to the webhook, because %d are waiting.", _MOST_WAITING)
            return
        delivery = asyncio.create_task(self._deliver(destination, dump_json(event)))
        self._deliveries.add(delivery)
        delivery.add_done_callback(self._deliveries.discard)

    async def close(self) -> None:
        """Posts that are waiting to be tried again get their remaining tries at once."""
        if not self._deliveries:
            return
        self._is_closing.set()
        _, unfinished = await asyncio.wait(self._deliveries, timeout=_CLOSING_SECONDS)
        self._is_closing.clear()  # a reload may bring the plugin back
        for delivery in unfinished:
            delivery.cancel()
        if unfinished:
            logger.error("%d alerts had not reached the webhook when the gateway stopped.", len(unfinished))

    async def _deliver(self, destination: Destination, body: bytes) -> None:
        message_id = f"msg_{secrets.token_hex(16)}"  # the same in each try, so that repeats can be told
        failure = await self._try(destination, message_id, body)
        for pause in _RETRY_AFTER_SECONDS:
            if failure is None or not failure.may_pass:
                break
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._is_closing.wait(), pause)
            failure = await self._try(destination, message_id, body)
        if failure is not None:
            logger.error("An alert did not reach the webhook: %s.", failure.cause)

    async def _try(self, destination: Destination, message_id: str, body: bytes) -> _Failure | None:
        try:
            async with self._turns, asyncio.timeout(_TIME_LIMIT_SECONDS):
                # Not through a client, which would log the address and read an answer of any size.
                response = await self._transport.handle_async_request(_request(destination, message_id, body))
                await response.aclose()
        except TimeoutError:
            return _Failure(f"no answer within {_TIME_LIMIT_SECONDS}s", may_pass=True)
        except Exception as error:  # an injected transport may raise anything
            return _Failure(type(error).__name__, may_pass=True)
        if response.is_success:
            return None
        status = response.status_code
        return _Failure(f"it answered {status}", may_pass=status >= 500 or status in (408, 429))


def _request(destination: Destination, message_id: str, body: bytes) -> httpx.Request:
    now = int(time.time())
    headers = {
        "content-type": "application/json",
        "user-agent": "promptway",
        "webhook-id": message_id,
        "webhook-timestamp": str(now),
    }
    if destination.signing_key is not None:
        headers["webhook-signature"] = signature(destination.signing_key, message_id, now, body)
    return httpx.Request("POST", destination.url, headers=headers, content=body)
