"""A worker's ledger of keys on a real store, below the routes."""

from gateway import RedisStore, SqliteStore
from promptway_plugins.keys.config import Flag, KeyLimits
from promptway_plugins.keys.entries import Entry, Hold, Terms
from promptway_plugins.keys.records import NO_QUOTE, NOTHING, Moment, amounts_of
from promptway_plugins.keys.redis import RedisLedger
from promptway_plugins.keys.registry import Registry
from promptway_plugins.keys.sqlite import SqliteLedger

from .stores import Sqlite

NOW = Moment(1_000_000, 0)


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


def hold_of(key, name, flag=None, tokens=5, quote=NO_QUOTE):
    return Hold(str(name), Terms(flag or Flag(), key), tokens, quote)


async def enter(ledger, step, hold, spent=NOTHING, at=NOW):
    (result,) = await ledger.enter([Entry(step, hold, spent)], at.now_ms / 1000)
    return result


def left(balance, limits):
    return {limit: balance.left(limit, amount) for limit, amount in amounts_of(limits).items()}
