import asyncio
import gc
import weakref

import pytest

from gateway import create_app
from gateway.books.bookkeeper import Bookkeeper
from gateway.config.profiles import Rules
from gateway.protocols.fit import Fit, Profile
from gateway.providers.fitting.conversation import fit_conversation
from support import wait_until


def test_a_retired_config_is_freed_without_waiting_for_the_collector(cleanup):
    async def reload():
        app = create_app({"plugins": {"fallback": {}}})
        async with app.running(), asyncio.timeout(30):
            retired = weakref.ref(app.current)
            app.reloader.requested = True
            while retired() is not None:
                await asyncio.sleep(0.02)

    gc.disable()
    cleanup.callback(gc.enable)
    asyncio.run(reload())


@pytest.mark.parametrize("store", ["redis"], indirect=True)
def test_stopping_in_the_middle_of_a_reload_leaves_no_connection(store, monkeypatch):
    def connections():
        return {client["id"] for client in store.client.client_list()}

    async def stop_while_reloading():
        is_starting = asyncio.Event()

        async def start_for_ever(books):
            is_starting.set()
            await asyncio.Event().wait()

        async with app.running(), asyncio.timeout(30):
            assert connections() - before
            monkeypatch.setattr(Bookkeeper, "start", start_for_ever)
            app.reloader.requested = True
            await is_starting.wait()

    before = connections()
    app = create_app({"store": store.url, "admin_key": "root"})
    asyncio.run(stop_while_reloading())
    wait_until(lambda: connections() <= before, 5)


def test_choosing_the_steps_for_some_rules_does_not_keep_them():
    rules = Rules()
    fit_conversation({"messages": []}, Fit(Profile(rules=rules), True))
    kept = weakref.ref(rules)
    del rules
    gc.collect()
    assert kept() is None
