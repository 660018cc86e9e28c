"""One call to a provider, and the record of what the provider did."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal

from ..basics.jsonio import Json, objects_in
from ..protocols.wire.billing import PLAIN, Billing, billing_in
from ..protocols.wire.tokens import SIZE_OF_A_MEDIUM, Tokens, estimate_tokens, size_of, tokens_for_size
from .routing import Target
from .verdict import Verdict

_TOKENS_PER_UPLOAD = 1000
_NO_TOKENS = Tokens()


def estimate_prompt(body: Json | None) -> int:
    """None stands for an upload."""
    return _TOKENS_PER_UPLOAD if body is None else max(estimate_tokens(body), 1)


class Work:
    """What a provider did, noted as its answer is read and before any filter can change that answer."""

    # Until the answer says otherwise.
    has_content = False  # some of the answer has entered the chain
    is_whole = False
    content_size = 0
    reported_billing: Billing | None = None  # read from the answer in its provider's own protocol
    _has_report = False
    _reported = _NO_TOKENS
    _size_when_reported = 0
    _estimated_prompt = 0  # until it is asked for

    def __init__(self, request: Json | None = None, *, is_on_media: bool = False) -> None:
        """`request` is None for an upload."""
        self.request = request
        self._is_on_media = is_on_media  # it makes or reads a picture or a recording

    def note_usage(self, usage: Any, content_size: int) -> None:
        """`usage` covers the first `content_size` bytes of the answer."""
        tokens = Tokens.of(usage)
        if tokens.input or tokens.output:
            self._has_report = True
            self._reported = tokens
            self._size_when_reported = content_size

    def note_whole_answer(self, answer: Any) -> None:
        self.has_content = self.is_whole = True
        if not isinstance(answer, dict):
            return
        self.note_usage(answer.get("usage"), 0)
        if self.reported_billing is None:
            self.reported_billing = billing_in(answer)
        if not self._has_report:
            self.content_size = _size_of_content(answer)

    @property
    def estimated_prompt(self) -> int:
        if not self._estimated_prompt:
            self._estimated_prompt = estimate_prompt(self.request)
        return self._estimated_prompt

    @property
    def is_estimate(self) -> bool:
        # A report that came early covers a whole answer only if it counts some output.
        if self.is_whole and self._reported.output:
            return False
        usage_came_last = self.has_content and self.content_size == self._size_when_reported
        return not (self._has_report and usage_came_last)

    @property
    def tokens(self) -> Tokens:
        """What the provider reported, or an estimate where that is missing or out of date."""
        tokens = self._reported
        if self.is_estimate:
            output = max(tokens.output, tokens_for_size(self.content_size))
            tokens = Tokens(tokens.input or self.estimated_prompt, output, tokens.cached)
        for side in (self.reported_billing or PLAIN).side_work:
            tokens = tokens.plus(side.tokens)
        return tokens

    @property
    def billing(self) -> Billing:
        billing = self.reported_billing or PLAIN
        if self._is_on_media and not self._has_report:
            return billing._replace(is_countless=True)
        # A figure that came early leaves out what followed, and Perplexity's is 0 until the last chunk.
        if not self.is_whole and (self.is_estimate or billing.dollars == 0):
            return billing._replace(dollars=None)
        return billing


def _size_of_content(answer: Json) -> int:
    images = [item for item in objects_in(answer.get("data")) if "b64_json" in item or "url" in item]
    return len(images) * SIZE_OF_A_MEDIUM + sum(
        size_of(answer.get(key)) for key in ("choices", "output", "text")
    )


@dataclass(slots=True)
class Attempt:
    """One upstream call. `status` stays None until it has an answer or has failed."""

    target: Target
    status: int | None = None
    fault: Literal["connection", "timeout"] | None = None
    retry_after: float | None = None
    has_spare_key: bool = False  # the key was refused, and the provider has another to try
    verdict: Verdict | None = None  # what its failure means

    # The rest is the gateway's own.
    work: Work = field(default_factory=Work, repr=False, compare=False)
    error_message: str = field(default="", repr=False)  # it may quote the prompt, so only a capture keeps it
    key_id: str = field(default="", repr=False)
    began_at: float = field(default_factory=time.perf_counter, repr=False)
    # When its headers had come, or its whole body if it is no stream.
    answered_at: float | None = field(default=None, repr=False)
    was_never_sent: bool = field(default=False, repr=False)  # it was cancelled before it had a connection
    is_streaming: bool = field(default=False, repr=False)
    streams_events: bool = field(default=False, repr=False)  # and not plain bytes, such as audio
    # With `work.request`, all that an error might be quoting.
    callers_headers: dict[str, str] = field(default_factory=dict, repr=False, compare=False)
    callers_query: str = field(default="", repr=False, compare=False)
    may_change_keys: bool = field(default=False, repr=False)  # no stored state ties it to its key
    # For a stream, which may fail after its 200: tells the key ring, and returns whether it has a spare key.
    report_to_keys: "Callable[[Attempt], bool] | None" = field(default=None, repr=False, compare=False)

    @property
    def has_failed(self) -> bool:
        return self.fault is not None or (self.status or 0) >= 400
