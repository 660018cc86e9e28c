"""Finding each target's tariff, once, and never on the event loop if that takes the built-in list."""

import asyncio
import logging
from collections import OrderedDict
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor

from ..basics.limits import MAX_MODEL_NAME
from ..config.providers import ProviderConfig
from ..config.schema import Price
from ..core.routing import Target
from . import known_prices
from .rates import Tariff
from .stated_prices import StatedPrices, StatedTariff

logger = logging.getLogger("promptway")

MOST_TARGETS = 2000  # under a `*` route, callers choose the names
# Its own thread, so that the end of a call never waits behind work on some large body.
_LOOK_UPS = ThreadPoolExecutor(1, thread_name_prefix="prices")


class Tariffs:
    def __init__(
        self, prices: Mapping[str, Price], providers: Mapping[str, ProviderConfig], *, uses_list: bool
    ) -> None:
        self._stated = StatedPrices(prices)
        self._providers = providers
        self._uses_list = uses_list
        self._found: OrderedDict[str, Tariff | None] = OrderedDict()  # the last used comes last
        self._pending: dict[str, asyncio.Task[None]] = {}

    def at_hand(self, target: Target) -> Tariff | None:
        """None if it has no price, or has not been found yet."""
        return self._found.get(str(target))

    def may_price(self, target: Target) -> bool:
        """True if it has a price, or while that is being found. It begins the search."""
        name = str(target)
        if name in self._found:
            self._found.move_to_end(name)
            return self._found[name] is not None
        return self.begin_finding(target) is not None or self.at_hand(target) is not None

    async def find(self, target: Target) -> Tariff | None:
        if pending := self.begin_finding(target):
            await asyncio.shield(pending)  # other calls may be waiting for it too
        return self.at_hand(target)

    def begin_finding(self, target: Target) -> asyncio.Task[None] | None:
        """None if there is nothing to wait for."""
        name = str(target)
        if name in self._found:
            self._found.move_to_end(name)
            return None
        if name in self._pending:
            return self._pending[name]
        # An account route has no model, and so no price.
        if not 0 < len(target.model) <= 2 * MAX_MODEL_NAME:
            return None
        provider = self._providers.get(target.provider)
        if price := self._stated.find(target.provider, target.model):
            self._keep(name, StatedTariff(price, is_claude=self.is_claude(target)))
        elif self._uses_list and provider and known_prices.may_know(provider, target.model):
            self._pending[name] = asyncio.create_task(self._look_up(name, provider, target.model))
        else:
            self._keep(name, None)
        return self._pending.get(name)

    def is_claude(self, target: Target) -> bool:
        provider = self._providers.get(target.provider)
        return "claude" in target.model.lower() or (provider is not None and provider.kind == "anthropic")

    async def _look_up(self, name: str, provider: ProviderConfig, model: str) -> None:
        loop = asyncio.get_running_loop()
        try:
            self._keep(name, await loop.run_in_executor(_LOOK_UPS, known_prices.look_up, provider, model))
        except Exception as error:  # the call has been answered, and must not fail for want of a price
            logger.warning("A built-in price could not be read: %s", type(error).__name__)
            self._keep(name, None)
        finally:
            del self._pending[name]

    def _keep(self, name: str, tariff: Tariff | None) -> None:
        self._found[name] = tariff
        if len(self._found) > MOST_TARGETS:
            self._found.popitem(last=False)
