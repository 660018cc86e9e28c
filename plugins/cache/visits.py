"""One call's visits to the cache. A filter further out may send a call again, with another question."""

from dataclasses import dataclass, field

from gateway import Outcome, Reply

from .entry import Hit
from .finder import Lookup
from .flights import Flight, NoAnswer


@dataclass(slots=True)
class Visit:
    lookup: Lookup | None = None  # None if its answer is not to be stored
    flight: Flight | None = None  # the one that it leads
    reply: Reply | None = None  # once it has a successful one
    target: str = ""
    was_read_late: bool = False  # its stream was read after a later visit had been answered

    def end_flight(self, result: Hit | NoAnswer) -> None:
        if self.flight is not None:
            self.flight.end(result)


@dataclass(slots=True)
class Visits:
    all: list[Visit] = field(default_factory=list)
    answered: list[Visit] = field(default_factory=list)
    counted: dict[str, int] = field(default_factory=dict)  # what the call has added to the statistics
    awaits_the_end: bool = False

    def begin(self) -> Visit:
        visit = Visit()
        self.all.append(visit)
        return visit

    def reuse_vector(self, lookup: Lookup) -> None:
        """With fewer old turns the text is still the same, and the embedder need not be paid again."""
        for visit in self.all:
            earlier = visit.lookup
            if earlier is not None and earlier.question.texts == lookup.question.texts:
                lookup.vector = earlier.vector
                lookup.embedder_failed = earlier.embedder_failed

    def note_answer(self, visit: Visit, reply: Reply) -> None:
        if self.answered:
            _watch_stream(self.answered[-1])
        visit.reply = reply
        self.answered.append(visit)

    def end_flights(self, result: NoAnswer) -> None:
        for visit in self.all:
            visit.end_flight(result)

    def delivered(self, outcome: Outcome) -> Visit | None:
        """The visit whose answer the client got. None if there is none, and in doubt."""
        if outcome.ending != "complete" or not self.answered:
            return None
        for visit in self.answered:
            if outcome.answer is not None and visit.reply and visit.reply.json is outcome.answer:
                return visit
        *earlier, last = self.answered
        were_dropped = all(_is_stream(visit) and not visit.was_read_late for visit in earlier)
        return last if were_dropped else None


def _is_stream(visit: Visit) -> bool:
    return visit.reply is not None and visit.reply.json is None


def _watch_stream(visit: Visit) -> None:
    def note_reading(chunk: object) -> None:
        visit.was_read_late = True

    if visit.reply is not None and _is_stream(visit):
        visit.reply.edit(note_reading)
