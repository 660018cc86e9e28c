"""The ledger and the registry on each store, below the routes."""

import asyncio
import contextlib
import sqlite3

import pytest
import redis

from gateway import GatewayError, RedisStore, SqliteStore
from promptway_plugins.keys import redis as redis_module
from promptway_plugins.keys import registry as registry_module
from promptway_plugins.keys.config import BILLION, LARGEST_BUDGET, Flag, KeyLimits
from promptway_plugins.keys.entries import NoRoom
from promptway_plugins.keys.records import LEASE_MS, Adjustment, Balances, Moment, Quote, Spent
from promptway_plugins.keys.redis import RedisLedger
from promptway_plugins.keys.registry import Registry, digest_of, id_of
from promptway_plugins.keys.sqlite import MIGRATIONS, SqliteLedger
from support.ledgers import NOW, enter, hold_of, left
from support.stores import Sqlite, ValkeyCluster

SEED = "5" * 32


@pytest.fixture
def run(store):
    """Runs `scenario(ledger, registry)` as a worker that has just started."""

    async def run(scenario):
        if isinstance(store, Sqlite):
            opened = SqliteStore(store.path)
            ledger = SqliteLedger(opened)
        else:
            opened = RedisStore(store.url, "redis")
            ledger = RedisLedger(opened)
        await ledger.start()
        try:
            return await scenario(ledger, Registry(ledger, opened))
        finally:
            await opened._disconnect()

    return lambda scenario: asyncio.run(run(scenario))


def write_format_1(store, keys):
    """Stores `keys` of the flag `team` as format 1 did, oldest first, and the self-service seed."""
    rows = {
        id_of(key): {"digest": digest_of(key), "name": "old", "created_at": 100 + age}
        | {"expires_at": 0, "revoked_at": 0, "calls": 3, "tokens": 30}
        for age, key in enumerate(keys)
    }
    if isinstance(store, Sqlite):
        store.path.parent.mkdir()
        with contextlib.closing(sqlite3.connect(store.path)) as db, db:
            db.executescript(MIGRATIONS[0])
            db.execute("CREATE TABLE formats (name TEXT PRIMARY KEY, version INTEGER NOT NULL)")
            db.execute("INSERT INTO formats VALUES ('keys', 1)")
            db.execute("INSERT INTO flag_seeds VALUES ('team', ?)", (SEED,))
            for key_id, row in rows.items():
                db.execute("INSERT INTO proxy_keys VALUES ('team',?,?,?,?,?,?,?,?)", (key_id, *row.values()))
        return
    kind = redis.RedisCluster if isinstance(store, ValkeyCluster) else redis.Redis
    with kind.from_url(store.url) as client:
        client.set("promptway:format:keys", 1)
        client.set("promptway:keys:{team}:seed", SEED)
        for key_id, row in rows.items():
            client.hset(f"promptway:keys:{{team}}:key:{key_id}", mapping=row)
            client.zadd("promptway:keys:{team}:ids", {key_id: 0})


def test_tokens_are_charged_without_a_call(run):
    async def scenario(ledger, registry):
        _, key = await registry.create("team", "", None)
        hold = hold_of(key, "call")
        await enter(ledger, "reserve", hold)
        for _ in range(2):
            balance = (await enter(ledger, "settle", hold, Spent(0, 7))).flag
        key = await ledger.get_key("team", key.id)
        assert (balance.calls, balance.tokens, balance.window_tokens) == (0, 7, 7)
        assert (key.calls, key.tokens) == (0, 7)

    run(scenario)


def test_a_repeated_reservation_counts_once_even_in_the_last_place(run):
    async def scenario(ledger, registry):
        _, key = await registry.create("team", "", None)
        for flag in (Flag(quota=9, requests_per_minute=9), Flag(quota=1, requests_per_minute=1)):
            hold = hold_of(key, "call", flag)
            for at in (NOW, NOW, Moment(NOW.now_ms + LEASE_MS + 1000, 0)):
                balance = (await enter(ledger, "reserve", hold, at=at)).flag
                assert (balance.held_calls, balance.held_tokens, balance.window_calls) == (1, 5, 1)
        balance = (await enter(ledger, "settle", hold, Spent(1, 9), at)).flag
        assert (balance.calls, balance.held_calls, balance.held_tokens) == (1, 0, 0)

    run(scenario)


def test_the_largest_budget_is_exact_to_a_billionth(run):
    async def scenario(ledger, registry):
        _, key = await registry.create("team", "", None)
        flag, whole = Flag(budget=LARGEST_BUDGET), LARGEST_BUDGET * BILLION

        def hold(name, cost):
            return hold_of(key, name, flag, 1, Quote(cost, is_bounded=True))

        assert isinstance(await enter(ledger, "reserve", hold("a", whole - 3)), Balances)
        assert isinstance(await enter(ledger, "reserve", hold("b", 4)), NoRoom)
        assert isinstance(await enter(ledger, "reserve", hold("c", 3)), Balances)
        balance = (await enter(ledger, "settle", hold("a", whole - 3), Spent(1, 1, whole - 5))).flag
        own = (await ledger.balances("team", key.id, NOW)).key
        assert (balance.cost, balance.held_cost, own.cost) == (whole - 5, 3, whole - 5)
        assert (await ledger.get_key("team", key.id)).cost == whole - 5
        balance = await ledger.adjust("team", [Adjustment("cost", -1)], NOW)
        assert left(balance, flag) == {"budget": 1}
        balance = await ledger.adjust("team", [Adjustment("cost", BILLION + 3, whole)], NOW)
        assert left(balance, flag) == {"budget": BILLION}
        renewed = await ledger.balances("team", key.id, Moment(NOW.now_ms, 86400))
        assert (renewed.flag.cost, renewed.flag.extra_cost, renewed.key.cost) == (0, 0, 0)

    run(scenario)


def test_a_key_has_its_own_holds_and_keeps_its_limits_when_rotated(run):
    async def scenario(ledger, registry):
        limits = KeyLimits(budget=0.3, models=["m"])
        secret, key = await registry.create("team", "", None, limits)
        _, other = await registry.create("team", "", None)
        first, second = (hold_of(key, name, quote=Quote(2 * 10**8, True)) for name in "ab")
        assert isinstance(await enter(ledger, "reserve", hold_of(other, "c", quote=Quote(BILLION))), Balances)
        assert isinstance(await enter(ledger, "reserve", first), Balances)
        own = (await enter(ledger, "reserve", second)).balances.key
        assert (own.held_calls, left(own, limits)) == (1, {"budget": 10**8})
        later = Moment(NOW.now_ms + LEASE_MS + 1000, 0)
        assert isinstance(await enter(ledger, "reserve", second, at=later), Balances)
        own = (await enter(ledger, "settle", first, Spent(1, 9, 7), later)).key
        assert (own.calls, own.cost, own.held_cost) == (1, 7, second.quote.cost)
        secret, _ = await registry.rotate(await ledger.get_key("team", key.id), grace=0)
        rotated = await registry.verify(secret, "team", fail_open=False)
        assert (rotated.limits, rotated.cost) == (limits, 7)
        await registry.change_limits(rotated, lambda _: KeyLimits(quota=1))
        assert (await registry.verify(secret, "team", fail_open=False)).limits == KeyLimits(quota=1)

    run(scenario)


@pytest.mark.parametrize("store", ["sqlite"], indirect=True)
def test_a_balance_from_before_money_carries_over(run, store):
    write_format_1(store, [])
    store.run("INSERT INTO flag_balances VALUES ('team', 0, 3, 30, 5, 50, ?, 1, 10)", NOW.now_ms)
    balance = run(lambda ledger, registry: ledger.adjust("team", [], NOW))
    flag = Flag(quota=10, token_quota=100, budget=1, requests_per_minute=2)
    assert left(balance, flag) == {
        "quota": 12,
        "token_quota": 120,
        "budget": BILLION,
        "requests_per_minute": 1,
    }


def test_an_alert_is_claimed_once_in_each_period(run):
    async def scenario(ledger, registry):
        claims = [("80", 0), ("80", 0), ("100", 0), ("80", 86400), ("80", 86400)]
        return [await ledger.claim_alert("team", name, period) for name, period in claims]

    assert run(scenario) == [True, False, True, True, False]
    assert run(scenario) == [False] * 5


def test_former_keys_are_those_of_format_1_whatever_became_of_them(run, store, monkeypatch):
    monkeypatch.setattr(redis_module, "_PAGE", 2)
    monkeypatch.setattr(registry_module, "_MOST_FORMER_KEYS", 3)
    keys = [f"proxy_team{number:032x}" for number in range(4)] + [registry_module._derive("team", SEED)]
    write_format_1(store, keys)
    oldest, _, third, second, newest = map(id_of, keys)

    async def scenario(ledger, registry):
        _, new = await registry.create("team", "", None)
        await registry.create("other", "", None)
        await registry.revoke(await ledger.get_key("team", newest))
        await registry.self_service_key("team", Flag(), fail_open=False)
        assert await ledger.get_key("team", newest) is None
        assert await registry.former_key_ids("other", also=newest) == ()
        assert await registry.former_key_ids("team", also=new.id) == (newest, second, third)
        monkeypatch.setattr(ledger, "former_key_ids", None)  # the store is not asked again
        assert await registry.former_key_ids("team", also=second) == (second, newest, third)
        assert await registry.former_key_ids("team", also=oldest) == (oldest, newest, second)

    run(scenario)


def test_keys_of_format_1_work_and_can_be_rotated(run, store):
    plain, self_service = "proxy_team" + "1" * 32, registry_module._derive("team", SEED)
    write_format_1(store, [plain, self_service])

    async def scenario(ledger, registry):
        for old in (plain, self_service):
            record = await registry.verify(old, "team", fail_open=False)
            new, _ = await registry.rotate(record, grace=0)
            rotated = await registry.verify(new, "team", fail_open=False)
            assert rotated == record._replace(digest=digest_of(new))
            assert (rotated.id, rotated.name, rotated.calls, rotated.tokens) == (id_of(old), "old", 3, 30)
            with pytest.raises(GatewayError, match="by someone else"):
                await registry.rotate(record, grace=0)
        assert await registry.self_service_key("team", Flag(), fail_open=False) == (new, rotated)
        assert await registry.former_key_ids("team") == (id_of(self_service), id_of(plain))

    run(scenario)
