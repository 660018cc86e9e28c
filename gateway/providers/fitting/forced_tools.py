"""Asking in words for a tool call, where a target cannot be made to give one."""

from typing import Any

from ...basics.jsonio import Json
from ...protocols.fit import Fit
from .step import step_if
from .tool_names import name_of


@step_if(lambda rules: not rules.tools.can_be_forced)
def fit_forced_tool(chat: Json, fit: Fit) -> Json:
    if not fit.may_change("tool_choice"):
        return chat
    choice: Any = chat.get("tool_choice")
    unforced: str | Json = "auto"
    if choice == "required":
        instruction = "Answer by calling one of the tools, and not with text alone."
    elif not isinstance(choice, dict):
        return chat
    elif name := name_of(choice):
        instruction = f"Answer by calling the tool `{name}`, and not with text alone."
    elif choice["allowed_tools"]["mode"] == "required":
        instruction = "Answer by calling one of the tools, and not with text alone."
        unforced = {**choice, "allowed_tools": {**choice["allowed_tools"], "mode": "auto"}}
    else:
        return chat
    messages = _with_instruction(chat["messages"], instruction)
    fit.adapt("tool_choice")
    return {**chat, "tool_choice": unforced, "messages": messages}


def _with_instruction(messages: list[Json], instruction: str) -> list[Json]:
    """It goes last, where a model heeds it most and the prompt cache of all before it holds."""
    earlier, last = messages[:-1], messages[-1]
    if last["role"] != "user":
        return [*messages, {"role": "user", "content": instruction}]
    content = last["content"]
    if isinstance(content, str):
        return [*earlier, {**last, "content": f"{content}\n\n{instruction}"}]
    return [*earlier, {**last, "content": [*content, {"type": "text", "text": instruction}]}]
