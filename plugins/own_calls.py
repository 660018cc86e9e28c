"""Charging a caller for a plugin's own model call that has a deadline."""

import asyncio
import contextlib
from collections.abc import AsyncIterator
from dataclasses import replace
from typing import NamedTuple

from gateway import Charge, Payer


class _DeferredAccount:
    """Stands in for an account that has admitted the work, and keeps its charges for later."""

    def __init__(self) -> None:
        self.charges: list[Charge] = []

    async def admit(self) -> None:
        pass

    def hold(self, tokens: int, most_cost: int | None) -> contextlib.nullcontext[None]:
        return contextlib.nullcontext()

    async def add(self, charge: Charge) -> None:
        self.charges.append(charge)


class Deferred(NamedTuple):
    payer: Payer  # to make the call with
    charges: list[Charge]  # so far


@contextlib.asynccontextmanager
async def charged_afterwards(payer: Payer) -> AsyncIterator[Deferred]:
    """Keeps the payer's account out of a deadline inside the block. Have it admit the work first.

    A slow store is not the model's failure, and the deadline must not cut a charge short.
    """
    account = _DeferredAccount()
    try:
        yield Deferred(replace(payer, account=account), account.charges)
    finally:
        if payer.account is not None:
            for charge in account.charges:
                await asyncio.shield(payer.account.add(charge))
