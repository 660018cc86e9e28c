"""What is known of a call once it has ended. Only `read_content` leads to a prompt or a secret."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ..basics.jsonio import Json
from ..core.attempt import Attempt
from ..core.caller import Caller
from ..core.charge import Charge
from ..core.outcome import Ending
from ..protocols.wire.tokens import Tokens

CACHE_HITS = ("exact", "semantic")


class Content(NamedTuple):
    """What was said in a call. It is read only for a flag that has capture on."""

    request: Json | None
    answer: Json | None
    errors: list[str]
    credentials: list[str]  # the caller's, to be kept out of the rest


@dataclass(slots=True)
class Record:
    request_id: str
    method: str
    route: str
    route_label: str  # the route without any part that the caller chose
    caller: Caller | None
    status: int
    ending: Ending
    attempts: Sequence[Attempt]
    charge: Charge
    ended_at: float  # since 1970
    began_at: float  # by `time.perf_counter`, as an attempt's
    duration: float  # in seconds, as are the next two
    first_token: float | None  # until a stream's first content left
    overhead: float  # before the first attempt began and after the last one ended
    counts_as_a_call: bool  # in usage. A list of models does not, nor a body that could not be read.
    read_content: Callable[[], Content]
    flag: str
    key: str  # the id of the caller's credential
    user: str  # the end user
    template: str | None
    cache: str | None
    target: str | None  # who answered, or whose answer the cache had; percent-encoded
    adapted: str | None  # the fields that were changed to fit that target, as in the header
    code: str | None = None  # of the gateway's own refusal
    saved: Tokens | None = None  # for a cache hit, what its answer once took
    is_own: bool = False  # no client made it, but a plugin or the gateway
    made_for: str | None = None  # for a plugin's own call, the id of the call that needed it
    reduces_savings: bool = False  # its charge is the price of cache hits
