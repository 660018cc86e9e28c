import asyncio
import gc
import weakref

from gateway import create_app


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
