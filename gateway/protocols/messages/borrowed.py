"""A chat request that borrows Anthropic's shapes for its tools, as Cursor sends for Claude's models."""

from typing import Any

from ...basics.jsonio import Json
from ..wire.shapes import listed, well_formed
from .to_chat import chat_messages, chat_tool, chat_tool_choice, check_signatures

_CHOICES = ("auto", "any", "required", "none", "tool")
_BLOCKS = ("tool_use", "tool_result")


def borrows_shapes(chat: Json) -> bool:
    """Every chat is asked this, so it is cheap, and it takes any JSON."""
    if "tool_choice" in chat and _is_borrowed_choice(chat["tool_choice"]):
        return True
    tools = chat.get("tools")
    if isinstance(tools, list) and any(map(_is_borrowed_tool, tools)):
        return True
    messages = chat.get("messages")
    for message in messages if isinstance(messages, list) else ():
        content = message.get("content") if type(message) is dict else None
        if type(content) is list and _has_block(content, _BLOCKS):
            return True
    return False


def in_chat_shapes(chat: Json) -> Json:
    """What is in chat's own shapes already stays as it is. Raises `GatewayError`."""
    check_signatures(chat)
    body = dict(chat)
    messages = []
    if system := body.pop("system", None):
        messages.append({"role": "system", "content": system})
    with well_formed("messages"):
        for message in listed(chat.get("messages")):
            messages += _messages_for(message)
    if messages:
        body["messages"] = messages
    with well_formed("tools"):
        if tools := listed(chat.get("tools")):
            body["tools"] = [chat_tool(tool) if _is_borrowed_tool(tool) else tool for tool in tools]
    with well_formed("tool_choice"):
        if _is_borrowed_choice(chat.get("tool_choice")):
            body |= chat_tool_choice(chat["tool_choice"])
    if stop := body.pop("stop_sequences", None):
        body.setdefault("stop", stop)
    return body


def _messages_for(message: Json) -> list[Json]:
    content = message.get("content")
    is_borrowed = (
        isinstance(content, list)
        and not message.get("tool_calls")
        and _has_block(content, (*_BLOCKS, "image", "document", "thinking", "redacted_thinking"))
    )
    return chat_messages(message) if is_borrowed else [message]


def _has_block(content: list[Any], kinds: tuple[str, ...]) -> bool:
    return any(isinstance(block, dict) and block.get("type") in kinds for block in content)


def _is_borrowed_tool(tool: Any) -> bool:
    return isinstance(tool, dict) and "input_schema" in tool and "function" not in tool


def _is_borrowed_choice(choice: Any) -> bool:
    return isinstance(choice, dict) and choice.get("type") in _CHOICES
