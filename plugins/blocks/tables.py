"""The configured tables: files, which are held in memory, and Redis, which is asked on each use."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import PurePath
from typing import Any, Protocol

from gateway import ConfigNode, Context, GatewayError, RedisStore, quoted

from .config import DEFAULT_TABLE, BlocksConfig
from .csv_rows import csv_rows
from .rows import Row, by_agent
from .yaml_rows import yaml_rows


class Table(Protocol):
    async def read(self, agent: str, names: Sequence[str]) -> Mapping[str, str]:
        """The agent's prompts by name: those of `names` that exist, and perhaps others."""


class FileTable:
    def __init__(self, rows: Iterable[Row]) -> None:
        self._prompts = by_agent(rows)

    async def read(self, agent: str, names: Sequence[str]) -> Mapping[str, str]:
        return self._prompts.get(agent, {})


class RedisTable:
    """One hash for each agent, with a field for each prompt."""

    def __init__(self, store: RedisStore, prefix: str) -> None:
        self.store = store
        self._prefix = prefix

    async def read(self, agent: str, names: Sequence[str]) -> Mapping[str, str]:
        key = self._prefix + agent

        async def fetch(client: Any) -> list[bytes | None]:
            try:
                return list(await client.hmget(_encoded(key), [_encoded(name) for name in names]))
            except Exception as error:
                # The store would take it for an outage, and one faulty key would fail other calls too.
                if str(error).startswith("WRONGTYPE"):
                    raise _faulty(key, "is not a hash") from None
                raise

        values = zip(names, await self.store.run(fetch), strict=True)
        try:
            return {name: value.decode() for name, value in values if value is not None}
        except UnicodeDecodeError:
            raise _faulty(key, "holds a prompt that is not UTF-8") from None


def open_tables(config: BlocksConfig, context: Context) -> dict[str, Table]:
    """Reads the files. Raises `ConfigError`."""
    section = context.section
    sources = {name: (source, "tables", section["tables"][name]) for name, source in config.tables.items()}
    if config.table:
        if DEFAULT_TABLE in sources:
            raise section["table"].fault(f"this is the table {DEFAULT_TABLE}, which `tables` names too.")
        sources[DEFAULT_TABLE] = (config.table, "table", section["table"])
    tables: dict[str, Table] = {}
    for name, (source, key, node) in sources.items():
        if source.startswith(("redis://", "rediss://")):
            store = context.store(source, key=key)
            assert isinstance(store, RedisStore)
            tables[name] = RedisTable(store, f"{config.prefix}{name}:")
        else:
            tables[name] = FileTable(_rows_in(source, node, config.encoding, context))
    return tables


def _rows_in(file: str, node: ConfigNode, encoding: str, context: Context) -> Iterable[Row]:
    if "://" in file:  # not quoted, as it may hold a password
        raise node.fault("a table is a CSV, YAML or JSON file, or a redis:// or rediss:// address.")
    suffix = PurePath(file).suffix.lower()
    if suffix in (".xlsx", ".xlsm", ".xls", ".ods", ".numbers"):
        raise node.fault("a workbook cannot be read. Save its sheet as CSV.")
    if suffix in (".yaml", ".yml", ".json"):
        return yaml_rows(context.read_yaml(file))
    return csv_rows(context.read_text(file, encoding), file)


def _encoded(name: str) -> bytes:
    return name.encode(errors="surrogatepass")  # JSON can carry half of a pair


def _faulty(key: str, reason: str) -> GatewayError:
    return GatewayError(500, f"The Redis key {quoted(key)} {reason}.", code="faulty_table")
