"""Where every call is reported when it ends, to be entered in usage, the metrics and the log."""

import asyncio
import contextlib
from collections.abc import Hashable
from typing import Any
from urllib.parse import unquote

from ..basics.tasks import stop
from ..config.schema import GatewayConfig
from ..core.call import Call
from ..core.routing import Router, Target
from ..store.base import Store, StoreUnavailable
from ..store.calls import CallTable
from ..store.usage import UsageTable
from .backlog import Backlog
from .call_log import CallLog, CallQueue
from .capture import secrets_in
from .logs import has_own_output, line_of, log_crash, log_lines
from .metrics import is_shared_by_workers
from .prices import Bill, PriceList
from .record import Record
from .usage import Usage
from .vitals import Vitals


class Bookkeeper:
    def __init__(self, prices: PriceList, router: Router, kept: dict[Hashable, Any]) -> None:
        if Vitals not in kept:
            kept[Vitals] = Vitals()
        self.vitals: Vitals = kept[Vitals]
        self.usage: Usage | None = None
        self.calls: CallLog | None = None
        self.listed = {str(target) for targets in router.routes.values() for target in targets}
        self.prices = prices
        self.currency = prices.currency  # empty if the operator has not named it
        self._kept = kept
        self._backlog = Backlog(self._enter)
        self._flushers: list[asyncio.Task[None]] = []

    def keep_usage_in(self, store: Store, config: GatewayConfig) -> None:
        """And the log of calls."""
        self.usage = self._kept.setdefault((Usage, store), Usage(UsageTable(store)))
        queue = self._kept.setdefault((CallQueue, store), CallQueue())
        self.calls = CallLog(CallTable(store), queue, config.calls, secrets_in(config))

    async def start(self) -> None:
        if self.usage and self.calls:
            await self.usage.table.start()
            await self.calls.table.start()
            self._flushers = [asyncio.create_task(book.keep_up()) for book in (self.usage, self.calls)]
        if is_shared_by_workers():
            self._flushers.append(asyncio.create_task(self.vitals.keep_sharing_metrics()))

    async def close(self) -> None:
        self._backlog.clear()
        flushers, self._flushers = self._flushers, []
        await stop(*flushers)
        if self.usage and self.calls and flushers:
            with contextlib.suppress(StoreUnavailable):
                await self.usage.flush()
                await self.calls.flush()

    def expect(self, call: Call, target: Target) -> None:
        """Has the target's rates found while it answers, and a stream counted if its cost will be kept."""
        if self.prices.tariffs.may_price(target) and self.usage:
            call.needs_usage = True

    def expect_stream(self, call: Call) -> None:
        """Before the first event is relayed, whether it comes from a provider or from a filter."""
        if self.calls:
            self.calls.expect_stream(call)

    def report(self, record: Record) -> None:
        if has_own_output():
            self._backlog.add(record)
        else:  # the host's handlers of `logging` may read the context of the call's task
            self._enter([record])

    def _enter(self, records: list[Record]) -> None:
        lines = []
        for record in records:
            try:
                self.vitals.note_call(record, self._label)
                bill = self.prices.bill(record)
                if self.usage and self.calls:
                    model = self._count_in_usage(self.usage, record, bill)
                    self.calls.add(record, bill, model)
                lines.append(line_of(record, bill))
            except Exception as error:  # as from a plugin's faulty `Caller`. The other calls still count.
                log_crash(record.request_id, error)
        log_lines(lines)

    def _count_in_usage(self, usage: Usage, record: Record, bill: Bill) -> str | None:
        """Returns the row that counts the call itself: that of its last work, if it had any."""
        model, tally = "", None
        for item in record.charge.items:
            model = self._name_in_usage(str(item.target))
            tally = usage.tally_for(record, model)
            tally.add_work(record, item)
        if not record.counts_as_a_call:
            return None
        if tally is None:
            model = self._model_without_work(record)
            tally = usage.tally_for(record, model)
        tally.add_call(record, bill)
        return model

    def _model_without_work(self, record: Record) -> str:
        if record.status < 400 and record.target:
            return self._name_in_usage(unquote(record.target))
        return self._label(record.attempts[-1].target) if record.attempts else ""

    def _name_in_usage(self, target: str) -> str:
        if target in self.listed or self.vitals.unlisted.admit(target):
            return target
        return f"{target.partition('/')[0]}/*"

    def _label(self, target: Target) -> str:
        """A name from the config, never one that a caller chose."""
        name = str(target)
        return name if name in self.listed else f"{target.provider}/*"
