"""What can go wrong in a template. No message quotes a value."""

from typing import NamedTuple


class Position(NamedTuple):
    source: str
    offset: int

    def __str__(self) -> str:
        line = self.source.count("\n", 0, self.offset) + 1
        return f"line {line}, column {self.offset - self.source.rfind(chr(10), 0, self.offset)}"


class TemplateFault(Exception):
    def __init__(self, reason: str, position: Position | None = None) -> None:
        super().__init__(reason)
        self.reason = reason
        self.position = position

    def __str__(self) -> str:
        return f"{self.reason} ({self.position})" if self.position else self.reason


class TemplateSyntaxError(TemplateFault):
    pass


class MissingValue(TemplateFault):
    pass
