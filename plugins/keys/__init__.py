"""Proxy keys, and the quotas and rate limits of the flag that each key belongs to."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from starlette.routing import BaseRoute

from gateway import (
    Call,
    Caller,
    Context,
    Filter,
    GatewayError,
    Next,
    Outcome,
    Plugin,
    RedisStore,
    Reply,
    SqliteStore,
    Stage,
    StoreUnavailable,
    did_you_mean,
    quoted,
)

from . import limits
from .admin import Admin
from .config import Flag, KeysConfig
from .ledger import Hold, KeyRecord, Ledger
from .meter import Meter, moment
from .redis import RedisLedger
from .registry import Registry, flag_of, unauthorized
from .sqlite import SqliteLedger

_KEY_HEADERS = ("x-ai-proxy-key", "x-api-key", "authorization")


@dataclass(slots=True)
class _Tab:
    """What the two filters know about one call."""

    key: KeyRecord
    flag: Flag
    hold: Hold | None = None


class Keys(Plugin):
    Config = KeysConfig
    config: KeysConfig
    authenticates = True

    def __init__(self, config: KeysConfig, context: Context) -> None:
        super().__init__(config, context)
        store = self._store = context.store()
        assert isinstance(store, SqliteStore | RedisStore)
        self._ledger: Ledger = SqliteLedger(store) if isinstance(store, SqliteStore) else RedisLedger(store)
        self._registry = context.keep((Registry, store), lambda: Registry(self._ledger, store))
        self._meter = context.keep((Meter, store), lambda: Meter(self._ledger))

    def filters(self) -> Sequence[Filter]:
        return [Filter("keys", Stage.AUTH, self._authenticate), Filter("limits", Stage.LIMITS, self._reserve)]

    def routes(self) -> Sequence[BaseRoute]:
        return Admin(self.config, self._ledger, self._registry).routes()

    async def start(self) -> None:
        await self._ledger.start()
        self._meter.start()

    async def close(self) -> None:
        await self._meter.close()

    async def _authenticate(self, call: Call, proceed: Next) -> Reply:
        if call.is_operator and not any(name in call.headers for name in _KEY_HEADERS):
            return await proceed(call)
        key = await self._key_of(call)
        tab = call.state["keys"] = _Tab(key, self.config.flags[key.flag])
        call.caller = Caller(key.id, key.flag)
        # Registered this early to run last, when no other filter can fail the call any more.
        call.on_end(lambda outcome: self._settle(call, tab, outcome))
        reply = await proceed(call)
        if call.endpoint == "models" and tab.flag.models is not None:
            reply.edit(lambda listing: _keep_allowed(listing, tab.flag))
        return reply

    async def _key_of(self, call: Call) -> KeyRecord:
        headers, flags, fail_open = call.headers, self.config.flags, self.config.fail_open
        named = headers.get("x-ai-proxy-key", "")
        scheme, _, bearer = headers.get("authorization", "").partition(" ")
        offered = (named, headers.get("x-api-key", ""), bearer.strip() if scheme.lower() == "bearer" else "")
        # An SDK fills one of these with a dummy, so the first that looks like a key is the one meant.
        for key in offered:
            if key and (name := flag_of(key)) and name in flags:
                return await self._registry.verify(key, name, fail_open=fail_open)
        if named in flags and flags[named].self_service and not call.is_dry_run:
            key, record = await self._registry.self_service_key(named, flags[named], fail_open=fail_open)
            call.reply_headers["x-ai-proxy-key"] = key
            return record
        if any(offered):
            raise unauthorized("This proxy key is not known.")
        raise unauthorized("This gateway needs a proxy key, as a Bearer token or in X-AI-Proxy-Key.")

    async def _reserve(self, call: Call, proceed: Next) -> Reply:
        if call.is_operator:
            await self._only_check(call)
            return await proceed(call)
        tab: _Tab = call.state["keys"]
        limits.check_model(call, tab.key.flag, tab.flag)
        if tab.hold is not None:  # a filter further out is calling again: it is still one call
            return await proceed(call)
        hold = Hold(tab.key.flag, call.id, tab.key.id, limits.prompt_tokens(call))
        try:
            admitted, balance = await self._meter.reserve(
                hold, tab.flag, store_is_up=not self._store.down_since
            )
        except StoreUnavailable:
            if not self.config.fail_open:
                raise
            return await proceed(call)
        call.reply_headers.update(limits.headers(tab.flag, balance))
        if not admitted:
            raise limits.refusal(hold.flag, tab.flag, balance)
        tab.hold = hold
        call.needs_usage = True
        reply = await proceed(call)
        if not call.attempts or reply.is_stand_in:  # it will be free, and a stream's headers leave now
            balance.held_calls -= 1
            call.reply_headers.update(limits.headers(tab.flag, balance))
        return reply

    async def _only_check(self, call: Call) -> None:
        """The operator's calls spend no quota. One that is explained as a flag's meets its limits."""
        call.needs_usage = True
        if not (name := call.caller.group if call.caller else ""):
            return
        if (flag := self.config.flags.get(name)) is None:
            raise GatewayError(
                400, f"There is no flag {quoted(name)}.{did_you_mean(name, self.config.flags)}"
            )
        limits.check_model(call, name, flag)
        balance = await self._ledger.adjust(name, [], moment(flag))
        call.reply_headers.update(limits.headers(flag, balance))
        if any(left <= 0 for left in balance.left(flag).values()):
            raise limits.refusal(name, flag, balance)
        call.notes.append(f"would charge the flag {quoted(name)}")

    async def _settle(self, call: Call, tab: _Tab, outcome: Outcome) -> None:
        if tab.hold is None:
            return
        balance = await self._meter.settle(tab.hold, *limits.cost(call, outcome, tab.hold.tokens))
        if balance is not None:
            call.reply_headers.update(limits.headers(tab.flag, balance))


def _keep_allowed(listing: dict[str, Any], flag: Flag) -> None:
    """Which model a template uses is known only once it is rendered, so all stay listed."""
    listing["data"] = [m for m in listing["data"] if m["id"].startswith("template/") or flag.allows(m["id"])]
