"""The routes under /admin for keys and quotas."""

import math
import re
import time
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import Field
from starlette.requests import Request
from starlette.responses import JSONResponse, Response
from starlette.routing import BaseRoute, Route

from gateway import Duration, GatewayError, Settings, did_you_mean, quoted, read_json

from .accounts import described_balance, described_limits
from .amounts import Count, Money, money_in_json
from .config import NO_LIMITS, Flag, KeysConfig, Lifetime, to_billionths
from .ledger import Ledger
from .limit_changes import LimitChanges, notes_on
from .meter import moment
from .records import Adjustment, Balance, KeyRecord
from .registry import Registry, digest_of, flag_of

PAGE = 500
_LONGEST_GRACE = 365 * 86400
_KEY_ID = re.compile("[0-9a-f]{16}")


class _NewKey(LimitChanges):
    flag: str
    name: Annotated[str, Field(max_length=200, pattern=r"^[^\p{C}]*$")] = ""
    lifetime: Lifetime | None = None


class _Rotation(Settings):
    grace: Annotated[Duration, Field(ge=0, le=_LONGEST_GRACE)] | None = None


class _Amounts(Settings):
    calls: Count | None = None
    tokens: Count | None = None
    budget: Money | None = None


class _Change(NamedTuple):
    """One field of `_Amounts`, with the flag's limit that it changes. Money is in billionths."""

    field: str
    unit: Literal["calls", "tokens", "cost"]
    amount: int | None
    setting: str
    limit: int | None


class Admin:
    def __init__(self, config: KeysConfig, ledger: Ledger, registry: Registry, currency: str) -> None:
        self._currency = currency
        self._flags = config.flags
        self._ledger = ledger
        self._registry = registry

    def routes(self) -> list[BaseRoute]:
        return [
            Route("/admin/keys", self._list_keys),
            Route("/admin/keys", self._create_key, methods=["POST"]),
            Route("/admin/keys/{id}", self._limit_key, methods=["PATCH"]),
            Route("/admin/keys/{id}", self._revoke_key, methods=["DELETE"]),
            Route("/admin/keys/{id}/rotate", self._rotate_key, methods=["POST"]),
            Route("/admin/quotas", self._list_quotas),
            Route("/admin/quotas/{flag}", self._quota, methods=["GET", "PUT"]),
            Route("/admin/quotas/{flag}/top-up", self._quota, methods=["POST"]),
        ]

    async def _create_key(self, request: Request) -> Response:
        wanted = await read_json(request, _NewKey)
        flag = self._flag(wanted.flag)
        key, record = await self._registry.create(
            wanted.flag, wanted.name, wanted.lifetime or flag.key_lifetime, wanted.applied_to(NO_LIMITS)
        )
        # Nothing more is asked of the store: if that failed, the key would be made and never shown.
        return _with_secret(key, self._described(record, Balance()), 201)

    async def _limit_key(self, request: Request) -> Response:
        changes = await read_json(request, LimitChanges)
        record = await self._key_named(request.path_params["id"])
        limits = changes.applied_to(record.limits)
        balance = await self._balance_of(record._replace(limits=limits))
        if changes.model_fields_set:
            if (status := record.status(time.time())) != "active":
                message = f"The key {record.id} is {status}, so its limits cannot be changed."
                raise GatewayError(409, message, code="key_not_active")
            record = await self._registry.change_limits(record, changes.applied_to)
        return JSONResponse(self._described(record, balance))

    async def _list_keys(self, request: Request) -> Response:
        if only := request.query_params.get("flag"):
            self._flag(only)
        after_flag, _, after_id = request.query_params.get("after", "").partition(":")
        page: list[KeyRecord] = []
        for name in [only] if only else sorted(self._flags):
            if name >= after_flag and len(page) < PAGE:
                page += await self._ledger.list_keys(
                    name, after_id if name == after_flag else "", PAGE - len(page)
                )
        following = f"{page[-1].flag}:{page[-1].id}" if len(page) == PAGE else None
        keys = [self._described(record, await self._balance_of(record)) for record in page]
        return JSONResponse({"data": keys, "next": following, "currency": self._currency})

    async def _revoke_key(self, request: Request) -> Response:
        record = await self._key_named(request.path_params["id"])
        balance = await self._balance_of(record)
        return JSONResponse(self._described(await self._registry.revoke(record), balance))

    async def _rotate_key(self, request: Request) -> Response:
        wanted = await read_json(request, _Rotation) if _has_body(request) else _Rotation()
        record = await self._key_named(request.path_params["id"])
        balance = await self._balance_of(record)
        key, rotated = await self._registry.rotate(record, wanted.grace or 0)
        return _with_secret(key, self._described(rotated, balance), 200)

    async def _balance_of(self, record: KeyRecord) -> Balance:
        """Read it before a change, so that a 503 still means that nothing was changed."""
        if not record.limits.is_metered:
            return Balance()
        flag = self._flags.get(record.flag, Flag())  # its flag may have left the config
        return (await self._ledger.balances(record.flag, record.id, moment(flag))).key

    def _described(self, record: KeyRecord, balance: Balance) -> dict[str, Any]:
        now = time.time()
        return {
            "id": record.id,
            "flag": record.flag,
            "name": record.name,
            "status": record.status(now),
            "created_at": record.created_at,
            "expires_at": record.expires_at or None,
            "grace_until": _grace_until(record, now),
            "calls": record.calls,
            "tokens": record.tokens,
            "cost": money_in_json(record.cost),
            "limits": described_limits(record.limits),
            "balance": described_balance(record.limits, balance) if record.limits.is_metered else None,
            "notes": notes_on(record.limits, self._flags.get(record.flag, Flag())),
        }

    async def _key_named(self, given: str) -> KeyRecord:
        """By its id or by a secret. No error repeats `given`, since it may be a secret."""
        if flag := flag_of(given):
            return await self._key_with_secret(given, flag)
        if _KEY_ID.fullmatch(given):
            for name in self._flags:
                if record := await self._ledger.get_key(name, given):
                    return record
        message = "No key has this id. If its flag has left the config, give the whole key."
        raise GatewayError(404, message, code="key_not_found")

    async def _key_with_secret(self, secret: str, flag: str) -> KeyRecord:
        record = await self._registry.find(secret, flag)
        if record is None:
            raise GatewayError(404, "No key has this secret.", code="key_not_found")
        now = time.time()
        # Whoever finds an old secret means to end that one, and not the one that is in use.
        if record.status(now) == "active" and not record.accepts(digest_of(secret), now):
            message = (
                f"This secret was replaced and no longer works. For the key itself, give its id: {record.id}."
            )
            raise GatewayError(409, message, code="key_rotated")
        return record

    async def _list_quotas(self, request: Request) -> Response:
        return JSONResponse({"data": [await self._adjusted(name, []) for name in sorted(self._flags)]})

    async def _quota(self, request: Request) -> Response:
        name = request.path_params["flag"]
        flag = self._flag(name)
        adjustments = []
        if request.method in ("PUT", "POST"):
            amounts = await read_json(request, _Amounts)
            adjustments = _adjustments(name, flag, amounts, sets_what_is_left=request.method == "PUT")
        return JSONResponse(await self._adjusted(name, adjustments))

    async def _adjusted(self, name: str, adjustments: list[Adjustment]) -> dict[str, Any]:
        flag = self._flags[name]
        balance = await self._ledger.adjust(name, adjustments, moment(flag))
        return {
            "flag": name,
            **described_balance(flag, balance),
            "currency": self._currency,
            "resets_at": flag.period_at(time.time())[1],
        }

    def _flag(self, name: str) -> Flag:
        if name not in self._flags:
            message = f"There is no flag {quoted(name)} in the config.{did_you_mean(name, self._flags)}"
            raise GatewayError(404, message, code="flag_not_found", param="flag")
        return self._flags[name]


def _has_body(request: Request) -> bool:
    return request.headers.get("content-length", "0") != "0" or "transfer-encoding" in request.headers


def _with_secret(key: str, described: dict[str, Any], status: int) -> Response:
    return JSONResponse({"key": key, **described}, status, {"cache-control": "no-store"})


def _grace_until(record: KeyRecord, now: float) -> int | None:
    """When the last of the key's old secrets stops, if any still works."""
    until = max((grace.until for grace in record.graces), default=0)
    return math.ceil(until) if until > now and record.status(now) == "active" else None


def _adjustments(name: str, flag: Flag, amounts: _Amounts, *, sets_what_is_left: bool) -> list[Adjustment]:
    money = None if amounts.budget is None else to_billionths(amounts.budget)
    adjustments = []
    for change in (
        _Change("calls", "calls", amounts.calls, "quota", flag.quota),
        _Change("tokens", "tokens", amounts.tokens, "token_quota", flag.token_quota),
        _Change("budget", "cost", money, "budget", flag.budget_billionths),
    ):
        if change.amount is None:
            continue
        if change.limit is None:
            message = f"The flag {quoted(name)} has no `{change.setting}` in the config to change."
            raise GatewayError(400, message, param=change.field)
        if change.amount < 0 and sets_what_is_left:
            raise GatewayError(400, "What is left cannot be less than 0.", param=change.field)
        adjustments.append(
            Adjustment(change.unit, change.amount, change.limit if sets_what_is_left else None)
        )
    if not adjustments:
        raise GatewayError(400, "Give `calls`, `tokens` or `budget`.")
    return adjustments
