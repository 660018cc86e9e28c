"""The keys of the `cache` plugin."""

from typing import Annotated, Literal

from pydantic import Field, StringConstraints, field_validator

from gateway import Duration, Settings, Size

MOST_SYNONYMS = 2000

Synonym = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=100)]


class CacheConfig(Settings):
    ttl: Annotated[Duration, Field(gt=0, le=100 * 365 * 86400)] = 3600
    scope: Literal["key", "flag", "global"] = "flag"
    semantic: bool = False
    embedder: str = "local"
    threshold: Annotated[float, Field(ge=0, le=1)] = 0.5
    embeddings: bool = False
    synonyms: list[list[Synonym]] = Field(default_factory=list)
    judge: Annotated[str, Field(min_length=1)] | None = None
    shadow: bool = False
    max_entries: Annotated[int, Field(ge=1)] = 20_000
    max_size: Annotated[Size, Field(gt=0)] = 256 * 2**20
    store: str | None = Field(default=None, repr=False)

    @field_validator("synonyms")
    @classmethod
    def _check_synonyms(cls, groups: list[list[str]]) -> list[list[str]]:
        if sum(map(len, groups)) > MOST_SYNONYMS:
            raise ValueError(f"there may be {MOST_SYNONYMS:,} synonyms at most")
        seen: set[str] = set()
        for group in groups:
            words = {" ".join(word.lower().split()) for word in group}
            if len(words) < 2:
                raise ValueError("each group needs two words or more, as in [[plan, subscription]]")
            if repeated := words & seen:
                raise ValueError(f"{min(repeated)!r} is in two groups: join them, or leave it in one")
            seen |= words
        return groups
