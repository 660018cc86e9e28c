"""From a provider's response to the reply that goes up the chain, in the form that the call asked for."""

import asyncio
from contextlib import suppress

from ..basics import jsonio
from ..basics.limits import check_reply_size
from ..core.attempt import Attempt, Work
from ..core.call import Call
from ..core.reply import Reply, streaming_reply
from ..protocols.chat.dialect import Chat
from ..protocols.endpoints import ENDPOINTS
from ..protocols.responses.dialect import RESPONSES
from ..protocols.wire.faults import (
    NO_WORDS,
    error_in,
    has_a_choice,
    is_empty_completion,
    reports_an_error,
    status_of,
)
from ..protocols.wire.sse import ERROR
from ..protocols.wire.stream import Stream
from ..protocols.wire.tokens import Tokens
from .failures import is_missing_model
from .headers import for_client
from .keyring import Redactor
from .reading import BodyReader
from .stream_reading import StreamReader
from .translation import Translation

WEB_PAGE = "it answered with a web page; check its `base_url`"
_LONGEST_QUOTED_PAGE = 300
_PARSED_AT_ONCE = 8 * 2**20  # a larger answer, such as a batch of embeddings, is parsed in a thread


class ReplyBuilder:
    """For one response. It notes on the attempt what the provider did."""

    def __init__(
        self, call: Call, attempt: Attempt, reader: BodyReader, translation: Translation, redactor: Redactor
    ) -> None:
        self._call = call
        self._attempt = attempt
        self._reader = reader
        self._translation = translation
        self._redactor = redactor
        self._headers = redactor.headers(for_client(reader.headers))
        attempt.verdict = attempt.retry_after = None  # of an earlier request in the same attempt
        attempt.callers_headers = call.headers
        attempt.callers_query = call.query
        attempt.may_change_keys = call.is_repeatable and call.internals.holder is None

    async def build(self) -> Reply:
        """Raises one of `BROKEN` for a response that cannot be used."""
        call, status = self._call, self._reader.status
        if status >= 400:
            refusal = self._error(status, await self._reader.whole())
            return self._translation.adapt_reply(self._with_provider_hint(refusal))
        if status >= 300:
            # Passed on, it would make the SDK follow it, past the gateway and with the caller's key.
            raise ValueError(f"it answered with a redirect ({status}); check its `base_url`")

        media_type = self._headers.get("content-type", "").partition(";")[0].strip().lower()
        is_json, is_sse = "json" in media_type, media_type == "text/event-stream"
        if not call.is_model_call:
            if is_sse and call.new_dialect().answers_in_text:
                return self._relayed(self._events(self._attempt.work))
            return self._accepted(await self._whole()) if is_json else self._plain_bytes()

        if media_type == "text/html":
            raise ValueError(WEB_PAGE)
        answers_in_text = ENDPOINTS[call.endpoint].answers_in_text
        is_mislabelled_stream = answers_in_text and not is_json and call.stream
        if is_sse or is_mislabelled_stream:
            if answers_in_text and not call.stream:
                return await self._assembled()
            return self._relayed(self._events(self._attempt.work))

        is_audio = call.endpoint.startswith("audio/")
        if is_audio and not is_json:
            return self._plain_bytes()
        reply = await self._whole()
        is_bare_transcript = is_audio and not isinstance(reply.json, dict)
        return self._accepted(reply) if is_bare_transcript else self._checked(reply)

    def _stream_reader(self) -> StreamReader:
        return StreamReader(self._reader, self._attempt, self._redactor)

    def _events(self, work: Work) -> Stream:
        stream = Stream(self._stream_reader().events(self._translation.new_dialect(), work))
        self._translation.adapt_stream(stream)
        return stream

    def _plain_bytes(self) -> Reply:
        return self._relayed(Stream(self._stream_reader().plain_bytes(), sse=False))

    def _relayed(self, stream: Stream) -> Reply:
        self._attempt.is_streaming = True
        self._attempt.streams_events = stream.sse
        reply = streaming_reply(stream, self._headers, self._reader.status)
        reply.content.close = self._reader.aclose
        self._call.internals.upstream_closers.append(self._reader.aclose)  # whichever filter drops the reply
        return reply

    async def _whole(self) -> Reply:
        body = await self._reader.whole()
        reply = Reply(self._reader.status, body, self._headers)
        if len(body) > _PARSED_AT_ONCE:
            with suppress(ValueError):
                reply.content.json = await asyncio.to_thread(jsonio.loads_in_steps, body)
        return reply

    def _accepted(self, reply: Reply) -> Reply:
        self._attempt.work.note_whole_answer(reply.json)
        return reply

    def _checked(self, reply: Reply) -> Reply:
        """Refuses what the SDK would take for a success with nothing in it."""
        call, answer = self._call, reply.json
        if not isinstance(answer, dict):
            raise ValueError("its answer is not a JSON object; check its `base_url`")
        if not answer and call.endpoint == RESPONSES:
            raise ValueError("its answer is empty")
        if reports_an_error(answer):
            return self._error_under_200(reply)
        if self._translation.changes_the_answer:
            face = self._translation.protocol.provider
            self._attempt.work.reported_billing = face.billing_of(answer)
            usage = face.usage_of(answer)
            if Tokens.of(usage).output:  # the model has written, even if that cannot be translated
                self._attempt.work.note_whole_answer({"usage": usage})
            if self._translation.has_failed(answer):
                return self._error_under_200(reply)
            reply = self._translation.adapt_reply(reply)
            answer = reply.json
        lacks_choices = issubclass(ENDPOINTS[call.endpoint], Chat) and not has_a_choice(answer)
        if lacks_choices and (call.stream or is_empty_completion(answer)):
            if error_in(answer)["message"] == NO_WORDS:
                raise ValueError("its answer has no choices, or none with a message")
            return self._error_under_200(reply)
        if answer.get("error"):  # beside content, and it may quote the key
            reply = Reply(reply.status, self._redactor.data(reply.content.body), reply.headers)

        self._accepted(reply)
        if not call.stream:
            reply.headers["content-type"] = "application/json"
            return reply
        streamed = Reply.from_answer(call, reply.json)
        streamed.headers = {**reply.headers, **streamed.headers}
        return streamed

    async def _assembled(self) -> Reply:
        """For a server that streams though it was not asked to. Until it is whole, it has given nothing."""
        size = 0
        streamed = Work()
        dialect = self._call.new_dialect()
        async for batch in self._events(streamed).batches:
            for event in batch:
                if event.kind is ERROR:
                    return Reply.from_json({"error": error_in(event.json)}, event.status)
                size += len(event.raw)
                check_reply_size(size)
                if event.json is not None:
                    dialect.collect(event.json)
        self._attempt.work.reported_billing = streamed.reported_billing
        reply = Reply.from_json(dialect.collected())
        reply.headers = {**self._headers, **reply.headers}
        return self._accepted(reply)

    def _with_provider_hint(self, refusal: Reply) -> Reply:
        """Only the provider knows whether a name like `openai/gpt-4o` is a slip, or one of its own."""
        call = self._call
        hint = call.internals.router.provider_hint(call.model) if call.is_model_call else ""
        if not hint or call.model not in self._attempt.target.model:
            return refusal
        error = error_in(refusal.json)
        if not is_missing_model(self._attempt, refusal.status, error):
            return refusal
        message = f"{error['message'].rstrip('.')}.{hint}"
        hinted = {**refusal.json, "error": {**refusal.json["error"], "message": message}}
        return Reply(refusal.status, jsonio.dumps(hinted), refusal.headers)

    def _error_under_200(self, reply: Reply) -> Reply:
        return self._error(status_of(error_in(reply.json)), reply.content.body)

    def _error(self, status: int, body: bytes) -> Reply:
        """The provider's own body if the SDK can show it, else what it says in a proper envelope."""
        body = self._redactor.data(body)
        reply = Reply(status, body, {**self._headers, "content-type": "application/json"})
        match said := reply.json:
            case {"error": {"message": _}}:
                return reply
            case None:
                page = " ".join(body[: 4 * _LONGEST_QUOTED_PAGE].decode(errors="replace").split())
                said = f"The provider answered {status}. {page[:_LONGEST_QUOTED_PAGE]}".strip()
        wrapped = Reply.from_json({"error": error_in(said)}, status)
        wrapped.headers = reply.headers
        return wrapped
