"""Recognising another tool's file where gateway.yaml was expected."""

import re
import shlex
from typing import Any

from ..basics.errors import ConfigError

_TOP_KEY = re.compile(r"^([a-zA-Z_]++):", re.MULTILINE)
_WASM_PLUGIN = re.compile(r"""\bkind["']?: *+["']?WasmPlugin\b""")
_APISIX_RESOURCE = re.compile(r"""\bkind["']?: *+["']?Apisix[A-Z]""")
_CSV_SEPARATOR = re.compile(r"[,;\t|]")
_CSV_COLUMNS = frozenset({"prompt", "template", "content", "text"})


def other_tools_fault(label: str, text: str, value: Any) -> ConfigError | None:
    """For a config that was refused. `value` is None if it is not even YAML."""
    kind = _kind_of(label, text, value)
    if kind is None:
        return None
    return ConfigError(
        f"{label}:1: this looks like {kind}, not promptway's own config. "
        f"To convert it, run: promptway import {shlex.quote(label)}"
    )


def _kind_of(label: str, text: str, value: Any) -> str | None:
    keys = set(_TOP_KEY.findall(text)) if value is None else _keys_of(value)
    if keys & {"model_list", "litellm_settings"}:
        return "a LiteLLM config"
    if "kind" in keys and _WASM_PLUGIN.search(text):
        return "a Higress WasmPlugin resource"
    if "kind" in keys and _APISIX_RESOURCE.search(text):
        return "an APISIX resource for Kubernetes"
    if "_format_version" in keys:
        return "a Kong config"
    if keys & {"uri", "uris"} or (keys & {"routes", "services"} and re.search(r"\buris?\b", text)):
        return "a file of APISIX routes"
    if {"name", "prompt"} <= keys and keys & {"labels", "config", "projectId", "version"}:
        return "a Langfuse export"
    if not isinstance(value, dict | list) and _is_csv(label, text):
        return "a CSV of prompts"
    return None


def _keys_of(value: Any) -> set[str]:
    """Those at the top, or of the first entry of a listing."""
    if isinstance(value, dict):
        wrapped = [value[key] for key in ("data", "prompts", "list") if isinstance(value.get(key), list)]
        entries = [_keys_of(each) for each in wrapped]
        # APISIX's admin API puts each route under `value`.
        return set(value).union(*entries, _keys_of(value.get("value")))
    return _keys_of(value[0]) if isinstance(value, list) and value else set()


def _is_csv(label: str, text: str) -> bool:
    if label.lower().endswith((".csv", ".tsv")):
        return True
    header = text.lstrip()[:1000].partition("\n")[0]
    columns = {cell.strip('" ').lower() for cell in _CSV_SEPARATOR.split(header)}
    return len(columns) > 1 and bool(columns & _CSV_COLUMNS)
