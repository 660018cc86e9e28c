"""What the callers saw, to hold against what the gateway stored."""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple


@dataclass
class Account:
    key: str
    id: str
    flag: str
    calls: int = 0
    cut: int = 0  # of those, the streams that broke off, whose tokens are estimated
    unknown: int = 0  # hang-ups and outages that may or may not have cost a call


@dataclass
class Conversation:
    key: str
    id: str
    asked: list[str] = field(default_factory=list)
    acknowledged: list[str] = field(default_factory=list)


class Receipt(NamedTuple):
    """What the log of calls must say of one call."""

    key_id: str
    status: int
    cost: int | None  # in billionths. None if it is an estimate, or not known.


@dataclass
class Books:
    sent: int = 0
    endings: Counter[str] = field(default_factory=Counter)
    accounts: list[Account] = field(default_factory=list)
    conversations: list[Conversation] = field(default_factory=list)
    prompts: list[tuple[str, str, str]] = field(default_factory=list)  # key, id, text
    receipts: dict[str, Receipt] = field(default_factory=dict)  # by request id
    routes: Counter[tuple[str, str]] = field(default_factory=Counter)  # path, the provider's protocol
    newest_edition: int = 0  # of the template in Redis
    due_edition: int = 0  # the oldest that a worker may still serve
    editions: Counter[int] = field(default_factory=Counter)
    stale: list[str] = field(default_factory=list)
    not_continued: list[str] = field(default_factory=list)  # the request ids of responses that were gone
    crossed: list[str] = field(default_factory=list)
    lost: list[str] = field(default_factory=list)
    unexpected: list[str] = field(default_factory=list)
