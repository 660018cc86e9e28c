"""The answer that a stream has given so far, for the filters that wait for its end."""

from ..basics.jsonio import Json
from ..basics.limits import MAX_REPLY_SIZE
from ..protocols.chat.repeats import Pattern, Repeat
from ..protocols.wire.dialect import Dialect
from ..protocols.wire.sse import Event


class Transcript:
    """Of a run of repeats it keeps only the texts, and collects them as one chunk."""

    def __init__(self, dialect: Dialect) -> None:
        self._dialect = dialect
        self._size = 0
        self._pattern: Pattern | None = None
        self._texts: list[str] = []

    def add(self, batch: list[Event]) -> None:
        size = self._size
        for event in batch:
            if type(event) is Repeat:
                size += len(event.data)
                if event.pattern is not self._pattern:
                    self._collect_texts()
                    self._pattern = event.pattern
                if size <= MAX_REPLY_SIZE:
                    self._texts.append(event.text)
            else:
                size += len(event.data or b"")
                if event.json is not None and size <= MAX_REPLY_SIZE:
                    self._collect_texts()
                    self._dialect.collect(event.json)
        self._size = size

    def answer(self) -> Json | None:
        if not 0 < self._size <= MAX_REPLY_SIZE:
            return None
        self._collect_texts()
        return self._dialect.collected()

    def is_whole(self) -> bool:
        self._collect_texts()
        return self._size > 0 and self._dialect.has_collected_all()

    def _collect_texts(self) -> None:
        if self._texts and self._pattern:
            self._dialect.collect(self._pattern.chunk_saying("".join(self._texts)))
            self._texts.clear()
