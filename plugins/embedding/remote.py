"""Embeddings from a configured provider."""

import asyncio
import logging
import time
from collections.abc import Sequence

import numpy as np

from gateway import GatewayError, Payer, Upstream

from ..own_calls import charged_afterwards
from .vectors import Vector, unit

logger = logging.getLogger("promptway")

TIMEOUT = 3.0
MOST_DIMENSIONS = 16_000
_REST_SECONDS = 5.0  # after a failure, so that every call does not wait for a dead embedder


class RemoteEmbedder:
    def __init__(self, upstream: Upstream) -> None:
        self.identity = upstream.identity
        self._upstream = upstream
        self._resting_until = 0.0
        self._is_failing = False

    async def embed(self, texts: Sequence[str], payer: Payer | None = None) -> list[Vector]:
        if payer is None or payer.account is None:
            return await self._embed_in_time(texts, payer)
        await payer.account.admit()  # outside the deadline, as a refusal is not the embedder's failure
        async with charged_afterwards(payer) as deferred:
            return await self._embed_in_time(texts, deferred.payer)

    async def _embed_in_time(self, texts: Sequence[str], payer: Payer | None) -> list[Vector]:
        if time.monotonic() >= self._resting_until:
            try:
                async with asyncio.timeout(TIMEOUT):
                    vectors = await self._ask(texts, payer)
            except TimeoutError:
                self._resting_until = time.monotonic() + _REST_SECONDS
                self._failed(f"no answer within {TIMEOUT:g}s")
            except ValueError as error:
                self._failed(str(error))
            else:
                self._is_failing = False
                return vectors
        raise GatewayError(503, "The gateway's embedder is unavailable.", code="embedder_unavailable")

    async def _ask(self, texts: Sequence[str], payer: Payer | None) -> list[Vector]:
        reply = await self._upstream.post("embeddings", {"input": list(texts)}, payer=payer)
        if reply.status in (400, 413, 422):
            raise GatewayError(422, "The gateway's embedder refuses this text.", code="embedder_refused")
        if reply.status >= 400:
            raise ValueError(f"it answered {reply.status}")
        try:
            items = sorted(reply.json["data"], key=lambda item: item.get("index", 0))
            matrix = np.asarray([item["embedding"] for item in items], dtype=np.float64)
        except (LookupError, TypeError, AttributeError, ValueError):
            matrix = np.empty(0)
        fits = matrix.ndim == 2 and len(matrix) == len(texts) and 0 < matrix.shape[1] <= MOST_DIMENSIONS
        if not fits or not (np.abs(matrix) < 1e15).all():
            raise ValueError("its answer is not one vector for each text")
        return [unit(row) for row in matrix]

    def _failed(self, reason: str) -> None:
        if not self._is_failing:
            logger.error("The embedder %s is failing: %s.", self._upstream.target, reason)
        self._is_failing = True
