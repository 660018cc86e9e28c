"""What a tool says beside its name and its schema: its description, and `strict`."""

from ...basics.jsonio import Json
from ...protocols.fit import Fit
from .step import step_if

_CUT = "..."


@step_if(lambda rules: not rules.tools.can_be_strict or rules.tools.max_description_length is not None)
def fit_tool_definitions(chat: Json, fit: Fit) -> Json:
    if not chat.get("tools") or not fit.may_change("tools"):
        return chat
    tools = [_fitted(tool, fit) for tool in chat["tools"]]
    return chat if tools == chat["tools"] else {**chat, "tools": tools}


def _fitted(tool: Json, fit: Fit) -> Json:
    for kind in ("function", "custom"):
        if isinstance(definition := tool.get(kind), dict):
            return {**tool, kind: _with_short_description(_without_strict(definition, fit), fit)}
    return tool


def _without_strict(definition: Json, fit: Fit) -> Json:
    """A server that does not know the key refuses `strict: false` too."""
    if fit.rules.tools.can_be_strict or "strict" not in definition:
        return definition
    note = fit.adapt if definition["strict"] else fit.repair
    note("tools.strict")
    return {key: value for key, value in definition.items() if key != "strict"}


def _with_short_description(definition: Json, fit: Fit) -> Json:
    longest = fit.rules.tools.max_description_length
    description = definition.get("description")
    if longest is None or not isinstance(description, str) or len(description) <= longest:
        return definition
    fit.adapt("tools.description")
    return {**definition, "description": description[: longest - len(_CUT)] + _CUT}
