"""The keys of the `cache` plugin."""

from typing import Annotated, Literal

from pydantic import Field

from gateway import Duration, Settings, Size


class CacheConfig(Settings):
    ttl: Annotated[Duration, Field(gt=0, le=100 * 365 * 86400)] = 3600
    scope: Literal["key", "flag", "global"] = "flag"
    semantic: bool = False
    embedder: str = "local"
    threshold: Annotated[float, Field(ge=0, le=1)] = 0.5
    embeddings: bool = False
    shadow: bool = False
    max_entries: Annotated[int, Field(ge=1)] = 20_000
    max_size: Annotated[Size, Field(gt=0)] = 256 * 2**20
    store: str | None = Field(default=None, repr=False)
