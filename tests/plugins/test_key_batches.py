"""Reservations and settlements that share a visit to the store."""

import asyncio
import itertools
import random
import time

import pytest
import uvloop

from gateway import RedisStore, SqliteStore, StoreUnavailable
from promptway_plugins.keys import registry as registry_module
from promptway_plugins.keys.batches import MOST_ENTRIES
from promptway_plugins.keys.config import BILLION, Flag, KeyLimits
from promptway_plugins.keys.ledger import Hold, Moment, Quote, Spent
from promptway_plugins.keys.meter import Meter
from promptway_plugins.keys.redis import RedisLedger
from promptway_plugins.keys.registry import Registry
from promptway_plugins.keys.sqlite import SqliteLedger
from support import wait_until
from support.stores import Sqlite

NOW = Moment(1_000_000, 0)
redis_only = pytest.mark.parametrize("store", ["redis"], indirect=True)


class Worker:
    def __init__(self, store):
        is_sqlite = isinstance(store, Sqlite)
        self.store = SqliteStore(store.path) if is_sqlite else RedisStore(store.url, "redis")
        self.ledger = SqliteLedger(self.store) if is_sqlite else RedisLedger(self.store)
        self.visits = 0
        method = "write" if is_sqlite else "script"
        visit = getattr(self.store, method)

        def counted(*arguments):
            self.visits += 1
            return visit(*arguments)

        setattr(self.store, method, counted)

    async def __aenter__(self):
        self.store.retain()
        await self.ledger.start()
        return self

    async def __aexit__(self, *_):
        await self.store.release()

    async def new_key(self, flag="team", **limits):
        _, key = await Registry(self.ledger, self.store).create(flag, "", None, KeyLimits(**limits))
        return key

    def reserve(self, name, flag, key_id="key"):
        return self.ledger.reserve(Hold("team", str(name), key_id, 5), flag, NOW)


def test_one_turn_makes_bounded_batches_and_two_workers_stay_exact(store):
    async def scenario():
        async with Worker(store) as one, Worker(store) as two:
            flag, count = Flag(quota=100), 2 * MOST_ENTRIES + 1
            asked = [worker.reserve((id(worker), n), flag) for n in range(count) for worker in (one, two)]
            answers = await asyncio.gather(*asked)
            left = [balances.flag.left(flag)["quota"] for admitted, balances in answers if admitted]
            assert sorted(left) == list(range(100))
            assert (one.visits, two.visits) == (3, 3)

    uvloop.run(scenario())


@pytest.mark.parametrize("seed", range(5))
def test_a_batch_answers_as_its_entries_would_one_by_one(store, seed):
    flag = Flag(quota=14, token_quota=300, budget=20, requests_per_minute=16)

    async def play(worker, name, is_batched):
        chance, ledger = random.Random(seed), worker.ledger
        own_limits = [{}, {"quota": 3}, {"budget": 4, "requests_per_minute": 4}]
        keys = [await worker.new_key(name, **limits) for limits in own_limits]
        calls = [
            (Hold(name, str(n), key.id, n, Quote(BILLION - n, True), key.limits.is_metered), key)
            for n, key in enumerate(chance.choices(keys, k=25))
        ]
        answers = []
        for _ in range(3):
            pending = []
            for hold, key in chance.choices(calls, k=40):
                if chance.random() < 0.6:
                    pending.append(ledger.reserve(hold, flag, NOW, key.limits))
                else:
                    pending.append(ledger.settle(hold, Spent(chance.randrange(2), 9, BILLION - 7), NOW))
                if not is_batched:
                    await pending[-1]
            answers += await asyncio.gather(*pending)
        for key in keys:
            record = await ledger.get_key(name, key.id)
            answers += [await ledger.balances(name, key.id, NOW), (record.calls, record.tokens, record.cost)]
        return answers

    async def scenario():
        async with Worker(store) as worker:
            assert await play(worker, "together", True) == await play(worker, "apart", False)

    uvloop.run(scenario())


@pytest.mark.parametrize("fault", ["in Python", "in the store"])
def test_a_faulty_entry_fails_alone(store, fault):
    async def scenario():
        async with Worker(store) as worker:
            faulty = Hold("team", "faulty", "broken", 5, key_has_limits=True)
            if fault == "in Python":
                faulty = faulty._replace(quote=None)
            elif isinstance(store, Sqlite):
                refuse = "WHEN new.id = 'faulty' BEGIN SELECT raise(ABORT, 'no'); END"
                store.run(f"CREATE TRIGGER refuse BEFORE INSERT ON key_holds {refuse}")
            else:
                await worker.store.run(lambda redis: redis.set("promptway:keys:{team}:key-balance:broken", 1))
            before = worker.reserve("before", Flag())
            failing = worker.ledger.reserve(faulty, Flag(), NOW)
            after = worker.reserve("after", Flag())
            with pytest.raises(AttributeError if fault == "in Python" else StoreUnavailable):
                await failing
            assert [(await each)[1].flag.held_calls for each in (before, after)] == [1, 2]

    uvloop.run(scenario())


@pytest.mark.parametrize("turns", [1, 2, 3, 5])
def test_a_cancelled_caller_leaves_no_hold_and_takes_nobody_with_it(store, turns):
    async def scenario():
        async with Worker(store) as worker, asyncio.timeout(10):
            key, flag, meter = await worker.new_key(), Flag(quota=5), Meter(worker.ledger, worker.store)
            meter.start()
            holds = [Hold("team", name, key.id, 5) for name in ("leaves", "stays")]
            leaving, staying = (asyncio.create_task(meter.reserve(hold, flag, key)) for hold in holds)
            for _ in range(turns):
                await asyncio.sleep(0)
            if not leaving.cancel():
                await meter.settle(holds[0], key, Spent())
            assert (await staying)[0]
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


@redis_only
def test_on_redis_a_call_makes_one_round_trip_before_the_provider_and_one_after(start, store, provider):
    templates = [{"name": "t", "template": {"model": "m", "messages": [{"role": "user", "content": "hi"}]}}]
    plugins = {"keys": {"flags": {"team": {"quota": 9}}}, "templates": templates, "fallback": {}}
    gateway = start(store=store.url, admin_key="root", plugins=plugins)
    gateway.use_key(gateway.new_key("team"))
    provider.script = lambda turn: store.client.echo("provider") and turn.say()
    gateway.post({"model": "template/t"})  # the worker meets the key, and the server the scripts

    def name_of(command):
        if command.startswith("ECHO"):
            return command.split()[1]
        return next((step for step in ("reserve", "settle") if f'"{step}"' in command), command)

    def is_in_the_background(command):
        return any(
            mark in command for mark in ("{usage}", "{calls}", "digest name", "CLIENT", "AUTH", "HELLO")
        )

    # A key is read in the same way by a call and in the background, so a call is kept from doing it.
    with pytest.MonkeyPatch.context() as patch, store.client.monitor() as monitor:
        patch.setattr(RedisLedger, "get_key", None)
        time.sleep(1.5 * registry_module.FRESH_SECONDS)
        for stream in (False, True):
            assert gateway.post({"model": "template/t", "stream": stream}).is_success
        store.client.echo("end")
        sent = (each["command"] for each in monitor.listen() if each["client_type"] != "lua")
        names = (name_of(command) for command in sent if not is_in_the_background(command))
        assert list(itertools.takewhile("end".__ne__, names)) == ["reserve", "provider", "settle"] * 2


@redis_only
def test_a_key_that_is_kept_fresh_is_still_revoked_by_another_gateway(start, store):
    one, two = (
        start(store=store.url, admin_key="root", plugins={"keys": {"flags": {"team": {}}}}) for _ in range(2)
    )
    key = one.admin("POST", "keys", flag="team").json()
    assert two.use_key(key["key"]).ask().is_success
    one.admin("DELETE", f"keys/{key['id']}")
    wait_until(lambda: "revoked" in two.ask().text)
