"""The deadlines of one attempt."""

import asyncio
import contextvars
import functools
import math
from types import TracebackType
from typing import Any

from ..config.providers import ProviderConfig

_LEAST_BETWEEN_RINGS = 0.01  # seconds, since each ring looks at every wait


class Clock:
    """`with clock:` raises `TimeoutError` once a wait for the provider has lasted too long.

    It is `asyncio.timeout` without a timer for every wait.
    """

    __slots__ = ("_alarm", "_config", "_deadline", "_end", "_has_answered", "_limit", "_loop", "_task")
    _task: asyncio.Task[Any] | None  # the one that waits

    def __init__(self, config: ProviderConfig, *, stream: bool) -> None:
        self._loop = loop = asyncio.get_running_loop()
        self._alarm = _alarm_of(loop)
        self._config = config
        started = loop.time()
        self._end = started + config.timeout
        self._limit = self._end  # whatever the silences, until the first content
        if stream and config.first_token_timeout:
            self._limit = min(self._end, started + config.first_token_timeout)
        self._deadline = self._limit  # of the wait that is going on
        self._has_answered = False

    def __enter__(self) -> None:
        # A model may think for long before its headers come, so only later silences are idle.
        if self._has_answered:
            self._deadline = min(self._limit, self._loop.time() + self._config.idle_timeout)
        self._has_answered = True
        self._task = asyncio.current_task(self._loop)
        self._alarm.set(self, self._deadline)

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        task, self._task = self._task, None
        has_expired = not self._alarm.unset(self)
        if has_expired and task is not None and not task.uncancel() and kind is asyncio.CancelledError:
            raise TimeoutError from None

    def content_arrived(self) -> None:
        self._limit = self._end

    def explain(self) -> str:
        if self._deadline == self._end:
            setting = "timeout"
        elif self._deadline == self._limit:
            setting = "first_token_timeout"
        else:
            setting = "idle_timeout"
        return f"it passed its `{setting}` of {getattr(self._config, setting):g}s"

    def expire(self) -> None:
        if self._task is not None:
            self._task.cancel()


class _Alarm:
    """One timer for all the waits on an event loop. Nearly all end in time, and so never touch it."""

    def __init__(self, loop: asyncio.AbstractEventLoop) -> None:
        self._loop = loop
        self._deadlines: dict[Clock, float] = {}
        self._timer: asyncio.TimerHandle | None = None
        self._rings_at = math.inf

    def set(self, clock: Clock, deadline: float) -> None:
        self._deadlines[clock] = deadline
        if deadline < self._rings_at:
            self._ring_at(deadline)

    def unset(self, clock: Clock) -> bool:
        """False if it has expired already."""
        return self._deadlines.pop(clock, None) is not None

    def _ring_at(self, moment: float) -> None:
        if self._timer is not None:
            self._timer.cancel()
        self._rings_at = moment
        # The timer outlives the call that sets it, and must not keep that call's context alive.
        self._timer = self._loop.call_at(moment, self._ring, context=contextvars.Context())

    def _ring(self) -> None:
        self._timer = None
        self._rings_at = math.inf
        now = self._loop.time()
        overdue = [clock for clock, deadline in self._deadlines.items() if deadline <= now]
        for clock in overdue:
            del self._deadlines[clock]
            clock.expire()
        if self._deadlines:
            earliest = min(self._deadlines.values())
            self._ring_at(max(earliest, now + _LEAST_BETWEEN_RINGS))


_alarm_of = functools.lru_cache(maxsize=8)(_Alarm)
