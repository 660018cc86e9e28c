"""One request on its way down the chain."""

import asyncio
import hashlib
import os
from collections.abc import Awaitable, Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar, TypeVarTuple

from ..basics.errors import GatewayError, did_you_mean, quoted
from ..basics.jsonio import Json
from ..basics.limits import MAX_MODEL_NAME
from ..protocols.endpoints import ENDPOINTS, dialect_for
from ..protocols.faces import Protocol
from ..protocols.registry import PIVOT
from ..protocols.wire.dialect import Dialect
from .attempt import Attempt, estimate_prompt
from .caller import Caller
from .charge import Account, Charge, Payer, charge_for
from .messages import Message, Origins, message_objects
from .outcome import Outcome
from .payload import Payload
from .routing import Holder, Router, Target

T = TypeVar("T")
Arguments = TypeVarTuple("Arguments")

EndCallback = Callable[[Outcome], Awaitable[object]]

_NO_PAYLOAD = Payload()


@dataclass(frozen=True, slots=True)
class TemplateUse:
    """The prompt that a call was made from."""

    id: str
    version: int
    properties: Json
    has_own_messages: bool  # the caller added some after the template's


@dataclass(slots=True)
class CallInternals:
    """What the gateway's own layers know about a call. It is no part of the plugin API."""

    router: Router
    protocol: Protocol = PIVOT  # the client's
    payload: Payload = _NO_PAYLOAD
    # Fills in the body. It is None once that is done.
    body_reader: Callable[[int | None], Awaitable[None]] | None = None
    account_provider: str | None = None  # for a call on a provider's account, which names no model
    holder: Holder | None = None  # of the state that the call refers to
    preferred_provider: str | None = None  # it can read the reasoning that the call brings back
    open_targets: frozenset[Target] | None = None  # the only ones that it may reach, or None for all
    routing_seed: str | None = None  # it orders each weighted group, and is None until one is met
    has_fixed_route: bool = False  # `endpoint` holds nothing that the caller chose
    # For work that several calls see, as on a background response: leaves what has not been charged yet.
    reconcile: Callable[[Charge], Awaitable[Charge]] | None = None
    end_callbacks: list[EndCallback] = field(default_factory=list)
    upstream_closers: list[Callable[[], Awaitable[object]]] = field(default_factory=list)

    async def read_body(self, limit: int | None = None) -> None:
        """`limit` is in bytes, and can only lower `max_body_size`."""
        reader, self.body_reader = self.body_reader, None
        if reader is not None:
            await reader(limit)

    async def close_upstreams(self) -> None:
        while self.upstream_closers:
            await self.upstream_closers.pop()()


class Call:
    """Filters change `body`, `headers` and `reply_headers` in place, then pass the call on."""

    def __init__(
        self,
        endpoint: str,
        body: Json,
        headers: dict[str, str],
        router: Router,
        *,
        method: str = "POST",
        query: str = "",
    ) -> None:
        self.id = new_request_id()
        self.endpoint = endpoint
        self.method = method
        self.query = query
        self.body = body
        self.headers = headers
        self.reply_headers = {"x-request-id": self.id}
        conversation = headers.get("x-conversation-id")
        self.conversation_id: Any = conversation and _header_text(conversation)
        self.template: TemplateUse | None = None
        self.caller: Caller | None = None
        self.account: Account | None = None
        self.needs_usage = False  # asks a streaming provider for usage, without showing it to the client
        self.target: Target | None = None
        self.attempts: list[Attempt] = []
        self.state: dict[str, Any] = {}
        self.is_large = False  # a pass over its body takes long enough to keep other calls waiting
        self.is_operator = False  # it came through /admin, so it needs no other credential
        self.is_dry_run = False  # it is being explained: call no model, spend nothing and keep nothing
        self.notes: list[str] = []  # what a filter tells the operator in a dry run
        self.internals = CallInternals(router)
        self._checked_model = ""
        self._origins = Origins()

    # What it asks for

    @property
    def model(self) -> str:
        """The model that the body names now, or an empty string."""
        model = self.body.get("model")
        if model is not self._checked_model:
            self._checked_model = _valid_model(model)
        return self._checked_model

    @property
    def stream(self) -> bool:
        return bool(self.body.get("stream"))

    @property
    def is_json(self) -> bool:
        """False for an upload, whose `body` holds only `model` and `stream`, and for account routes."""
        payload = self.internals.payload
        return payload.form is None and not payload.is_opaque

    @property
    def is_model_call(self) -> bool:
        return self.endpoint in ENDPOINTS

    @property
    def is_repeatable(self) -> bool:
        """False for account routes, where a second attempt could create a second file or batch."""
        return not self.internals.payload.is_opaque

    def new_dialect(self) -> Dialect:
        return dialect_for(self.endpoint, self.body)

    # Its messages

    def messages(self) -> list[Message] | None:
        """None if the endpoint takes no messages, or the body holds something else in their place."""
        name = self._messages_field
        if name is None:
            return None
        objects = message_objects(self.body.get(name), may_be_text=name == "input")
        return None if objects is None else self._origins.of(objects)

    def set_messages(self, messages: Sequence[Message]) -> None:
        """For a call that has `messages()`. A prefill is known by its place, whatever origin it is given."""
        name = self._messages_field
        if name is None:
            raise ValueError(f"a call to {self.endpoint} has no messages")
        self.body[name] = [message.fields for message in messages]
        self._origins.note(messages)

    @property
    def framing(self) -> tuple[int, int]:
        """How many of the first and of the last messages are the operator's own."""
        return self._origins.framing

    @framing.setter
    def framing(self, counts: tuple[int, int]) -> None:
        self._origins.framing = counts

    @property
    def _messages_field(self) -> str | None:
        return ENDPOINTS.get(self.endpoint, Dialect).messages_field

    # Where it goes

    def targets(self, *, as_written: bool = False) -> list[Target]:
        """Where the call may go, best first. Raises the error for the caller if there is nowhere.

        A weighted group is in the order drawn for this call, unless `as_written` asks for the config's.
        That also disregards `keep_to`, so it is the same for every caller.
        """
        targets = self._routed_targets(as_written)
        open_targets = self.internals.open_targets
        if as_written or open_targets is None:
            return targets
        if remaining := [target for target in targets if target in open_targets]:
            return remaining
        message = f"No target of the model {quoted(self.model)} is open to this call."
        raise GatewayError(403, message, code="model_not_allowed", param="model")

    def keep_to(self, targets: Iterable[Target]) -> None:
        """Closes every other target to this call. What is closed stays so."""
        kept, before = frozenset(targets), self.internals.open_targets
        self.internals.open_targets = kept if before is None else kept & before

    def _routed_targets(self, as_written: bool) -> list[Target]:
        internals = self.internals
        if internals.account_provider is not None:
            return [Target(internals.account_provider, "")]
        targets = internals.router.targets_for(self.model, None if as_written else self._routing_seed)
        if not targets:
            raise _no_route(self.model, internals.router)
        is_pinned = internals.holder is None and len(targets) > 1 and self.new_dialect().is_pinned()
        if is_pinned:  # to state of which there is no record, so every such call must go the same way
            targets = internals.router.targets_for(self.model)
        if internals.preferred_provider is not None:
            targets.sort(key=lambda target: target.provider != internals.preferred_provider)
        if internals.holder is None:
            return targets[:1] if is_pinned else targets
        held = [target for target in targets if target.provider == internals.holder.provider]
        if not held:
            model = quoted(self.model)
            message = f"The model {model} is not served by the provider that holds this call's state."
            raise GatewayError(400, message, code="state_held_elsewhere", param="model")
        return held

    def _routing_seed(self) -> bytes:
        """Settled on first use, so that no later change to the body moves the call."""
        internals = self.internals
        if internals.routing_seed is None:
            name = self._sticky_name() or self.id
            internals.routing_seed = hashlib.sha256(name.encode(errors="backslashreplace")).hexdigest()
        return bytes.fromhex(internals.routing_seed)

    def _sticky_name(self) -> str | None:
        """What this call shares with others that should reach the same provider, and its prompt cache."""
        metadata = self.body.get("metadata")
        names = (
            self.conversation_id,
            self.body.get("user"),
            self.body.get("safety_identifier"),
            metadata.get("user_id") if isinstance(metadata, dict) else None,
            self.caller.user if self.caller else None,
            self.body.get("prompt_cache_key"),
        )
        return next((str(name) for name in names if isinstance(name, str | int) and name != ""), None)

    # What it costs

    @property
    def payer(self) -> Payer:
        return Payer(self.id, self.caller, self.account)

    async def estimate_prompt(self) -> int:
        """The tokens that the body is taken to have until a provider says."""
        return await self.compute(estimate_prompt, self.body if self.is_json else None)

    async def default_output_limit(self, target: Target) -> int | None:
        """The token limit that the gateway would send to `target` for a body that has none."""
        return await self.compute(self.internals.router.default_output_limit, self, target)

    async def final_charge(self, *, was_abandoned: bool) -> Charge:
        """For the gateway, once, when the call's attempts are over."""
        charge = charge_for(self.attempts, was_abandoned=was_abandoned)
        # Let go of, since it may refer back to this call and keep its body in memory.
        reconcile, self.internals.reconcile = self.internals.reconcile, None
        return charge if reconcile is None else await reconcile(charge)

    # Running it

    async def compute(self, work: Callable[[*Arguments], T], *arguments: *Arguments) -> T:
        """`work(*arguments)`: at once for an ordinary call, and in a thread for a large one."""
        if self.is_large:
            return await asyncio.to_thread(work, *arguments)
        return work(*arguments)

    def on_end(self, callback: EndCallback) -> None:
        """Has `callback` awaited exactly once, however the call ends, before the last byte leaves.

        The latest registered runs first. One that raises fails the call, and the rest still run.
        """
        self.internals.end_callbacks.append(callback)


def new_request_id() -> str:
    return "req_" + os.urandom(12).hex()


def _valid_model(model: Any) -> str:
    if model is None:
        return ""
    if not isinstance(model, str) or len(model) > MAX_MODEL_NAME or not model.isprintable():
        message = f"`model` must be a line of text of at most {MAX_MODEL_NAME} characters."
        raise GatewayError(400, message, code="invalid_model", param="model")
    return model


def _no_route(model: str, router: Router) -> GatewayError:
    if not model:
        return GatewayError(400, "The request must name a `model`.", code="missing_model", param="model")
    hint = router.provider_hint(model) or did_you_mean(model, router.names())
    message = f"The model {quoted(model)} is not configured.{hint}"
    return GatewayError(404, message, code="model_not_found", param="model")


def _header_text(value: str) -> str:
    """As UTF-8, so that a name is the same in a header as in a body."""
    if value.isascii():
        return value
    return value.encode("latin-1").decode(errors="backslashreplace")
