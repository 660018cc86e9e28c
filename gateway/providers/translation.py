"""One call, in the protocol of one provider, and that provider's answer in the chain's."""

from urllib.parse import quote

from ..basics import jsonio
from ..basics.errors import GatewayError
from ..basics.jsonio import Json
from ..core.call import Call
from ..core.reply import Reply
from ..protocols.chat.dialect import CHAT, asks_for_usage
from ..protocols.chat.stops import stops_in
from ..protocols.faces import Protocol
from ..protocols.fit import Fit
from ..protocols.registry import BY_ENDPOINT, PIVOT
from ..protocols.wire.dialect import Dialect
from ..protocols.wire.faults import error_in
from ..protocols.wire.shapes import Untranslatable
from ..protocols.wire.stream import Batches, Stream
from .about_input import ABOUT_INPUT
from .fitting.conversation import fit_before_relay, fit_conversation
from .fitting.fields import fit_fields, with_named_token_limit
from .fitting.json_output import fit_json_output
from .fitting.own_fields import fit_own_fields, fit_own_tools, in_chat_names
from .fitting.restoring import restore_answer, restored_stream
from .learning.learner import Learner
from .plan import Plan

_LONGEST_NAME = 64


class Translation:
    """A chat or a response is translated through chat. Any other call is relayed as it is, or refused."""

    def __init__(self, call: Call, plan: Plan, fit: Fit) -> None:
        self._call = call
        self._plan = plan
        self._client = call.internals.protocol
        self._provider = protocol = plan.protocol
        self._fit = fit
        self._learner: Learner | None = None  # until the first refusal
        self._in_chain = BY_ENDPOINT.get(call.endpoint)  # the protocol in which filters see the call
        self._translates = self._in_chain is not None and self._in_chain is not protocol
        self._model = call.body.get("model")  # the target's, once the request is encoded
        self._asks_for_stream = self._wants_stream = call.stream
        self._stops: list[str] = []  # that the gateway must apply, known once the request is encoded
        self._fields: Json = {}  # of the latest request, by their names in a chat
        self._sent = b""
        self.repeats_itself = False  # the latest request is the same as the one before

    # The request

    @property
    def protocol(self) -> Protocol:
        return self._provider

    @property
    def endpoint(self) -> str:
        if not self._translates:
            return self._call.endpoint
        streaming_endpoint = self._provider.streaming_endpoint
        return streaming_endpoint if streaming_endpoint and self._asks_for_stream else self._provider.endpoint

    def headers(self, given: dict[str, str]) -> dict[str, str]:
        prefixes = self._client.client.own_header_prefixes
        if self._client is not self._provider and prefixes:
            given = {name: value for name, value in given.items() if not name.startswith(prefixes)}
        for name, item in self._fit.headers.items():
            if item not in given.get(name, ""):
                given = {**given, name: f"{given[name]},{item}" if given.get(name) else item}
        return given

    @property
    def needed_headers(self) -> dict[str, str]:
        """An item that each of these lists must hold."""
        return self._fit.headers

    @property
    def dropped_query_parameters(self) -> tuple[str, ...]:
        return () if self._client is self._provider else self._client.client.own_query_parameters

    @property
    def adapted(self) -> str:
        """What `encode` dropped or changed, for a header. A caller may have chosen the names."""
        return ", ".join(map(_for_a_header, self._fit.adapted))

    def encode(self, body: Json) -> bytes:
        """Raises `GatewayError` if it cannot be said to this provider."""
        payload = self._call.internals.payload
        self._model = body.get("model")
        self._asks_for_stream = self._wants_stream and self._provider.provider.can_stream(body, self._fit)
        if payload.borrowed_from is not None and payload.borrowed_from is not self._provider:
            body = payload.borrowed_from.client.plain_chat(body, self._fit)
        if self._in_chain is not None:
            body = self._request_for_provider(body, self._in_chain)
        elif self._call.endpoint in ABOUT_INPUT:
            body = self._provider.provider.own_request(body, self._fit)
        elif not (payload.is_opaque or self._provider.provider.has_other_endpoints):
            hint = "It takes chat completions, messages and responses."
            raise Untranslatable(f"A call to `{self._call.endpoint}`", hint=hint)
        if self._wants_stream and self._adds_usage:
            options = {**(body.get("stream_options") or {}), "include_usage": True}
            body = {**body, "stream_options": options}
            self._fields = {**self._fields, "stream_options": options}
        encoded = payload.encode(body)
        self.repeats_itself = encoded == self._sent
        self._sent = encoded
        return encoded

    def _request_for_provider(self, body: Json, in_chain: Protocol) -> Json:
        face = self._provider.provider
        body = self._without_neighbours_options(body)
        if self._client is not self._provider:
            body = self._client.client.plain_chat(in_chain.client.chat_request(body), self._fit)
        elif in_chain is not PIVOT:
            body = fit_own_fields(body, self._fit, face.field_places)
            self._fields = in_chat_names(body, face.field_places)
            return face.own_request(fit_own_tools(body, self._fit, face), self._fit)
        chat = self._fields = self._with_fitted_fields(body)
        original = self._call.internals.payload.original if self._client is self._provider else None
        if original is not None:
            chat = fit_before_relay(chat, self._fit)
            if original.still_says(chat) and face.can_relay(original.body):
                return face.own_request({**original.body, "model": chat.get("model")}, self._fit)
        for neighbour in self._plan.neighbours:
            chat = neighbour.provider.without_own_turns(chat)
        return face.request(fit_conversation(chat, self._fit), self._fit)

    def _without_neighbours_options(self, body: Json) -> Json:
        kept = body
        for neighbour in self._plan.neighbours:
            kept = neighbour.provider.without_own_options(kept)
        if kept is not body:
            for name in sorted(body.keys() - kept.keys()):
                self._fit.repair(name)
        return kept

    def _with_fitted_fields(self, chat: Json) -> Json:
        fitted = fit_fields(fit_json_output(chat, self._fit), self._fit)
        lacks_stops = not self._provider.provider.takes_stops_of(chat) and self._fit.may_change("stop")
        if lacks_stops or fitted.get("stop") != chat.get("stop"):
            self._stops = stops_in(chat)
        if self._stops and chat.get("n") not in (None, 1):
            raise Untranslatable("`n` beside `stop`", "n")
        return with_named_token_limit(fitted, self._fit) if self._provider is PIVOT else fitted

    def give_way_to(self, reply: Reply) -> bool:
        """For a refusal. Returns whether it suggests a change, so that `encode` is worth another try."""
        if self._in_chain is None or reply.status not in (400, 404, 422):
            return False
        self._learner = self._learner or self._plan.new_learner()
        before = self._fit.profile
        error = error_in(reply.json)
        mended = self._learner.profile_after(reply.status, error, before, self._fields, self._sent)
        if mended == before:
            return False
        self._fit = Fit(mended, self._fit.may_adapt, self._fit.callers_own)
        self._stops = []
        return True

    def note_success(self) -> None:
        if self._learner is not None:
            self._learner.note_success()

    @property
    def _adds_usage(self) -> bool:
        """A chat stream reports its usage only when it is asked to."""
        call = self._call
        if not (call.needs_usage and self._wants_stream and self._fit.profile.reports_stream_usage):
            return False
        if (rule := self._fit.profile.rules.fields.get("stream_options")) and rule.drop:
            return False
        if self.endpoint not in (CHAT, "completions"):
            return False
        return isinstance(call.body.get("stream_options"), dict | None) and not asks_for_usage(call.body)

    # The answer

    @property
    def changes_the_answer(self) -> bool:
        return self._translates or self._mends_the_answer

    @property
    def _mends_the_answer(self) -> bool:
        return bool(self._stops or self._fit.tool_names)

    @property
    def _stays_in_own_shape(self) -> bool:
        """The call is never a chat on its way."""
        return self._in_chain is self._provider and self._provider is not PIVOT

    def _restore_own_shape(self, answer_or_event: Json) -> None:
        self._provider.provider.restore_tool_names(answer_or_event, self._fit.tool_names)

    def new_dialect(self) -> Dialect:
        """For reading the provider's stream."""
        call = self._call
        return (
            self._provider.dialect({**call.body, "model": self._model})
            if self._translates
            else call.new_dialect()
        )

    def adapt_stream(self, stream: Stream) -> None:
        request = self._call.body
        if self._stays_in_own_shape:
            if self._mends_the_answer:
                stream.edit(self._restore_own_shape)
        elif self._in_chain is None or not self._translates:
            if self._adds_usage:
                stream.hide_usage()
            stream.batches = self._mended_stream(stream.batches)
        elif self._client is self._provider and not self._mends_the_answer:
            stream.raw_protocol = self._provider.name
        else:
            chunks = self._provider.provider.chat_stream(stream.batches, shows_usage=asks_for_usage(request))
            stream.batches = self._in_chain.client.stream(self._mended_stream(chunks), request)

    def _mended_stream(self, chunks: Batches) -> Batches:
        return restored_stream(chunks, self._fit.tool_names, self._stops)

    def has_failed(self, answer: Json) -> bool:
        """A client of the provider's own protocol reads that for itself."""
        return self._translates and self._provider.provider.has_failed(answer)

    def adapt_reply(self, reply: Reply) -> Reply:
        """For a body that is a JSON object, of an answer or an error. Raises `ValueError`."""
        is_changed = self._translates if reply.status >= 400 else self.changes_the_answer
        if self._in_chain is None or not is_changed:
            return reply
        face = self._provider.provider
        if reply.status >= 400:
            said = {"error": self._in_chain.client.error(reply.status, error_in(reply.json))}
        elif self._stays_in_own_shape:
            said = reply.json
            self._restore_own_shape(said)
        else:
            try:
                answer = face.chat_answer(reply.json)
                if answer.get("model") == "":  # the protocol names none
                    answer["model"] = self._model
                restore_answer(answer, self._fit.tool_names, self._stops)
                said = self._in_chain.client.answer(answer, self._call.body)
            except GatewayError as error:
                raise ValueError(error.message.rstrip(".")) from None
        translated = Reply(reply.status, jsonio.dumps(said), reply.headers)
        is_as_it_came = reply.status >= 400 or not self._mends_the_answer
        if self._client is self._provider and is_as_it_came and face.is_own_body(reply.json):
            translated.content.native_body = reply.content.body
        return translated


def _for_a_header(name: str) -> str:
    return quote(name, safe="[]", errors="replace")[:_LONGEST_NAME]
