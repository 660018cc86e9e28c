"""Splitting a call into the texts that may be reworded and all the rest, which must match exactly."""

import hashlib
import re
from typing import Any, NamedTuple

from gateway import Call, dump_json

from .meaning import asks_about_wording, normalise

HARMLESS_FIELDS = frozenset(
    ("stream", "stream_options", "user", "safety_identifier", "metadata", "prompt_cache_key")
)
MAX_TEXT = 8000  # a longer one is compared byte for byte
_MOST_NORMALISED = 2000  # as this is done on the event loop
_SEVERAL_WORDS = re.compile(r"\S \S{1,40} \S|[\u3400-\u9fff]{5}")
_TOOL_FIELDS = ("tools", "functions", "tool_choice", "web_search_options")


class Question(NamedTuple):
    key: str  # equal for the same question
    context: str  # equal where only the texts differ
    texts: list[str]  # empty if no other wording can stand in


def question_in(call: Call, scope: str) -> Question | None:
    messages = call.body.get("messages")
    if not isinstance(messages, list) or not all(isinstance(message, dict) for message in messages):
        return None
    texts: list[str] = []
    if not _is_about_wording(call, messages):
        texts, messages = _take_properties(call, messages) or _take_last_text(call, messages)
    fields = {key: value for key, value in call.body.items() if key not in HARMLESS_FIELDS}
    fields["messages"] = [sorted(message.items()) for message in messages]
    features = sorted(
        item for item in call.headers.items() if item[0].endswith(("-beta", "anthropic-version"))
    )
    template = call.template and (call.template.id, call.template.version)
    targets = [str(target) for target in call.targets()]
    context = _digest([_owner(call, scope), targets, call.query, features, template, sorted(fields.items())])
    key = _digest([context, [normalise(text) if len(text) <= _MOST_NORMALISED else text for text in texts]])
    uses_tools = any(call.body.get(field) for field in _TOOL_FIELDS) or any(map(_is_tool_message, messages))
    return Question(key, context, [] if uses_tools else texts)


def _owner(call: Call, scope: str) -> list[str]:
    if call.caller is None or scope == "global":
        return []
    return ["group", call.caller.group] if scope == "flag" and call.caller.group else ["id", call.caller.id]


def _is_about_wording(call: Call, messages: list[Any]) -> bool:
    """Under "translate this" or "fix the grammar", every character of the text counts."""
    asked_at = None if call.template else len(messages) - 1 - call.framing[1]
    earlier = [each for at, each in enumerate(messages) if at != asked_at and each.get("role") != "assistant"]
    return any(
        asks_about_wording(text[:MAX_TEXT])
        for message in earlier[:4] + earlier[4:][-4:]
        for text in _texts(message)
    )


def _texts(message: dict[str, Any]) -> list[str]:
    content = message.get("content")
    found = (
        [part.get("text") for part in content if isinstance(part, dict)]
        if isinstance(content, list)
        else [content]
    )
    return [text for text in found[:8] if isinstance(text, str)]


def _take_properties(call: Call, messages: list[Any]) -> tuple[list[str], list[Any]] | None:
    """The template's wordy properties, and the messages with a mark wherever one of them stands.

    The rest of the prompt stays, so an edit to the template changes the context even within a version.
    """
    if call.template is None or call.template.has_own_messages:
        return None
    prompt = "\n".join(text for message in messages for text in _texts(message))
    wordy = {
        name: value for name, value in sorted(call.template.properties.items()) if _is_prose(value, prompt)
    }
    longest_first = sorted(wordy, key=lambda name: -len(wordy[name]))[:8]
    marked = []
    for message in messages:
        if message.get("role") != "assistant":
            message = {
                **message,
                "content": _with_marks(message.get("content"), [(n, wordy[n]) for n in longest_first]),
            }
        marked.append(message)
    texts = [wordy[name] for name in wordy if name in longest_first]
    return (texts, marked) if sum(map(len, texts)) <= MAX_TEXT else ([], messages)


def _is_prose(value: Any, prompt: str) -> bool:
    """Several words, which the template does not put in quotation marks or code."""
    if not isinstance(value, str) or len(value) > MAX_TEXT or not _SEVERAL_WORDS.search(value):
        return False
    return not any(mark + value in prompt for mark in ("'", '"', "`", "“", "«", "=", "```\n"))


def _with_marks(content: Any, values: list[tuple[str, str]]) -> Any:
    if isinstance(content, list):
        return [
            {**part, "text": _with_marks(part.get("text"), values)} if isinstance(part, dict) else part
            for part in content
        ]
    pieces: list[Any] = [content]
    for name, value in values:
        pieces = [part for piece in pieces for part in _marked(piece, value, name)]
    return {"pieces": pieces}


def _marked(piece: Any, value: str, name: str) -> list[Any]:
    if not isinstance(piece, str):
        return [piece]
    return [part for between in piece.split(value) for part in ([name], between)][1:]


def _take_last_text(call: Call, messages: list[Any]) -> tuple[list[str], list[Any]]:
    at = len(messages) - 1 - call.framing[1]
    if at < 0 or messages[at].get("role") != "user":
        return [], messages
    content = messages[at].get("content")
    parts = [{"type": "text", "text": content}] if isinstance(content, str) else content
    parts = parts if isinstance(parts, list) else []
    spoken = [
        n for n, part in enumerate(parts) if isinstance(part, dict) and isinstance(part.get("text"), str)
    ]
    if len(spoken) != 1 or len(text := parts[spoken[0]]["text"]) > MAX_TEXT:
        return [], messages
    rest = [{**part, "text": None} if n in spoken else part for n, part in enumerate(parts)]
    return [text], [*messages[:at], {**messages[at], "content": rest}, *messages[at + 1 :]]


def _is_tool_message(message: dict[str, Any]) -> bool:
    return message.get("role") in ("tool", "function") or bool(
        message.get("tool_calls") or message.get("function_call")
    )


def _digest(value: Any) -> str:
    return hashlib.sha256(dump_json(value)).hexdigest()[:32]
