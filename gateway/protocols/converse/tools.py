"""Tools and the choice among them, and the ways of holding an answer to a schema."""

from ...basics import jsonio
from ...basics.jsonio import Json
from ..fit import Fit
from ..wire.shapes import Untranslatable, listed, only
from .answers import ANSWER_TOOL
from .cache_points import cache_points_for
from .families import Family
from .options import add_model_fields

_ASK_FOR_JSON = "Answer with one valid JSON object and nothing else. Do not put it in a code fence."
_ASK_FOR_SCHEMA = "Answer with JSON that follows this schema, with nothing else and no code fence:"
_ABOUT_ANSWER_TOOL = "Give your final answer by calling this tool."


def add_tools(body: Json, chat: Json, family: Family, fit: Fit) -> None:
    tools = listed(chat.get("tools"))
    specs = [block for tool in tools for block in (_spec(tool), *cache_points_for(tool))]
    if not specs:
        if chat.get("tool_choice") not in (None, "auto", "none"):
            raise Untranslatable("A `tool_choice` among no tools", "tool_choice")
        return
    if chat.get("parallel_tool_calls") is False:
        fit.adapt("parallel_tool_calls")
    body["toolConfig"] = {"tools": specs}
    match chat.get("tool_choice"):
        case None | "auto":
            pass
        case "none":
            _forbid_calls(body, family, fit)
        case "required":
            body["toolConfig"]["toolChoice"] = {"any": {}}
        case {"type": "function", "function": {"name": name}} if family.can_name_a_tool:
            body["toolConfig"]["toolChoice"] = {"tool": {"name": name}}
        case {"type": "function", "function": {"name": name}}:
            body["toolConfig"] = {"tools": _among(specs, {name}), "toolChoice": {"any": {}}}
        case {"type": "allowed_tools", "allowed_tools": {"tools": allowed} as choice}:
            names = {tool["function"]["name"] for tool in allowed}
            body["toolConfig"] = {"tools": _among(specs, names)}
            _tell_of_withheld(body, [name for name in _names_in(specs) if name not in names])
            if choice.get("mode") == "required":
                body["toolConfig"]["toolChoice"] = {"any": {}}
        case _:
            raise Untranslatable("This `tool_choice`", "tool_choice")


def _spec(tool: Json) -> Json:
    if tool.get("type") not in ("function", None):
        raise Untranslatable("A tool that is not a function", "tools")
    function = tool["function"]
    if function["name"] == ANSWER_TOOL:
        raise Untranslatable(f"A tool named `{ANSWER_TOOL}`", "tools", "The gateway uses that name.")
    schema = {"type": "object", **(function.get("parameters") or {"properties": {}})}
    spec = {"name": function["name"], "inputSchema": {"json": schema}}
    if function.get("description"):
        spec["description"] = function["description"]
    if function.get("strict"):
        spec["strict"] = True
    return {"toolSpec": spec}


def _among(specs: list[Json], names: set[str]) -> list[Json]:
    if chosen := [spec for spec in specs if spec.get("toolSpec", {}).get("name") in names]:
        return chosen
    raise Untranslatable("A `tool_choice` that names none of the tools", "tool_choice")


def _forbid_calls(body: Json, family: Family, fit: Fit) -> None:
    """Converse has no `none`. Claude takes its own, and other models are only told of the tools."""
    if family.vendor == "claude":
        add_model_fields(body, tool_choice={"type": "none"})
        return
    fit.repair("tool_choice")
    _tell_of_withheld(body, _names_in(body.pop("toolConfig")["tools"]))


def _names_in(specs: list[Json]) -> list[str]:
    return [spec["toolSpec"]["name"] for spec in specs if "toolSpec" in spec]


def _tell_of_withheld(body: Json, names: list[str]) -> None:
    """The prompt or the history may speak of them, and the model should not try to call one in words."""
    if names:
        _instruct(body, f"These tools cannot be called in this turn: {', '.join(names)}.")


def add_format(body: Json, chat: Json, family: Family, fit: Fit) -> None:
    """After the tools."""
    wanted = chat.get("response_format") or {"type": "text"}
    if wanted["type"] == "json_object":
        fit.repair("response_format")
        _instruct(body, _ASK_FOR_JSON)
    elif wanted["type"] == "json_schema":
        _add_schema(body, chat, family, fit)
    elif wanted["type"] != "text":
        raise Untranslatable("This `response_format`", "response_format", "Use `json_schema`.")


def _add_schema(body: Json, chat: Json, family: Family, fit: Fit) -> None:
    described = chat["response_format"]["json_schema"]
    schema = described.get("schema") or {"type": "object"}
    text = jsonio.dumps(schema).decode()
    if family.has_json_schema:
        structure = {"jsonSchema": {"schema": text, **only(described, "name", "description")}}
        body["outputConfig"] = {"textFormat": {"type": "json_schema", "structure": structure}}
    elif schema.get("type") == "object" and _can_force_an_answer(chat, family, fit):
        description = " ".join([_ABOUT_ANSWER_TOOL, *only(described, "description").values()])
        spec = {"name": ANSWER_TOOL, "description": description, "inputSchema": {"json": schema}}
        config = body.setdefault("toolConfig", {"tools": []})
        config["toolChoice"] = {"any": {}} if config["tools"] else {"tool": {"name": ANSWER_TOOL}}
        config["tools"].append({"toolSpec": spec})
    elif "toolChoice" not in body.get("toolConfig", {}):  # a forced call has no text to shape
        fit.adapt("response_format")
        _instruct(body, f"{_ASK_FOR_SCHEMA}\n{text}")


def _can_force_an_answer(chat: Json, family: Family, fit: Fit) -> bool:
    if family.vendor is None or not fit.rules.tools.can_be_forced:
        return False
    may_think = chat.get("reasoning_effort") not in (None, "none") or chat.get("thinking")
    return chat.get("tool_choice") in (None, "auto") and not (family.vendor == "claude" and may_think)


def _instruct(body: Json, text: str) -> None:
    body.setdefault("system", []).append({"text": text})
