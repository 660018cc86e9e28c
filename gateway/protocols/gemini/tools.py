"""A chat's tools, and its choice among them."""

from typing import Any

from ...basics.errors import quoted
from ...basics.jsonio import Json
from ..fit import Fit
from ..wire.shapes import Untranslatable, listed, only, well_formed

_MODES = {"auto": "AUTO", "none": "NONE", "required": "ANY"}


def tool_fields(chat: Json, fit: Fit) -> Json:
    """`tools` and `toolConfig`, where they are needed. Raises `GatewayError`."""
    with well_formed("tools"):
        declarations = [_declaration(tool, fit) for tool in listed(chat.get("tools"))]
    choice = chat.get("tool_choice")
    with well_formed("tool_choice"):
        config = _calling_config(choice)
    if not declarations:
        if config.get("mode") == "ANY":
            raise Untranslatable("A `tool_choice` among no tools", "tool_choice")
        return {}
    if chat.get("parallel_tool_calls") is False and choice != "none":
        fit.adapt("parallel_tool_calls")
    fields: Json = {"tools": [{"functionDeclarations": declarations}]}
    if config:
        fields["toolConfig"] = {"functionCallingConfig": config}
    return fields


def forces_a_call(body: Json) -> bool:
    return "toolConfig" in body and body["toolConfig"]["functionCallingConfig"]["mode"] == "ANY"


def _declaration(tool: Json, fit: Fit) -> Json:
    if tool.get("type") not in ("function", None):
        raise Untranslatable(f"A tool of the type {quoted(str(tool['type']))}", "tools")
    function = tool["function"]
    if function.get("strict"):
        fit.adapt("tools.strict")
    declaration = {"name": function["name"], **only(function, "description")}
    if parameters := function.get("parameters"):
        declaration["parametersJsonSchema"] = {"type": "object", **parameters}
    return declaration


def _calling_config(choice: Any) -> Json:
    match choice:
        case None:
            return {}
        case "auto" | "none" | "required":
            return {"mode": _MODES[choice]}
        case {"type": "function", "function": {"name": str(name)}}:
            return {"mode": "ANY", "allowedFunctionNames": [name]}
        case {"type": "allowed_tools", "allowed_tools": {"tools": list(tools)} as allowed}:
            names = [tool["function"]["name"] for tool in tools]
            if not names:  # to Gemini, an empty list allows them all
                return {"mode": "NONE"}
            mode = "ANY" if allowed.get("mode") == "required" else "VALIDATED"  # AUTO takes no names
            return {"mode": mode, "allowedFunctionNames": names}
    raise Untranslatable("This `tool_choice`", "tool_choice")
