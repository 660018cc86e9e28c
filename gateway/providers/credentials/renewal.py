"""Keeping a cloud's credentials fresh, without a call waiting for them while the old ones last."""

import asyncio
import logging
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field
from threading import Thread
from typing import ClassVar

import httpx

from ...outbound.messages import Request

logger = logging.getLogger("promptway")

PAUSE = 5.0  # seconds from one fetch to the next, at least
PATIENCE = 30.0  # how long a call waits for credentials


@dataclass(slots=True)
class Grant:
    """Times are the wall clock's, which goes on while a machine sleeps."""

    sign: Callable[[Request], None] = field(repr=False)
    secrets: list[str] = field(repr=False)
    renew_at: float
    expires_at: float


class Source(ABC):
    cloud: ClassVar[str]
    extra: ClassVar[str]
    modules: ClassVar[tuple[str, ...]]

    @abstractmethod
    def fetch(self) -> Grant:
        """It blocks, is never run twice at once, and may raise anything."""


class Credentials:
    """For one worker. They outlast a reload."""

    def __init__(self, source: Source) -> None:
        self.recent_secrets: list[str] = []  # also of the grant before, which a stream may outlast
        self._source = source
        self._grant: Grant | None = None
        self._fetching: Future[None] | None = None
        self._next_fetch_at = 0.0
        self._fault: str | None = None

    async def grant(self) -> Grant:
        """Raises `httpx.ConnectError`, so that it counts as a provider that cannot be reached."""
        if self._grant is None or self._grant.renew_at <= time.time():
            self._fetch_if_due()
        if grant := self._valid_grant():
            return grant
        if self._fetching is not None:
            await asyncio.wait([asyncio.wrap_future(self._fetching)], timeout=PATIENCE)
        if grant := self._valid_grant():
            return grant
        reason = self._fault or "none came in time"
        raise httpx.ConnectError(f"the gateway has no credentials for {self._source.cloud} ({reason})")

    def refused(self, grant: Grant) -> None:
        """It may have been revoked early, so the next call fetches another."""
        grant.renew_at = 0.0

    def _valid_grant(self) -> Grant | None:
        grant = self._grant
        return grant if grant is not None and time.time() < grant.expires_at else None

    def _fetch_if_due(self) -> None:
        is_fetching = self._fetching is not None and not self._fetching.done()
        if is_fetching or time.monotonic() < self._next_fetch_at:
            return
        self._fetching = Future()
        self._fetching.set_running_or_notify_cancel()
        # A daemon, since a library that waits for a metadata server must not hold up the gateway's exit.
        Thread(target=self._fetch, args=(self._fetching,), name="promptway-credentials", daemon=True).start()

    def _fetch(self, fetching: Future[None]) -> None:
        try:
            grant = self._source.fetch()
            self.recent_secrets = grant.secrets + (self._grant.secrets if self._grant else [])
            self._grant = grant
            self._fault = None
        except Exception as error:
            # Only its type: the text may quote a token endpoint's answer, or what a helper program printed.
            fault = type(error).__name__
            if fault != self._fault:
                logger.warning("No credentials for %s could be had: %s.", self._source.cloud, fault)
            self._fault = fault
        finally:
            self._next_fetch_at = time.monotonic() + PAUSE
            fetching.set_result(None)
