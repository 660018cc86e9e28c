"""Readiness, metrics and status over HTTP."""

import asyncio
import importlib.metadata
from collections.abc import Sequence

from starlette.requests import Request
from starlette.responses import JSONResponse, Response
from starlette.routing import BaseRoute, Route

from ..basics.jsonio import Json
from ..books.backlog import let_the_books_catch_up
from ..books.bookkeeper import Bookkeeper
from ..books.metrics import CONTENT_TYPE
from ..books.vitals import TargetTally
from ..core.chain import Chain
from ..core.routing import Router
from ..schemas import schema_text
from ..store.addresses import PluginStore
from ..store.base import Store
from .calls import CallRoutes
from .plugin_stores import PluginStores


class MonitorRoutes:
    def __init__(
        self,
        books: Bookkeeper,
        store: Store,
        router: Router,
        chain: Chain,
        plugins: Sequence[str],
        plugin_stores: Sequence[PluginStore],
    ) -> None:
        self._books = books
        self._vitals = books.vitals
        self._store = store
        self._router = router
        self._chain = chain
        self._plugins = plugins
        self._plugin_stores = PluginStores(plugin_stores)

    def all(self) -> list[BaseRoute]:
        return [
            Route("/healthz", _health),
            Route("/readyz", self._readiness),
            Route("/openapi.json", _openapi),
            Route("/metrics", self._metrics),
            Route("/admin/status", self._status),
            *CallRoutes(self._books).all(),
        ]

    async def _readiness(self, request: Request) -> Response:
        """A refused reload leaves the gateway ready: the old config serves.

        So does an outage of a plugin's own store. Most calls are still served then, and since all
        gateways share that store, taking them out of service would turn a part of an outage into a whole.
        """
        store, plugin_stores = await asyncio.gather(self._store_state(), self._plugin_stores.states())
        body = {
            "status": "unavailable" if store == "down" else "ready",
            "store": store,
            # This route needs no key, and a label holds a host or a path.
            "plugin_stores": [{"plugin": each["plugin"], "state": each["state"]} for each in plugin_stores],
            "reload": self._reload(),
        }
        return JSONResponse(body, 503 if store == "down" else 200)

    async def _metrics(self, request: Request) -> Response:
        return Response(await self._vitals.scrape(), media_type=CONTENT_TYPE)

    async def _status(self, request: Request) -> Response:
        await let_the_books_catch_up()
        tallies = {name: TargetTally() for name in self._books.listed} | self._vitals.targets
        store, plugin_stores = await asyncio.gather(self._store_state(), self._plugin_stores.states())
        return JSONResponse(
            {
                "version": importlib.metadata.version("promptway"),
                "chain": [entry.name for entry in self._chain.filters],
                "plugins": self._plugins,
                "currency": self._books.currency,
                "in_flight": self._vitals.in_flight,
                "store": {"label": self._store.label, "state": store},
                "plugin_stores": plugin_stores,
                "reload": {**self._reload(), "error": self._vitals.reload_error},
                "notices": [notice for entry in self._chain.filters for notice in entry.notices()],
                "models": {name: [*map(str, targets)] for name, targets in self._router.routes.items()},
                "routes": {name: self._router.describe(name) for name in self._router.routes},
                "targets": [_described(name, tallies[name]) for name in sorted(tallies)],
            }
        )

    async def _store_state(self) -> str:
        if self._books.usage is None:
            return "unused"
        return "up" if await self._store.is_up() else "down"

    def _reload(self) -> Json:
        return {"ok": self._vitals.reload_error is None, "at": int(self._vitals.reloaded_at)}


async def _health(request: Request) -> Response:
    return JSONResponse({"status": "ok"})


async def _openapi(request: Request) -> Response:
    return Response(await asyncio.to_thread(schema_text, "openapi"), media_type="application/json")


def _described(target: str, tally: TargetTally) -> Json:
    return {
        "target": target,
        "attempts": tally.attempts,
        "failures": tally.failures,
        "last_status": tally.last_status,
        "last_at": tally.last_at and int(tally.last_at),
        "mean_ms": round(tally.seconds / tally.attempts * 1000, 1) if tally.attempts else None,
    }
