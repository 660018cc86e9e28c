"""Whether a client is too slow. It is asked on a timer, so that a request pays for none."""

import enum
import time

SLOWEST_UPLOAD = 1000  # bytes a second, on average
IDLE_SECONDS = 75  # longer than clients and load balancers keep an idle connection, so they hang up first


class Lapse(enum.Enum):
    NOT_READING = enum.auto()
    NOT_SENDING = enum.auto()
    IDLE = enum.auto()


class Pace:
    """Its times are on the monotonic clock."""

    def __init__(self) -> None:
        now = time.monotonic()
        self.request_began: float | None = now  # None while no request is arriving
        self.received = 0  # of that request
        self.has_head = False
        self.last_read = now
        self.last_answered = now
        self._last_drained = now
        self._unsent = 0

    def lapse(self, timeout: float, *, unsent: int, is_held_up: bool, is_answering: bool) -> Lapse | None:
        now = time.monotonic()
        if not unsent or unsent != self._unsent:
            self._last_drained = now
            self._unsent = unsent
        if now - self._last_drained > timeout:
            return Lapse.NOT_READING
        if self.request_began is None:
            is_idle = not is_answering and now - self.last_answered > IDLE_SECONDS
            return Lapse.IDLE if is_idle else None
        if is_held_up:  # the wait is ours
            self.request_began = self.last_read = now
            return None
        allowed = timeout + (self.received / SLOWEST_UPLOAD if self.has_head else 0)
        is_too_slow = now - self.last_read > timeout or now - self.request_began > allowed
        return Lapse.NOT_SENDING if is_too_slow else None
