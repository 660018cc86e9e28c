"""The time that one attempt may take."""

import asyncio
from types import TracebackType
from typing import Any, cast


class ShareUsedUp(Exception):
    """Unlike a `TimeoutError`, it cannot have come from inside the block."""


class TimeShare:
    """A `with` block that is cancelled after so many seconds. `asyncio.timeout` is twice the work."""

    _is_used_up = False

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds

    def __enter__(self) -> None:
        self._task = task = cast("asyncio.Task[Any]", asyncio.current_task())
        self._earlier_cancellations = task.cancelling()
        self._timer = task.get_loop().call_later(self._seconds, self._interrupt)

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self._timer.cancel()
        if not self._is_used_up:
            return
        is_cancelled_by_another = self._task.uncancel() > self._earlier_cancellations
        if kind is asyncio.CancelledError and not is_cancelled_by_another:
            raise ShareUsedUp from None

    def _interrupt(self) -> None:
        self._is_used_up = True
        self._task.cancel()
