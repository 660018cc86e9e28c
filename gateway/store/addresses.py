"""From a `store` address to the one connection that this process keeps to it."""

import re
from collections.abc import Hashable
from pathlib import Path
from typing import Any

from ..config.files import path_in
from ..config.node import ConfigNode
from .base import Store
from .postgres import PostgresStore
from .redis import RedisStore
from .sqlite import SqliteStore


class Stores:
    """The stores that one generation uses. Nothing connects until a plugin starts."""

    def __init__(self, default: str, node: ConfigNode, folder: Path, kept: dict[Hashable, Any]) -> None:
        self.used: set[Store] = set()
        self._default = (default, node)
        self._folder = folder
        self._kept = kept
        if not default.startswith(("sqlite:///", "redis://", "rediss://")):
            raise node.fault("write it like sqlite:///state/promptway.db or redis://host:6379/0.")

    @property
    def has_used_default(self) -> bool:
        return self._kept.get((Store, self._default[0])) in self.used

    def at(self, url: str | None, node: ConfigNode) -> Store:
        url, node = (url, node) if url else self._default
        if (Store, url) not in self._kept:
            try:
                self._kept[Store, url] = self._make(url)
            except ValueError as error:
                raise node.fault(f"{error}.") from None
        store: Store = self._kept[Store, url]
        self.used.add(store)
        return store

    def _make(self, url: str) -> Store:
        if url.startswith("sqlite:///"):
            name = url.removeprefix("sqlite:///")
            if name in ("", ":memory:"):
                raise ValueError("SQLite needs a file, which all workers share")
            return SqliteStore(path_in(self._folder, name))
        if url.startswith(("postgres://", "postgresql://")):
            return PostgresStore(url, _without_secrets(url))
        if not url.startswith(("redis://", "rediss://")):
            raise ValueError("a store's address starts with sqlite:///, redis://, rediss:// or postgresql://")
        try:
            return RedisStore(url, _without_secrets(url))
        except (ValueError, TypeError):  # their text may quote the password
            raise ValueError(
                "this is not a Redis address. Percent-encode any / ? # in its password"
            ) from None


def _without_secrets(url: str) -> str:
    scheme, _, rest = url.partition("://")
    place = re.fullmatch(r"(?:[^/?]*@)?([^?@]*)(?:\?.*)?", rest)
    return f"{scheme}://{place[1] if place else '...'}"
