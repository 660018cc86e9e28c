"""Renaming the tools whose names a target refuses. The answer gets the caller's names back."""

from collections.abc import Iterator
from typing import Any

from ...basics.jsonio import Json, objects_in
from ...config.profiles import Rules
from ...config.profiles.conversation import ToolNameRules
from ...protocols.fit import Fit
from .spelling import digest, forbidden_characters
from .step import step_if

_KINDS = ("function", "custom")
_DIGEST_LENGTH = 8


def _restricts_names(rules: Rules) -> bool:
    names = rules.tools.names
    return names.max_length is not None or names.punctuation is not None or names.starts_with_letter


@step_if(_restricts_names)
def fit_tool_names(chat: Json, fit: Fit) -> Json:
    if not fit.may_change("tools" if chat.get("tools") else "messages"):
        return chat
    names = set(_names_in(chat))
    new_names = _new_names(names, fit.rules.tools.names) if names else {}
    if not new_names:
        return chat

    fitted = {**chat, "messages": [_renamed_message(message, new_names) for message in chat["messages"]]}
    if chat.get("tools"):
        fitted["tools"] = [_renamed(tool, new_names) for tool in chat["tools"]]
    if isinstance(chat.get("tool_choice"), dict):
        fitted["tool_choice"] = _renamed_choice(chat["tool_choice"], new_names)
    fit.adapt("tools.name")
    fit.tool_names.update({new: own for own, new in new_names.items()})
    return fitted


def name_of(tool: Json) -> str | None:
    """Of a tool, a call to it, or a choice of it."""
    for kind in _KINDS:
        if isinstance(inner := tool.get(kind), dict) and isinstance(name := inner.get("name"), str):
            return name
    return None


def _names_in(chat: Json) -> Iterator[str]:
    calls = [call for message in chat["messages"] for call in message.get("tool_calls") or ()]
    return filter(None, map(name_of, [*objects_in(chat.get("tools")), *calls]))


def _new_names(names: set[str], rules: ToolNameRules) -> dict[str, str]:
    """Short of a collision a new name depends only on the old one, so it is the same on every turn."""
    taken = set(names)
    new_names = {}
    for name in sorted(name for name in names if not _is_valid(name, rules)):
        suffix = digest(name, _DIGEST_LENGTH)
        while (new_name := _respelled(name, suffix, rules)) in taken:
            suffix = digest(suffix + name, _DIGEST_LENGTH)
        taken.add(new_name)
        new_names[name] = new_name
    return new_names


def _is_valid(name: str, rules: ToolNameRules) -> bool:
    if rules.max_length is not None and len(name) > rules.max_length:
        return False
    if rules.starts_with_letter and not _starts_with_letter(name):
        return False
    return not forbidden_characters(rules.punctuation).search(name)


def _starts_with_letter(name: str) -> bool:
    return name[:1].isascii() and name[:1].isalpha()


def _respelled(name: str, suffix: str, rules: ToolNameRules) -> str:
    forbidden = forbidden_characters(rules.punctuation)
    separator = "" if forbidden.search("_") else "_"
    readable = forbidden.sub(separator, name)
    if rules.max_length is not None:
        # The end is kept, since a tool's own name tells a model more than its server's prefix does.
        room = rules.max_length - len(f"t{separator}{suffix}")
        readable = readable[-room:]
    prefix = "" if _starts_with_letter(readable) else "t"
    return f"{prefix}{readable}{separator}{suffix}"


def _renamed(tool: Json, new_names: dict[str, str]) -> Json:
    for kind in _KINDS:
        if isinstance(inner := tool.get(kind), dict) and inner.get("name") in new_names:
            return {**tool, kind: {**inner, "name": new_names[inner["name"]]}}
    return tool


def _renamed_choice(choice: Json, new_names: dict[str, str]) -> Json:
    allowed: Any = choice.get("allowed_tools")
    if not allowed:
        return _renamed(choice, new_names)
    tools = [_renamed(tool, new_names) for tool in allowed["tools"]]
    return {**choice, "allowed_tools": {**allowed, "tools": tools}}


def _renamed_message(message: Json, new_names: dict[str, str]) -> Json:
    if calls := message.get("tool_calls"):
        renamed = {**message, "tool_calls": [_renamed(call, new_names) for call in calls]}
        if blocks := message.get("content_blocks"):  # the same turn, as Anthropic is sent it
            renamed["content_blocks"] = [_renamed_block(block, new_names) for block in blocks]
        return renamed
    if message.get("role") == "tool" and message.get("name") in new_names:
        return {**message, "name": new_names[message["name"]]}
    return message


def _renamed_block(block: Json, new_names: dict[str, str]) -> Json:
    if block["type"] == "tool_use" and block["name"] in new_names:
        return {**block, "name": new_names[block["name"]]}
    return block
