"""What the plugin asks of a store, whichever it is."""

from collections.abc import Awaitable, Callable
from typing import Protocol

from .config import KeyLimits
from .entries import Entry, Hold, Result
from .records import Adjustment, Balance, Balances, KeyRecord, Moment

LimitChange = Callable[[KeyLimits], KeyLimits]  # it may be called more than once


class Ledger(Protocol):
    """Each method is atomic across all workers and gateways.

    If one of the operator's changes raises `StoreUnavailable`, it is not made. The rest are safe to repeat.
    """

    mixes_flags: bool  # whether one visit to the store can serve several flags

    async def start(self) -> None: ...

    async def add_key(self, record: KeyRecord) -> None: ...

    async def get_key(self, flag: str, key_id: str) -> KeyRecord | None: ...

    async def resolve_alias(self, flag: str, alias: str) -> str | None:
        """The id of the key that a rotation gave a secret with this fingerprint."""

    async def list_keys(self, flag: str, after: str, limit: int) -> list[KeyRecord]:
        """In the order of their ids."""

    async def former_key_ids(self, flag: str) -> list[str]:
        """The ids of all keys that were made in format 1, newest first, even if they are gone since."""

    async def revoke_key(self, flag: str, key_id: str, now: int) -> None: ...

    async def change_limits(self, flag: str, key_id: str, change: LimitChange) -> KeyLimits:
        """Stores and returns what `change` makes of the stored ones. Stores nothing if the key is gone."""

    async def rotate_key(self, rotated: KeyRecord, old_digest: str, new_seed: str | None) -> bool:
        """Stores the key's digest and graces, and any new self-service seed.

        Does nothing and returns False if the key is revoked, gone, or no longer has `old_digest`.
        """

    async def get_seed(self, flag: str) -> str | None: ...

    async def swap_seed(self, old: str, old_key_id: str, new: str, new_key: KeyRecord) -> str:
        """If the flag's self-service seed is `old` or absent, replaces it and its key. Returns the seed."""

    def enter(self, entries: list[Entry], now: float) -> Awaitable[list[Result]]:
        """Makes the entries in order, in one visit to the store. Unless it `mixes_flags`, all are one flag's.

        If it raises, any of them may have been made.
        """

    async def renew(self, flag: str, holds: list[Hold], at: Moment) -> None: ...

    async def adjust(self, flag: str, adjustments: list[Adjustment], at: Moment) -> Balance: ...

    async def balances(self, flag: str, key_id: str, at: Moment) -> Balances:
        """The flag's and one key's, for the period."""

    async def claim_alert(self, flag: str, name: str, period: int) -> bool:
        """True for only the first to ask, across all workers."""
