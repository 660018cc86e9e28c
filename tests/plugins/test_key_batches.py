"""Reservations and settlements that share a visit to the store."""

import asyncio
import contextlib
import itertools
import random
import time

import pytest
import uvloop

from gateway import StoreUnavailable
from promptway_plugins.keys import registry as registry_module
from promptway_plugins.keys.batches import MOST_ENTRIES
from promptway_plugins.keys.config import BILLION, Flag
from promptway_plugins.keys.entries import Entry, NoRoom
from promptway_plugins.keys.meter import Meter
from promptway_plugins.keys.records import Balances, Quote, Spent
from promptway_plugins.keys.redis import RedisLedger
from promptway_plugins.keys.refresher import Refresher
from support import wait_until
from support.ledgers import NOW, Worker, hold_of, left
from support.stores import Sqlite

redis_only = pytest.mark.parametrize("store", ["redis"], indirect=True)


def test_one_turn_makes_bounded_batches_and_two_workers_stay_exact(store):
    async def scenario():
        async with Worker(store) as one, Worker(store) as two:
            key, flag, count = await one.new_key(), Flag(quota=100), 2 * MOST_ENTRIES + 1
            one.visits = 0
            meters = [Meter(worker.ledger, worker.store) for worker in (one, two)]
            asked = [
                meter.reserve(hold_of(key, (id(meter), n), flag)) for n in range(count) for meter in meters
            ]
            answers = await asyncio.gather(*asked, return_exceptions=True)
            admitted = [answer for answer in answers if not isinstance(answer, NoRoom)]
            assert sorted(left(balances.flag, flag)["quota"] for balances in admitted) == list(range(100))
            assert (one.visits, two.visits) == (3, 3)

    uvloop.run(scenario())


@pytest.mark.parametrize(("at_first", "visits"), [(1, 2), (2, 1)])
def test_only_a_batch_of_several_takes_in_the_next_turn(store, at_first, visits):
    async def scenario():
        async with Worker(store) as worker:
            key, meter = await worker.new_key(), Meter(worker.ledger, worker.store)
            worker.visits = 0
            first = [asyncio.create_task(meter.reserve(hold_of(key, n))) for n in range(at_first)]
            for _ in range(2):
                await asyncio.sleep(0)
            await asyncio.gather(meter.reserve(hold_of(key, "late")), *first)
            assert worker.visits == visits

    uvloop.run(scenario())


@pytest.mark.parametrize("seed", range(5))
def test_a_batch_answers_as_its_entries_would_one_by_one(store, seed):
    flag = Flag(quota=14, token_quota=300, budget=20, requests_per_minute=16)

    async def play(worker, name, batch_size):
        chance, ledger = random.Random(seed), worker.ledger
        own_limits = [{}, {"quota": 3}, {"budget": 4, "requests_per_minute": 4}]
        keys = [await worker.new_key(name, **limits) for limits in own_limits]
        holds = [
            hold_of(key, n, flag, n, Quote(BILLION - n, True))
            for n, key in enumerate(chance.choices(keys, k=25))
        ]
        entries = [
            Entry("reserve" if chance.random() < 0.6 else "settle", hold, Spent(n % 2, 9, BILLION - 7))
            for n, hold in enumerate(chance.choices(holds, k=120))
        ]
        answers = []
        for start in range(0, len(entries), batch_size):
            results = await ledger.enter(entries[start : start + batch_size], NOW.now_ms / 1000)
            answers += [
                each if isinstance(each, Balances) else ("no room", each.balances) for each in results
            ]
        for key in keys:
            record = await ledger.get_key(name, key.id)
            answers += [await ledger.balances(name, key.id, NOW), (record.calls, record.tokens, record.cost)]
        return answers

    async def scenario():
        async with Worker(store) as worker:
            assert await play(worker, "together", 40) == await play(worker, "apart", 1)

    uvloop.run(scenario())


@pytest.mark.parametrize("fault", ["in Python", "in the store"])
def test_a_faulty_entry_fails_alone(store, fault):
    async def scenario():
        async with Worker(store) as worker:
            key, broken = await worker.new_key(), await worker.new_key(quota=1)
            faulty = hold_of(broken, "faulty")
            if fault == "in Python":
                faulty.quote = None
            elif isinstance(store, Sqlite):
                refuse = "WHEN new.id = 'faulty' BEGIN SELECT raise(ABORT, 'no'); END"
                store.run(f"CREATE TRIGGER refuse BEFORE INSERT ON key_holds {refuse}")
            else:
                balance = f"promptway:keys:{{team}}:key-balance:{broken.id}"
                await worker.store.run(lambda redis: redis.set(balance, 1))
            asked = map(
                Meter(worker.ledger, worker.store).reserve, [hold_of(key, 1), faulty, hold_of(key, 2)]
            )
            before, failure, after = await asyncio.gather(*asked, return_exceptions=True)
            assert isinstance(failure, AttributeError if fault == "in Python" else StoreUnavailable)
            assert (before.flag.held_calls, after.flag.held_calls, worker.store.down_since) == (1, 2, None)

    uvloop.run(scenario())


@redis_only
def test_a_full_redis_is_not_taken_to_refuse_a_charge(store, caplog):
    async def scenario():
        async with Worker(store) as worker:
            key, meter = await worker.new_key(), Meter(worker.ledger, worker.store)
            meter.start()
            hold = hold_of(key, "call")
            await meter.reserve(hold)
            store.client.config_set("maxmemory", 1)
            try:  # a script that has once freed memory may write on, so only the first of these fails
                extra = meter.charge_without_hold(hold_of(key, "extra"), Spent(1))
                await asyncio.gather(extra, meter.settle(hold, Spent(1)))
            finally:
                store.client.config_set("maxmemory", 0)
            await meter.close()
            assert (await worker.ledger.get_key("team", key.id)).calls == 2

    uvloop.run(scenario())
    assert not [line for line in caplog.messages if "refused" in line]


@pytest.mark.parametrize("turns", [1, 2, 3, 5])
def test_a_cancelled_caller_leaves_no_hold_and_takes_nobody_with_it(store, turns):
    async def scenario():
        async with Worker(store) as worker, asyncio.timeout(10):
            key, flag, meter = await worker.new_key(), Flag(quota=5), Meter(worker.ledger, worker.store)
            meter.start()
            holds = [hold_of(key, name, flag) for name in ("leaves", "stays")]
            leaving, staying = (asyncio.create_task(meter.reserve(hold)) for hold in holds)
            for _ in range(turns):
                await asyncio.sleep(0)
            if not leaving.cancel():
                await meter.settle(holds[0], Spent())
            await staying
            while (balance := await meter.balance("team", flag)).held_calls > 1:
                await asyncio.sleep(0.01)
            assert (balance.calls, balance.held_calls) == (0, 1)
            await meter.close()

    uvloop.run(scenario())


@pytest.mark.parametrize(("limits", "holds_tokens"), [({"quota": 9}, False), ({"token_quota": 999}, True)])
def test_a_prompt_is_estimated_only_under_a_token_limit(start, provider, limits, holds_tokens):
    gateway = start(admin_key="root", plugins={"keys": {"flags": {"team": limits}}})
    held = []

    def look_and_answer(turn):
        held.append(gateway.admin("GET", "quotas/team").json()["tokens"]["held"])
        turn.say()

    provider.script = look_and_answer
    assert gateway.use_key(gateway.new_key("team")).ask().is_success
    assert bool(held[0]) is holds_tokens


SIDE_BY_SIDE = """
import asyncio
from gateway import Plugin

class SideBySide(Plugin):
    async def handle(self, call, proceed):
        dropped, kept = (asyncio.create_task(call.account.admit()) for _ in range(2))
        await asyncio.sleep(0)
        dropped.cancel()
        await kept
        return await proceed(call)
"""


def test_a_call_is_charged_though_one_of_two_admissions_side_by_side_is_cancelled(start, store, tmp_path):
    (tmp_path / "side_by_side.py").write_text(SIDE_BY_SIDE)
    plugins = {"keys": {"flags": {"team": {"quota": 5}}}, "side_by_side.py": {}}
    gateway = start(store=store.url, admin_key="root", plugins=plugins)
    assert gateway.use_key(gateway.new_key("team")).ask().is_success
    assert gateway.admin("GET", "quotas/team").json()["calls"]["used"] == 1


@pytest.fixture
def start_chain(start, store, provider):
    """Starts a gateway with keys, a template and fallback, and makes a call so that Redis has the scripts."""
    templates = [{"name": "t", "template": {"model": "m", "messages": [{"role": "user", "content": "hi"}]}}]
    flags = {"team": {"quota": 9}, "other": {"quota": 9}}
    plugins = {"keys": {"flags": flags}, "templates": templates, "fallback": {}}
    provider.script = lambda turn: store.client.echo("provider") and turn.say()

    def start_chain():
        gateway = start(store=store.url, admin_key="root", plugins=plugins)
        assert gateway.use_key(gateway.new_key("team")).post({"model": "template/t"}).is_success
        return gateway

    return start_chain


@contextlib.contextmanager
def round_trips(store):
    """Gives a list, which is filled afterwards with what Redis was asked, other than for the books."""

    def name_of(command):
        if command.startswith("ECHO"):
            return command.split()[1]
        marks = {'"reserve"': "reserve", '"settle"': "settle", "digest name": "key", ":aliases": "alias"}
        return next((name for mark, name in marks.items() if mark in command), command)

    def is_in_the_background(command):
        return any(
            mark in command for mark in ("{usage}", "{calls}", ":format:", "PING", "CLIENT", "AUTH", "HELLO")
        )

    names = []
    with store.client.monitor() as monitor:
        yield names
        store.client.echo("end")
        sent = (each["command"] for each in monitor.listen() if each["client_type"] != "lua")
        asked = (name_of(command) for command in sent if not is_in_the_background(command))
        names += itertools.takewhile("end".__ne__, asked)


@redis_only
def test_on_redis_a_call_makes_one_round_trip_before_the_provider_and_one_after(
    start_chain, store, monkeypatch
):
    gateway = start_chain()
    # A key is read in the same way by a call and in the background, so a call is kept from doing it.
    monkeypatch.setattr(RedisLedger, "get_key", None)
    with round_trips(store) as names:
        time.sleep(1.5 * registry_module.FRESH_SECONDS)
        for stream in (False, True):
            assert gateway.post({"model": "template/t", "stream": stream}).is_success
    assert [name for name in names if name != "key"] == ["reserve", "provider", "settle"] * 2


@redis_only
@pytest.mark.parametrize(("is_rotated", "reads"), [(False, ["key"]), (True, ["key", "alias", "key"])])
def test_on_redis_a_first_call_adds_only_the_reading_of_its_key(
    start_chain, store, monkeypatch, is_rotated, reads
):
    rounds = []  # of the background's reading, which would look like a call's

    async def only_note(refresher):
        rounds.append(refresher)

    monkeypatch.setattr(Refresher, "_refresh", only_note)
    gateway = start_chain()
    key = gateway.new_key("other")
    if is_rotated:
        key = gateway.admin("POST", f"keys/{key}/rotate").json()["key"]
    gateway.use_key(key)
    wait_until(lambda: rounds)
    with round_trips(store) as names:
        assert gateway.post({"model": "template/t"}).is_success
    assert names == [*reads, "reserve", "provider", "settle"]


@redis_only
def test_a_key_that_is_kept_fresh_is_still_revoked_by_another_gateway(start, store):
    one, two = (
        start(store=store.url, admin_key="root", plugins={"keys": {"flags": {"team": {}}}}) for _ in range(2)
    )
    key = one.admin("POST", "keys", flag="team").json()
    assert two.use_key(key["key"]).ask().is_success
    one.admin("DELETE", f"keys/{key['id']}")
    wait_until(lambda: "revoked" in two.ask().text)
