"""Charges that the store cannot take just then, or will not take at all."""

import asyncio
import contextlib
from types import SimpleNamespace

import pytest
import uvloop

from gateway import StoreUnavailable
from promptway_plugins.keys import debts
from promptway_plugins.keys import meter as meter_module
from promptway_plugins.keys.config import BILLION, Flag
from promptway_plugins.keys.entries import NoRoom
from promptway_plugins.keys.meter import Meter
from promptway_plugins.keys.records import LEASE_MS, Spent
from support import wait_until
from support.ledgers import Worker, hold_of
from support.stores import Sqlite

pytestmark = pytest.mark.parametrize("store", ["sqlite", "redis"], indirect=True)

CHARGE = Spent(1, 10, BILLION // 4)


@pytest.fixture(autouse=True)
def quick_upkeep(monkeypatch):
    monkeypatch.setattr(meter_module, "_TICK_SECONDS", 0.01)
    monkeypatch.setattr(meter_module, "_RENEW_SECONDS", 0)
    monkeypatch.setattr(meter_module, "_RETRY_REFUSED_SECONDS", 0)


@contextlib.contextmanager
def damaged(store, key, part="key"):
    """The store refuses the charges of this key, or of its whole flag, and is otherwise well."""
    if isinstance(store, Sqlite):
        rows = f"new.key_id = '{key.id}'" if part == "key" else f"new.flag = '{key.flag}'"
        refuse = f"WHEN {rows} BEGIN SELECT raise(ABORT, 'damaged'); END"
        store.run(f"CREATE TRIGGER refuse BEFORE INSERT ON key_balances {refuse}")
        yield
        store.run("DROP TRIGGER refuse")
        return
    name = f"promptway:keys:{{{key.flag}}}:" + (f"key-balance:{key.id}" if part == "key" else "balance")
    before = store.client.dump(name)
    store.client.set(name, "damaged")
    yield
    if before:
        store.client.restore(name, 0, before, replace=True)
    else:
        store.client.delete(name)


@contextlib.asynccontextmanager
async def running(store):
    async with Worker(store) as worker, asyncio.timeout(20):
        meter = Meter(worker.ledger, worker.store)
        meter.start()
        try:
            yield worker, meter
        finally:
            await meter.close()


async def reserved(meter, key, count, flag=None):
    holds = [hold_of(key, f"{key.id}-{n}", flag) for n in range(count)]
    await asyncio.gather(*map(meter.reserve, holds))
    return holds


async def totals(worker, key):
    record = await worker.ledger.get_key(key.flag, key.id)
    return record.calls, record.tokens, record.cost


async def until_charged(worker, key, calls):
    while await totals(worker, key) != (calls, calls * CHARGE.tokens, calls * CHARGE.cost):
        await asyncio.sleep(0.01)


async def more_visits(worker, count):
    goal = worker.visits + count
    while worker.visits < goal:
        await asyncio.sleep(0.01)


@pytest.mark.parametrize("part", ["key", "flag"])
def test_refused_charges_hold_up_no_other_and_are_made_once_the_store_is_mended(store, caplog, part):
    async def scenario():
        async with running(store) as (worker, meter):
            bad, good = await worker.new_key(), await worker.new_key("team" if part == "key" else "other")
            holds = await reserved(meter, bad, 70) + await reserved(meter, good, 3)
            with damaged(store, bad, part):
                for hold in holds:  # so all are owed at once, the refused ones first
                    meter.settle_later(hold, CHARGE, lambda: False)
                await until_charged(worker, good, 3)
                await more_visits(worker, 20 if not isinstance(store, Sqlite) else 300)
                assert await totals(worker, bad) == (0, 0, 0)
            await until_charged(worker, bad, 70)
            balance = await meter.balance("team", Flag())
            assert (balance.calls, balance.held_calls) == (73 if part == "key" else 70, 0)
        return bad

    bad = uvloop.run(scenario())
    assert len(caplog.messages) == 70  # one for each, however often it was tried, and no outage
    assert all(f"key={bad.id} calls=1 tokens=10 cost=0.25" in line for line in caplog.messages)


def test_a_refused_charge_keeps_its_place_and_no_call_waits_for_it(store, monkeypatch):
    monkeypatch.setattr(meter_module, "_RETRY_REFUSED_SECONDS", 60)

    async def scenario():
        async with running(store) as (worker, meter):
            bad, good, flag = await worker.new_key(), await worker.new_key(), Flag(quota=1)
            (hold,) = await reserved(meter, bad, 1, flag)
            with damaged(store, bad):
                assert await meter.settle(hold, CHARGE) is None
                later = meter_module._now() + 2 * LEASE_MS / 1000
                monkeypatch.setattr(meter_module, "_now", lambda: later)
                await more_visits(worker, 3)
                monkeypatch.setattr(meter_module, "_RENEW_SECONDS", 60)
                visits = worker.visits
                with pytest.raises(NoRoom):
                    await reserved(meter, good, 1, flag)
                assert worker.visits == visits + 1
        async with Worker(store) as worker:  # it had a last try at the stop
            assert await totals(worker, bad) == CHARGE

    uvloop.run(scenario())


def test_a_refused_charge_that_is_no_call_takes_no_place_in_the_quota(store):
    async def scenario():
        async with running(store) as (worker, meter):
            bad, good = await worker.new_key(), await worker.new_key()
            await reserved(meter, good, 1)
            with damaged(store, bad):
                assert await meter.charge_without_hold(hold_of(bad, "embedding"), Spent(tokens=10)) is None
                await more_visits(worker, 6)
                assert (await meter.balance("team", Flag())).held_calls == 1
        async with Worker(store) as worker:
            assert await totals(worker, bad) == (0, 10, 0)

    uvloop.run(scenario())


def test_a_key_whose_balance_is_overwritten_gets_a_503(store, caplog):
    async def scenario():
        async with running(store) as (worker, meter):
            key = await worker.new_key(quota=5)
            if isinstance(store, Sqlite):
                store.run(
                    "INSERT INTO key_balances VALUES ('team', ?, 0, 0, 0, 0, 0, 0, 0, 0, 'x', 0)", key.id
                )
            else:
                store.client.set(f"promptway:keys:{{team}}:key-balance:{key.id}", "x")
            with pytest.raises(StoreUnavailable):
                await reserved(meter, key, 1)
            assert worker.store.down_since is None
        return key

    key = uvloop.run(scenario())
    (line,) = caplog.messages
    assert f"refused a reservation for the key {key.id}" in line


@pytest.mark.parametrize(
    ("limit", "lines"),
    [
        (None, ["stopped while the store refused it: {key} calls=2 tokens=20 cost=0.5"]),
        ("_REFUSED_FOR_SECONDS", ["{key} calls=1 tokens=10 cost=0.25"] * 2),
        ("_MOST_REFUSED", ["{key} calls=1 tokens=10 cost=0.25"] * 2),
    ],
)
def test_a_charge_that_is_given_up_is_logged_with_its_amounts(store, caplog, monkeypatch, limit, lines):
    if limit:
        monkeypatch.setattr(debts, limit, 0)

    async def scenario():
        async with Worker(store) as worker:
            key, meter = await worker.new_key(), Meter(worker.ledger, worker.store)
            meter.start()
            (hold,) = await reserved(meter, key, 1)
            with damaged(store, key):
                await meter.settle(hold, CHARGE)
                await meter.charge_without_hold(hold_of(key, "extra"), CHARGE)
                await meter.close()
            return key

    key = uvloop.run(scenario())
    lost = [line for line in caplog.messages if line.startswith("Served but never charged")]
    for line, ending in zip(lost, lines, strict=True):
        assert line.endswith(ending.format(key=f"flag=team key={key.id}"))


def test_a_charge_that_finds_no_room_to_wait_is_logged(store, caplog, monkeypatch):
    monkeypatch.setattr(debts, "_MOST_OWED", 2)

    async def scenario():
        async with running(store) as (worker, meter):
            key = await worker.new_key()
            for hold in await reserved(meter, key, 3):
                meter.settle_later(hold, CHARGE, lambda: False)
            await until_charged(worker, key, 2)

    uvloop.run(scenario())
    (line,) = caplog.messages
    assert "too many charges wait" in line
    assert line.endswith("calls=1 tokens=10 cost=0.25")


def test_a_charge_that_the_store_did_not_answer_is_logged_as_one_that_it_may_have_made(store, caplog):
    async def scenario():
        async with Worker(store) as worker:
            key, meter = await worker.new_key(), Meter(worker.ledger, worker.store)
            meter.start()
            (hold,) = await reserved(meter, key, 1)
            with store.frozen():
                await meter.settle(hold, CHARGE)
                await meter.close()

    uvloop.run(scenario())
    (line,) = [line for line in caplog.messages if line.startswith("Served but never charged")]
    assert "unless the store took it without answering" in line


def test_a_charge_is_made_though_its_caller_is_cancelled_as_the_worker_stops(store):
    async def scenario():
        async with running(store) as (worker, meter):
            key = await worker.new_key()
            (hold,) = await reserved(meter, key, 1)
            meter.settle(hold, CHARGE).cancel()
            meter.charge_without_hold(hold_of(key, "extra"), CHARGE).cancel()
        async with Worker(store) as worker:
            assert (await totals(worker, key))[0] == 2

    uvloop.run(scenario())


def test_a_call_whose_charge_is_refused_keeps_its_answer(start, store, caplog):
    gateway = start(store=store.url, admin_key="root", plugins={"keys": {"flags": {"team": {"quota": 5}}}})
    made = gateway.admin("POST", "keys", flag="team").json()
    with damaged(store, SimpleNamespace(flag="team", id=made["id"])):
        assert gateway.use_key(made["key"]).ask().headers["x-quota-remaining"] == "4"
        assert gateway.use_key(gateway.new_key("team")).ask().headers["x-quota-remaining"] == "3"
    wait_until(lambda: gateway.admin("GET", "quotas/team").json()["calls"]["used"] == 2)
    assert not [line for line in caplog.messages if "unavailable" in line]
