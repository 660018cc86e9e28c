"""The keys of the `memory` plugin."""

from typing import Annotated

from pydantic import Field

from gateway import Duration, Settings, Size


class MemoryConfig(Settings):
    turns: Annotated[int, Field(ge=0, le=10_000)] = 20
    tokens: Annotated[int, Field(ge=0)] | None = None
    ttl: Annotated[Duration, Field(gt=0, le=100 * 365 * 86400)] = 30 * 86400
    max_turns: Annotated[int, Field(ge=1, le=10_000)] = 200
    max_size: Annotated[Size, Field(gt=0)] = 8 * 2**20
    store: str | None = Field(default=None, repr=False)
    fail_open: bool = False
    semantic: bool = False
    embedder: str = "local"
    recall: Annotated[int, Field(ge=0, le=100)] = 0
    threshold: Annotated[float, Field(ge=-1, le=1)] = 0.3


class Search(Settings):
    query: Annotated[str, Field(min_length=1)]
    top_k: Annotated[int, Field(ge=1, le=100)] = 5
    threshold: Annotated[float, Field(ge=-1, le=1)] | None = None
