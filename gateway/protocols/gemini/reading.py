"""A Gemini provider's stream. It has no closing event, so it is whole if every candidate has finished."""

from ...basics import jsonio
from ...basics.jsonio import Json
from ...basics.limits import check_reply_size
from ..chat.dialect import size_said_in
from ..wire.billing import Billing
from ..wire.dialect import Dialect
from ..wire.shapes import WRONG_SHAPE, without
from ..wire.sse import CONTENT, END, ERROR, FILLER, Event, EventReader, Kind
from ..wire.tokens import tokens_for_size
from .answers import AnswerReader, GaveUp
from .usage import billing_of, chat_usage

_LONGEST_BARE_ERROR = 2**14


class Gemini(Dialect):
    """Follows one stream. Once an event is classified, its `json` is a chat chunk."""

    def __init__(self, request: Json) -> None:
        super().__init__(request)
        self._usage_metadata: Json = {}
        wanted = request.get("n")
        self._answer = AnswerReader(wanted if isinstance(wanted, int) and wanted > 0 else 1)
        self._size = 0

    def new_reader(self) -> EventReader:
        return _ReaderOfBareErrors()

    def billing_at(self, chunk: Json) -> Billing:
        return billing_of(self._usage_metadata)

    def classify(self, event: Event) -> None:
        super().classify(event)
        if event.json is None or event.kind is ERROR:
            return
        self._size += len(event.raw)
        check_reply_size(self._size)
        try:
            chunk = self._chunk_of(event.json)
        except GaveUp as cause:
            error = {"message": f"The provider failed: {cause}.", "code": "upstream_incomplete"}
            event.json = {"error": error, "usage": self._answer.usage}
            event.kind, event.status = ERROR, 502
            return
        except WRONG_SHAPE:
            raise ValueError("an event does not follow Gemini's protocol") from None
        event.json = chunk
        if chunk["choices"]:
            event.kind = CONTENT
            self.has_content = True

    def closing_event(self) -> Event | None:
        return Event.of(self._answer.last_chunk(), END) if self._answer.is_whole else None

    def _classify_text(self, event: Event, text: str) -> None:
        if not text.startswith("[DONE]"):  # some proxies add it, and it proves nothing
            super()._classify_text(event, text)

    def _kind_of(self, value: Json) -> Kind:
        return FILLER  # until `classify` has read it

    def _chunk_of(self, response: Json) -> Json:
        chunk = self._answer.chunk_of(response)
        for choice in chunk["choices"]:
            self.content_size += size_said_in(_without_signatures(choice))
        # So that a stream which is cut is still charged for what was read.
        if usage := chat_usage(response.get("usageMetadata")):
            self._usage_metadata = response["usageMetadata"]
            # Older models count their output only in the last chunk.
            written = usage["completion_tokens"] or tokens_for_size(self.content_size)
            total = usage["prompt_tokens"] + written
            chunk["usage"] = {**usage, "completion_tokens": written, "total_tokens": total}
        return chunk


def _without_signatures(choice: Json) -> Json:
    delta = without(choice["delta"], "reasoning_details")
    if "tool_calls" in delta:
        delta["tool_calls"] = [call["function"] for call in delta["tool_calls"]]
    return {"delta": delta}


class _ReaderOfBareErrors(EventReader):
    """Google may end a stream with an error's plain JSON, which is no event."""

    def __init__(self) -> None:
        super().__init__()
        self._tail = b"\n"

    def feed(self, data: bytes) -> list[Event]:
        self._tail = (self._tail + data[-_LONGEST_BARE_ERROR:])[-_LONGEST_BARE_ERROR:]
        return super().feed(data)

    def finish(self) -> list[Event]:
        events = super().finish()
        start = self._tail.rfind(b"\n{")
        if start < 0:
            return events
        try:
            bare = jsonio.loads(self._tail[start:])
        except ValueError:
            return events
        return [*events, Event.of(bare, FILLER)] if bare.get("error") else events
