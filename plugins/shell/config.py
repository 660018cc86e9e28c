"""The keys of the `shell` plugin and of its files."""

from typing import Annotated, Any

from pydantic import Field

from gateway import Duration, Settings, Size, Strings

KINDS = ("extensions", "templates", "environs", "tools")

Timeout = Annotated[Duration, Field(gt=0)]
Prefix = Annotated[str, Field(min_length=1)]


class RegistryFile(Settings):
    verbatim = frozenset({"extensions", "templates", "environs"})

    extensions: dict[str, Any] = Field(default_factory=dict)
    templates: dict[str, Any] = Field(default_factory=dict)
    environs: dict[str, Any] = Field(default_factory=dict)
    tools: dict[str, Any] = Field(default_factory=dict, repr=False)


class Prefixes(Settings):
    extensions: Prefix = "shenma:extensions:"
    templates: Prefix = "shenma:templates:"
    environs: Prefix = "shenma:environs:"
    tools: Prefix = "shenma:tools:"


class ShellConfig(RegistryFile):
    redis: str | None = Field(default=None, repr=False)
    prefixes: Prefixes = Field(default_factory=Prefixes)
    refresh: Timeout = 2
    files: Strings = Field(default_factory=list)
    model: str | None = None
    strict: bool = True
    render_timeout: Timeout = 0.5
    tool_timeout: Timeout = 10
    tool_base_url: str | None = Field(default=None, repr=False)
    tool_hosts: Strings | None = None
    max_tool_reply: Annotated[Size, Field(gt=0)] = 2**20
