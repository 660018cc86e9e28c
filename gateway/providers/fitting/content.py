"""Content that a target refuses: blank, null, or a list where it takes only a text."""

from typing import Any

from ...basics.jsonio import Json
from ...config.profiles import Rules
from ...config.profiles.conversation import MessageRules
from ...protocols.fit import Fit
from ...protocols.wire.shapes import parts_of
from .glance import are_plain_texts
from .step import step_if

_IN_PLACE_OF_CONTENT = ("tool_calls", "function_call", "audio", "content_blocks")
_IN_PLACE_OF_NOTHING = {"user": "(empty)", "tool": "(no output)"}


def _restricts_content(rules: Rules) -> bool:
    messages = rules.messages
    return not (messages.empty_content and messages.text_parts and messages.null_content == "anywhere")


@step_if(_restricts_content)
def fit_content(chat: Json, fit: Fit) -> Json:
    rules = fit.rules.messages
    if not fit.may_change("messages"):
        return chat
    if rules.empty_content and are_plain_texts(chat["messages"]):
        return chat
    messages = [fitted for message in chat["messages"] if (fitted := _fitted(message, rules)) is not None]
    return with_messages(chat, messages or chat["messages"], "messages.content", fit)


def with_messages(chat: Json, messages: list[Json], name: str, fit: Fit) -> Json:
    """Notes the change under `name`. The same object if there is none."""
    if messages == chat["messages"]:
        return chat
    fit.adapt(name)
    return {**chat, "messages": messages}


def joined(contents: list[Any]) -> str | list[Json]:
    """One text, unless a part is more than its text."""
    parts = [part for content in contents for part in parts_of(content)]
    if all(part["type"] == "text" and len(part) == 2 for part in parts):
        return "\n\n".join(part["text"] for part in parts)
    return parts


def _fitted(message: Json, rules: MessageRules) -> Json | None:
    """None for a message that says nothing and can be left out."""
    content = given = message.get("content")
    if isinstance(content, list) and not rules.empty_content:
        content = [part for part in content if part["type"] != "text" or not _is_blank(part["text"])]
    if isinstance(content, list) and not rules.text_parts and all(part["type"] == "text" for part in content):
        content = "\n\n".join(part["text"] for part in content)

    needs_no_content = any(map(message.get, _IN_PLACE_OF_CONTENT))
    if needs_no_content:
        if not rules.empty_content and _is_blank(content):
            content = None
    elif not rules.empty_content and _is_blank(content):
        content = _IN_PLACE_OF_NOTHING.get(message["role"])
        if content is None:
            return None
    takes_null = rules.null_content == "anywhere" or (rules.null_content != "never" and needs_no_content)
    if content is None and not takes_null:
        content = ""
    return message if content == given else {**message, "content": content}


def _is_blank(content: Any) -> bool:
    return not content or (isinstance(content, str) and content.isspace())
