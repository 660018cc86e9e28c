"""Proxy keys, and the quotas and rate limits of the flag that each key belongs to."""

import time
from collections.abc import Sequence
from typing import Any

from starlette.routing import BaseRoute

from gateway import (
    TEMPLATE_PREFIX,
    Call,
    Caller,
    Context,
    Filter,
    GatewayError,
    Next,
    Plugin,
    RedisStore,
    Reply,
    SqliteStore,
    Stage,
    StoreUnavailable,
    did_you_mean,
    quoted,
)

from ..credentials import credentials_in
from ..prompts.calls import SERVED_BY
from ..prompts.headers import FLAG_DEFAULT, FlagDefault
from .admin import Admin
from .alerts import Alerts, AlertSettings
from .balance_route import balance_route
from .config import KeysConfig
from .entries import Terms
from .ledger import Ledger
from .limits import Allowance
from .meter import Meter
from .quotes import quote_for
from .records import NO_QUOTE, Balance, Balances, KeyRecord
from .redis import RedisLedger
from .refresher import Refresher
from .registry import Registry, flag_of, unauthorized
from .sqlite import SqliteLedger
from .tab import Standing, Tab
from .webhook import destination_of

_ALLOWANCE = "keys.allowance"  # in the state of an operator's call, which has no tab
_MOST_STANDINGS = 10_000


class Keys(Plugin):
    Config = KeysConfig
    config: KeysConfig
    authenticates = True

    def __init__(self, config: KeysConfig, context: Context) -> None:
        super().__init__(config, context)
        store = context.store()
        assert isinstance(store, SqliteStore | RedisStore)
        self._ledger: Ledger = SqliteLedger(store) if isinstance(store, SqliteStore) else RedisLedger(store)
        self._registry = context.keep((Registry, store), lambda: Registry(self._ledger, store))
        self._meter = context.keep((Meter, store), lambda: Meter(self._ledger, store))
        self._alerts = context.keep((Alerts, store), lambda: Alerts(self._ledger, context.transport))
        destination = destination_of(config.alerts, context.section["alerts"])
        self._alert_settings = AlertSettings(destination, context.prices.currency)
        self._standings: dict[str, Standing] = {}  # by the key's id
        self._refresher: Refresher | None = None
        if isinstance(store, RedisStore):
            self._refresher = Refresher(RedisLedger(store), store, self._registry, list(config.flags))

    def filters(self) -> Sequence[Filter]:
        return [
            Filter("keys", Stage.AUTH, self._authenticate, reads_body=False),
            Filter("limits", Stage.LIMITS, self._enforce_limits),
        ]

    def routes(self) -> Sequence[BaseRoute]:
        self._check_templates_are_served()  # only now has every plugin been built and given its filters
        currency = self.context.prices.currency
        admin = Admin(self.config, self._ledger, self._registry, currency)
        return [*admin.routes(), balance_route(self._meter, currency)]

    async def start(self) -> None:
        await self._ledger.start()
        self._alerts.start(self._alert_settings, self.config.flags)
        self._meter.on_settled = self._alerts.check
        self._meter.start()
        if self._refresher is not None:
            self._refresher.start()

    async def close(self) -> None:
        if self._refresher is not None:
            self._refresher.close()
        await self._meter.close()
        await self._alerts.close(self._alert_settings)

    async def _authenticate(self, call: Call, proceed: Next) -> Reply:
        offered = credentials_in(call.headers)
        if call.is_operator and not offered:
            self._offer_default_template(call)
            return await proceed(call)
        key = self._registry.recall(offered[0]) if offered else None
        standing = self._standings.get(key.id) if key and key.status(time.time()) == "active" else None
        if standing is None or standing.terms.key is not key:
            standing = await self._standing_of(await self._key_of(call, offered))
        call.caller = standing.caller
        allowance = standing.allowance
        if call.is_operator:
            call.state[_ALLOWANCE] = allowance
        else:
            tab = call.account = call.state["keys"] = Tab(call, standing)
            call.on_end(tab.settle)
        if allowance.flag.template is not None:
            self._offer_default_template(call)
        if allowance.limits_models:
            return await _with_allowed_models(call, proceed, allowance)
        return await proceed(call)

    def _offer_default_template(self, call: Call) -> None:
        name = call.caller.group if call.caller else ""
        flag = self.config.flags.get(name)
        if flag is not None and flag.template is not None:
            call.state[FLAG_DEFAULT] = FlagDefault(name, flag.template, flag.properties)

    def _check_templates_are_served(self) -> None:
        """Whether a name exists is left to each call, since a template may be published later."""
        for name, flag in self.config.flags.items():
            if flag.template is not None and SERVED_BY not in self.context.shared:
                node = self.context.section["flags"][name]["template"]
                raise node.fault("this needs a plugin that has prompts: `templates`, `shell` or `library`.")

    async def _key_of(self, call: Call, offered: list[str]) -> KeyRecord:
        flags, fail_open = self.config.flags, self.config.fail_open
        # An SDK fills one of these with a dummy, so the first that looks like a key is the one meant.
        for key in offered:
            if (name := flag_of(key)) and name in flags:
                return await self._registry.verify(key, name, fail_open=fail_open)
        named = call.headers.get("x-ai-proxy-key", "")
        if named in flags and flags[named].self_service and not call.is_dry_run:
            key, record = await self._registry.self_service_key(named, flags[named], fail_open=fail_open)
            call.reply_headers["x-ai-proxy-key"] = key
            return record
        if offered:
            raise unauthorized("This proxy key is not known.")
        raise unauthorized("This gateway needs a proxy key, as a Bearer token or in X-AI-Proxy-Key.")

    async def _standing_of(self, key: KeyRecord) -> Standing:
        """It is worked out anew after each reading of the key's record."""
        standing = self._standings.get(key.id)
        if standing is not None and standing.terms.key is key:
            return standing
        if self._refresher is not None:
            self._refresher.note_use(key)
        try:
            former_keys = await self._registry.former_key_ids(key.flag, also=key.id)
        except StoreUnavailable:
            if not self.config.fail_open:
                raise
            return self._new_standing(key, (key.id,))  # a guess, so it is not kept
        if len(self._standings) >= _MOST_STANDINGS:
            self._standings.clear()
        standing = self._standings[key.id] = self._new_standing(key, former_keys)
        return standing

    def _new_standing(self, key: KeyRecord, former_keys: tuple[str, ...]) -> Standing:
        flag = self.config.flags[key.flag]
        caller = Caller(key.id, key.flag, key=key.id, former_keys=former_keys)
        allowance = Allowance(key.flag, flag, key, self.context.prices.currency)
        return Standing(caller, Terms(flag, key), allowance, self._meter, self._alerts, self.config.fail_open)

    async def _enforce_limits(self, call: Call, proceed: Next) -> Reply:
        call.needs_usage = True
        if call.is_operator:
            await self._only_check(call)
            return await proceed(call)
        tab: Tab = call.state["keys"]
        allowance = tab.standing.allowance
        if allowance.limits_models:
            allowance.check_model(call)
        if budget_holder := allowance.budget_holder:
            await tab.admit(await quote_for(call, self.context.prices, budget_holder))
        else:
            await tab.admit()
        reply = await proceed(call)
        if not call.attempts or reply.is_stand_in:
            tab.show_as_free()
        return reply

    async def _only_check(self, call: Call) -> None:
        """The operator's calls spend no quota. One that is explained as a flag's meets its limits."""
        name = call.caller.group if call.caller else ""
        if not name:
            return
        flag = self.config.flags.get(name)
        if flag is None:
            hint = did_you_mean(name, self.config.flags)
            raise GatewayError(400, f"There is no flag {quoted(name)}.{hint}")
        prices = self.context.prices
        allowance: Allowance = call.state.get(_ALLOWANCE) or Allowance(name, flag, None, prices.currency)
        allowance.check_model(call)
        budget_holder = allowance.budget_holder
        quote = await quote_for(call, prices, budget_holder) if budget_holder else NO_QUOTE
        if allowance.key is None:
            balances = Balances(await self._meter.balance(name, flag), Balance())
        else:
            balances = await self._meter.balances(allowance.key, flag)
        allowance.show(balances, call.reply_headers)
        if budget_holder:
            call.notes.append(f"would hold {allowance.money(quote.cost)} of the budget")
        if allowance.lacks_room(balances, quote):
            raise allowance.refusal(balances, quote)
        call.notes.append(f"would charge the flag {quoted(name)}")


async def _with_allowed_models(call: Call, proceed: Next, allowance: Allowance) -> Reply:
    """Keeps other models out of `/v1/models`. The model of a call is checked later, once it is known."""
    if call.endpoint.startswith("models/"):
        _check_listed(call.endpoint.removeprefix("models/"), allowance)
    reply = await proceed(call)
    if call.endpoint == "models":
        reply.edit(lambda listing: _keep_allowed(listing, allowance))
    return reply


def _keep_allowed(listing: dict[str, Any], allowance: Allowance) -> None:
    listing["data"] = [model for model in listing["data"] if _is_listed(model["id"], allowance)]


def _check_listed(model: str, allowance: Allowance) -> None:
    if not _is_listed(model, allowance):
        raise GatewayError(404, f"This key has no model {quoted(model)}.", code="model_not_found")


def _is_listed(model: str, allowance: Allowance) -> bool:
    """Which model a template uses is known only once it is rendered, so all stay listed."""
    return model.startswith(TEMPLATE_PREFIX) or allowance.allows(model)
