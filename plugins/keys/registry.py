"""Making and rotating proxy keys, and telling whose a key is."""

import hashlib
import hmac
import math
import re
import secrets
import time
from collections import OrderedDict
from typing import NamedTuple, TypeVar

from gateway import GatewayError, Store, StoreUnavailable

from .config import FLAG_NAME, NO_LIMITS, Flag, KeyLimits
from .ledger import Ledger, LimitChange
from .records import Grace, KeyRecord, fingerprint

K = TypeVar("K")
V = TypeVar("V")

_KEY = re.compile(rf"proxy_({FLAG_NAME.pattern})[0-9a-f]{{32}}", re.ASCII)
FRESH_SECONDS = 0.5  # so a revocation, a rotation or a new limit reaches every worker within a second
_TRUSTED_BEFORE_OUTAGE = 300.0
_MOST_REMEMBERED = 10_000
_MOST_FORMER_KEYS = 1000
_MOST_GRACES = 10


def flag_of(key: str) -> str | None:
    """The flag that `key` spells out, or None if it does not look like a key."""
    return match[1] if (match := _KEY.fullmatch(key)) else None


def digest_of(key: str) -> str:
    # A key has 128 random bits, so a fast hash is enough.
    return hashlib.sha256(key.encode()).hexdigest()


def id_of(key: str) -> str:
    """The id of a key that was made with this secret. After a rotation, only its record tells."""
    return fingerprint(digest_of(key))


def unauthorized(message: str) -> GatewayError:
    return GatewayError(401, message, code="invalid_api_key", headers={"www-authenticate": "Bearer"})


class _KeyName(NamedTuple):
    flag: str
    id: str


class _Seen(NamedTuple):
    record: KeyRecord
    at: float  # by `time.monotonic`: the record was current then or later


class _FormerKeys(NamedTuple):
    """The ids of one flag's keys from format 1. No key is ever added to them."""

    newest: tuple[str, ...]
    positions: dict[str, int]  # of all of them, counted from the newest


class Registry:
    """One for each store and worker. It outlasts a reload."""

    def __init__(self, ledger: Ledger, store: Store) -> None:
        self._ledger = ledger
        self._store = store
        # One record serves all secrets of a key, so what is learned through one holds for the others.
        self._names_by_digest: OrderedDict[str, _KeyName] = OrderedDict()
        self._seen: OrderedDict[_KeyName, _Seen] = OrderedDict()
        self._seeds: dict[str, str] = {}
        self._former: dict[str, _FormerKeys] = {}

    async def create(
        self, flag: str, name: str, lifetime: float | None, limits: KeyLimits = NO_LIMITS
    ) -> tuple[str, KeyRecord]:
        key = _random_key(flag)
        record = _record(key, flag, name, lifetime)._replace(limits=limits)
        await self._ledger.add_key(record)
        return key, record

    async def change_limits(self, record: KeyRecord, change: LimitChange) -> KeyRecord:
        """What the key has spent in this period counts towards its new limits."""
        limits = await self._ledger.change_limits(record.flag, record.id, change)
        name = _KeyName(record.flag, record.id)
        if seen := self._seen.get(name):
            # Stale, so that the next call asks the store: `record` may be from before a revocation.
            stale_at = min(seen.at, time.monotonic() - FRESH_SECONDS)
            self._seen[name] = _Seen(seen.record._replace(limits=limits), stale_at)
        return record._replace(limits=limits)

    async def revoke(self, record: KeyRecord) -> KeyRecord:
        """Ends every secret of the key."""
        now = int(time.time())
        await self._ledger.revoke_key(record.flag, record.id, now)
        revoked = record._replace(revoked_at=record.revoked_at or now)
        self.remember(revoked, time.monotonic())
        return revoked

    async def rotate(self, record: KeyRecord, grace: float) -> tuple[str, KeyRecord]:
        """Gives the key a new secret. No earlier one works for longer than `grace` seconds from now.

        Raises `GatewayError` if the key is not active, or has changed since `record` was read.
        """
        now = time.time()
        if (status := record.status(now)) != "active":
            message = f"The key {record.id} is {status}, so it cannot be rotated. Create a new one."
            raise GatewayError(409, message, code="key_not_active")
        graces = _graces_after_rotation(record, grace, now)
        # The self-service key is handed out again and again, so its new secret must come from a seed too.
        new_seed = secrets.token_hex(16) if await self._is_self_service(record) else None
        key = _derive(record.flag, new_seed) if new_seed else _random_key(record.flag)
        rotated = record._replace(digest=digest_of(key), graces=graces)
        asked_at = time.monotonic()
        if not await self._ledger.rotate_key(rotated, record.digest, new_seed):
            message = f"The key {record.id} was rotated or revoked by someone else just now."
            raise GatewayError(409, message, code="key_changed")
        seen = self._seen.get(_KeyName(record.flag, record.id))
        if seen and seen.record.digest == record.digest:  # it was read before the rotation, however late
            asked_at = max(asked_at, seen.at)
        self.remember(rotated, asked_at)
        return key, rotated

    async def find(self, key: str, flag: str) -> KeyRecord | None:
        """The key that has or once had this secret, fresh from the store."""
        alias = id_of(key)
        if record := await self._ledger.get_key(flag, alias):
            return record
        key_id = await self._ledger.resolve_alias(flag, alias)
        return await self._ledger.get_key(flag, key_id) if key_id else None

    def recall(self, key: str) -> KeyRecord | None:
        """The key that takes this secret, if what is remembered of it is fresh. It may not be active."""
        digest = digest_of(key)
        name = self._names_by_digest.get(digest)
        seen = self._seen.get(name) if name else None
        if seen is None or time.monotonic() - seen.at >= FRESH_SECONDS:
            return None
        # A record that refuses the secret may be from just before the rotation that made it.
        return seen.record if seen.record.accepts(digest, time.time()) else None

    async def verify(self, key: str, flag: str, *, fail_open: bool) -> KeyRecord:
        now = time.time()
        recalled = self.recall(key)
        record = recalled or await self._look_up(key, flag, fail_open)
        if record is None:
            raise unauthorized("This proxy key is not known.")
        if (status := record.status(now)) != "active":
            raise unauthorized(f"This proxy key is {status}.")
        if not (recalled or record.accepts(digest_of(key), now)):
            raise unauthorized("This proxy key was rotated. Use the one that replaced it.")
        return record

    async def self_service_key(self, name: str, flag: Flag, *, fail_open: bool) -> tuple[str, KeyRecord]:
        """The flag's one key, derived from a stored seed, so it can be handed out again without being kept.

        Once it has expired or been revoked, a new one takes its place.
        """
        if seed := self._seeds.get(name):
            key = _derive(name, seed)
            record = self.recall(key) or await self._look_up(key, name, fail_open)
            if record is not None and _is_current(key, record):
                return key, record
        spent_seed = spent_id = ""
        for _ in range(3):  # to learn the seed, to replace it, and once more for a race with the operator
            fresh = secrets.token_hex(16)
            offer = _record(_derive(name, fresh), name, "self-service", flag.key_lifetime)
            seed = self._seeds[name] = await self._ledger.swap_seed(spent_seed, spent_id, fresh, offer)
            key = _derive(name, seed)
            record = await self.find(key, name)
            if record is not None and _is_current(key, record):
                return key, record
            spent_seed, spent_id = seed, record.id if record else ""
        raise StoreUnavailable

    async def former_key_ids(self, flag: str, *, also: str = "") -> tuple[str, ...]:
        """The ids of the flag's keys from format 1, under which users' data may still be stored.

        They are the newest 1,000, whatever has become of them. If `also` is such a key, however old, it
        comes first. Only the first call for a flag asks the store, and may raise `StoreUnavailable`.
        """
        former = self._former.get(flag)
        if former is None:
            ids = await self._ledger.former_key_ids(flag)
            positions = {key_id: position for position, key_id in enumerate(ids)}
            former = self._former[flag] = _FormerKeys(tuple(ids[:_MOST_FORMER_KEYS]), positions)
        position = former.positions.get(also)
        if position is None:
            return former.newest
        # One that is older than all of `newest` takes the place of the last.
        position = min(position, _MOST_FORMER_KEYS - 1)
        return (also, *former.newest[:position], *former.newest[position + 1 :])

    def remember(self, record: KeyRecord, at: float) -> None:
        """The record was current at this `time.monotonic`, or later."""
        name = _KeyName(record.flag, record.id)
        seen = self._seen.get(name)
        if seen is None or seen.at <= at:  # a slow answer must not undo a later one
            _put(self._seen, name, _Seen(record, at))

    async def _is_self_service(self, record: KeyRecord) -> bool:
        seed = await self._ledger.get_seed(record.flag)
        return seed is not None and digest_of(_derive(record.flag, seed)) == record.digest

    async def _look_up(self, key: str, flag: str, fail_open: bool) -> KeyRecord | None:
        """As `find`, but with `fail_open` from memory during an outage."""
        digest, asked_at = digest_of(key), time.monotonic()
        name = self._names_by_digest.get(digest)
        seen = self._seen.get(name) if name else None
        try:
            record = await (self._ledger.get_key(name.flag, name.id) if name else self.find(key, flag))
        except StoreUnavailable:
            outage_began = self._store.down_since or asked_at
            if fail_open and seen is not None and outage_began - seen.at < _TRUSTED_BEFORE_OUTAGE:
                return seen.record
            raise
        if record is not None:
            _put(self._names_by_digest, digest, _KeyName(record.flag, record.id))
            self.remember(record, asked_at)
        elif name is not None:
            self._seen.pop(name, None)
        return record


def _put(recent: OrderedDict[K, V], key: K, value: V) -> None:
    recent[key] = value
    recent.move_to_end(key)
    if len(recent) > _MOST_REMEMBERED:
        recent.popitem(last=False)


def _is_current(key: str, record: KeyRecord) -> bool:
    return record.status(time.time()) == "active" and record.digest == digest_of(key)


def _graces_after_rotation(record: KeyRecord, grace: float, now: float) -> tuple[Grace, ...]:
    """A rotation can shorten an earlier grace period, and never lengthens one."""
    if not grace:
        return ()
    until = now + grace
    running = [Grace(each.digest, min(each.until, until)) for each in record.graces if now < each.until]
    if len(running) >= _MOST_GRACES:
        message = (
            f"The key has {_MOST_GRACES} old secrets in their grace period, which is the most. "
            "Wait for one to end, or rotate without `grace` to end them all."
        )
        raise GatewayError(409, message, param="grace")
    return (*running, Grace(record.digest, until))


def _random_key(flag: str) -> str:
    return f"proxy_{flag}{secrets.token_hex(16)}"


def _record(key: str, flag: str, name: str, lifetime: float | None) -> KeyRecord:
    now = time.time()
    expires_at = math.ceil(now + lifetime) if lifetime else 0
    return KeyRecord(flag, id_of(key), digest_of(key), name, int(now), expires_at)


def _derive(flag: str, seed: str) -> str:
    return f"proxy_{flag}{hmac.digest(seed.encode(), flag.encode(), 'sha256').hex()[:32]}"
