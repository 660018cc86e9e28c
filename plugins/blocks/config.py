"""The keys of the `blocks` plugin."""

from typing import Annotated, Any

from pydantic import AfterValidator, Field

from gateway import Settings

DEFAULT_TABLE = "gpt_prompts"

Source = Annotated[str, Field(min_length=1)]


def _encoding(name: str) -> str:
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        raise ValueError("this is not a known encoding. Write it like cp1252, cp1251 or gbk") from None
    return name


class BlocksConfig(Settings):
    verbatim = frozenset({"bot"})

    table: Source | None = Field(default=None, repr=False)
    tables: dict[str, Source] = Field(default_factory=dict, repr=False)
    prefix: str = "promptway:blocks:"
    encoding: Annotated[str, AfterValidator(_encoding)] = "utf-8"
    bot: dict[str, Any] = Field(default_factory=dict)
    strict: bool = True
