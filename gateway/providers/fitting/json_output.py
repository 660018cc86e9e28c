"""Asking for JSON in the strictest way that a target takes."""

from typing import Any, NamedTuple

from ...basics import jsonio
from ...basics.jsonio import Json, objects_in
from ...protocols.fit import Fit

_IN_WORDS = "Answer with one JSON object and nothing else."
_WITH_SCHEMA = "Answer with JSON that follows this JSON Schema, and nothing else:"


class InWords(NamedTuple):
    """What is sent in place of a `response_format` that would be refused."""

    kind: str  # the type of format that is left
    instruction: str


def fit_json_output(chat: Json, fit: Fit) -> Json:
    """The same object if nothing is changed. Raises `Untranslatable`."""
    wanted = chat.get("response_format")
    if not isinstance(wanted, dict) or not isinstance(chat.get("messages"), list):
        return chat
    asked = asked_in_words(wanted, chat["messages"], fit)
    if asked is None:
        return chat
    if asked.kind == "text":
        chat = {name: value for name, value in chat.items() if name != "response_format"}
    elif asked.kind != wanted["type"]:
        chat = {**chat, "response_format": {"type": asked.kind}}
    return with_instruction(chat, asked.instruction)


def asked_in_words(wanted: Json, messages: list[Any], fit: Fit) -> InWords | None:
    """None if the target takes the format as it is. Raises `Untranslatable`."""
    rules, kind = fit.rules.json_output, wanted.get("type")
    is_lacking = kind in ("json_schema", "json_object") and rules.best not in (kind, "json_schema")
    if is_lacking and fit.may_change("response_format"):
        fit.adapt("response_format")
        return InWords(rules.best, _in_words(wanted))
    may_mention = fit.may_change("response_format") or fit.may_change("messages")
    if kind == "json_object" and rules.needs_mention and may_mention and not _mentions_json(messages):
        fit.repair("response_format")
        return InWords(kind, _IN_WORDS)
    return None


def _in_words(wanted: Json) -> str:
    match wanted:
        case {"json_schema": {"schema": schema}}:
            return f"{_WITH_SCHEMA}\n{jsonio.dumps(schema).decode()}"
    return _IN_WORDS


def _mentions_json(messages: list[Any]) -> bool:
    for message in objects_in(messages):
        content = message.get("content")
        texts = [content, *(part.get("text") for part in objects_in(content))]
        if any(isinstance(text, str) and "json" in text.lower() for text in texts):
            return True
    return False


def with_instruction(chat: Json, instruction: str) -> Json:
    """In the opening system message, since many chat templates take only that one."""
    match chat["messages"]:
        case [{"role": "system" | "developer", "content": str(text)} as first, *rest]:
            opening = {**first, "content": f"{text}\n\n{instruction}"}
        case [{"role": "system" | "developer", "content": list(parts)} as first, *rest]:
            opening = {**first, "content": [*parts, {"type": "text", "text": instruction}]}
        case rest:
            opening = {"role": "system", "content": instruction}
    return {**chat, "messages": [opening, *rest]}
