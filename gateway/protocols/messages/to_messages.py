"""A chat request for an Anthropic provider."""

from typing import Any

from ...basics.jsonio import Json
from ..fit import Fit
from ..wire.shapes import Untranslatable, listed, only, parts_of, well_formed, without
from .fit_reasoning import allowing_for_changes
from .fit_thinking import thinking_type, with_effort
from .fitting import fit_request, has_blank_stop
from .to_turns import conversation_of

_TRANSLATED = (
    *("messages", "max_tokens", "max_completion_tokens", "stop", "stream_options"),
    *("tools", "tool_choice", "parallel_tool_calls"),
    *("response_format", "reasoning_effort", "user", "safety_identifier", "metadata", "service_tier"),
)
# These leave the question as it is, so they are left out even under `adapt: never`.
_ADVICE = ("verbosity", "prompt_cache_key", "prompt_cache_options", "prompt_cache_retention")
# The next two have no counterpart. Each field stands with the one value that asks for nothing.
_HINTS: Json = {
    "frequency_penalty": 0,
    "presence_penalty": 0,
    "logit_bias": {},
    "store": False,
    **dict.fromkeys(("seed", "prediction", "extra_body")),
}
_REFUSED: Json = {
    "n": 1,
    "top_logprobs": 0,
    "logprobs": False,
    "modalities": ["text"],
    "functions": [],
    **dict.fromkeys(("audio", "function_call", "web_search_options", "moderation")),
}
_TIERS = {"auto": "auto", "default": "standard_only", "standard_only": "standard_only"}
_MOST_CACHE_MARKS = 4
_ASK_FOR_JSON = "Answer with one valid JSON object and nothing else."
_NO_FENCE = "Do not put it in a code fence."
_OPENING_FENCE = "```json"
_CLOSING_FENCE = "\n```"  # no JSON text has it, since a string cannot hold a line break


def messages_request(chat: Json, fit: Fit) -> Json:
    """Raises `GatewayError`. A field of neither protocol is passed on, for the provider to judge."""
    body = _without_what_anthropic_lacks(chat, fit) | conversation_of(chat.get("messages"), fit)
    if limits := only(chat, "max_completion_tokens", "max_tokens"):
        body["max_tokens"] = next(iter(limits.values()))
    for field, add in (
        ("stop", _add_stops),
        ("tools", _add_tools),
        ("tool_choice", _add_tool_choice),
        ("response_format", _add_format),
    ):
        with well_formed(field):
            add(body, chat)
    for field, add_fitted in (("service_tier", _add_tier), ("metadata", _add_user)):
        with well_formed(field):
            add_fitted(body, chat, fit)
    if (effort := chat.get("reasoning_effort")) is not None:
        with well_formed("reasoning_effort"):
            body = with_effort(body, effort, fit)

    body = fit_request(body, fit)
    if (chat.get("response_format") or {}).get("type") == "json_object":
        _ask_for_json(body, chat, fit)
    with well_formed("thinking"):
        body.setdefault("max_tokens", _default_limit(body, fit))
    with well_formed("messages"):
        _drop_old_cache_marks(body)
        return allowing_for_changes(body, fit)


def _without_what_anthropic_lacks(chat: Json, fit: Fit) -> Json:
    for field, harmless in _REFUSED.items():
        if chat.get(field) not in (None, harmless):
            raise Untranslatable(f"`{field}`", field)
    for field, harmless in _HINTS.items():
        if chat.get(field) not in (None, harmless):
            fit.adapt(field)
    for field in only(chat, *_ADVICE):
        fit.repair(field)
    body = without(chat, *_TRANSLATED, *_ADVICE, *_HINTS, *_REFUSED)
    temperature = body.get("temperature")
    if isinstance(temperature, int | float) and temperature > 1 and fit.may_change("temperature"):
        fit.adapt("temperature")
        body["temperature"] = 1
    return body


def _default_limit(body: Json, fit: Fit) -> int:
    limit: int = fit.profile.default_max_tokens + body.get("thinking", {}).get("budget_tokens", 0)
    return min(limit, fit.rules.token_limit.max or limit)


def _add_stops(body: Json, chat: Json) -> None:
    if stop := chat.get("stop"):
        body["stop_sequences"] = [stop] if isinstance(stop, str) else listed(stop)


def _add_tier(body: Json, chat: Json, fit: Fit) -> None:
    if (tier := chat.get("service_tier")) is None:
        return
    if tier in _TIERS or not fit.may_change("service_tier"):
        body["service_tier"] = _TIERS.get(tier, tier)
        return
    fit.adapt("service_tier")
    # Anthropic gives priority wherever it may, and has nothing cheaper than its standard.
    body["service_tier"] = "standard_only" if tier == "flex" else "auto"


def _drop_old_cache_marks(body: Json) -> None:
    """Memory replays each turn with its mark, and Anthropic takes only a few."""
    fixed = [body, *body.get("tools", ()), *parts_of(body.get("system"))]
    room = _MOST_CACHE_MARKS - sum("cache_control" in each for each in fixed)
    for turn in reversed(body["messages"]):
        for at, block in reversed([*enumerate(parts_of(turn.get("content")))]):
            if "cache_control" not in block:
                continue
            room -= 1
            if room < 0:
                turn["content"][at] = without(block, "cache_control")


def _add_tools(body: Json, chat: Json) -> None:
    for tool in listed(chat.get("tools")):
        if tool.get("type") == "custom":
            raise Untranslatable("A tool that takes free text", "tools")
        if function := tool.get("function"):
            schema = {"type": "object", **(function.get("parameters") or {"properties": {}})}
            described = {"name": function["name"], **only(function, "description"), "input_schema": schema}
            strict = {"strict": True} if function.get("strict") else {}
            tool = described | strict | without(tool, "type", "function")
        body.setdefault("tools", []).append(tool)


def _add_tool_choice(body: Json, chat: Json) -> None:
    choice: Json
    match given := chat.get("tool_choice"):
        case None | "auto" | "none":
            choice = {"type": given or "auto"}
        case "required":
            choice = {"type": "any"}
        case {"type": "function", "function": {"name": name}}:
            choice = {"type": "tool", "name": name}
        case _:
            raise Untranslatable("This `tool_choice`", "tool_choice")
    if chat.get("parallel_tool_calls") is False and given != "none":
        choice["disable_parallel_tool_use"] = True
    is_moot = "tools" not in body and given in (None, "auto", "none")
    if not is_moot and (given or len(choice) > 1):
        body["tool_choice"] = choice


def _add_format(body: Json, chat: Json) -> None:
    wanted = chat.get("response_format") or {"type": "text"}
    if wanted["type"] == "json_schema":
        schema = only(wanted["json_schema"], "description") | wanted["json_schema"]["schema"]
        _configure_output(body, format={"type": "json_schema", "schema": schema})
    elif wanted["type"] not in ("text", "json_object"):
        raise Untranslatable("This `response_format`", "response_format", "Use `json_schema`.")


def _ask_for_json(body: Json, chat: Json, fit: Fit) -> None:
    """Anthropic enforces only a schema that names every property, so any other JSON can only be asked for."""
    fit.repair("response_format")
    instruction = _ASK_FOR_JSON
    # After a fence the answer begins with a line break, at which a blank stop would end it.
    if _can_open_the_answer(body, fit) and not has_blank_stop(chat.get("stop")):
        # What the model writes between the two fences is the whole answer, with no words around it.
        body["messages"] = [*body["messages"], {"role": "assistant", "content": _OPENING_FENCE}]
        body["stop_sequences"] = [*body.get("stop_sequences", ()), _CLOSING_FENCE]
    else:
        instruction = f"{instruction} {_NO_FENCE}"
    with well_formed("messages"):
        body["system"] = [*parts_of(body.get("system")), {"type": "text", "text": instruction}]


def _can_open_the_answer(body: Json, fit: Fit) -> bool:
    """Claude up to 4.5 goes on from a prefill, but then it can neither think nor call a tool first."""
    if not (fit.rules.messages.prefill and fit.rules.thinking.control == "budget"):
        return False
    if "tools" in body or thinking_type(body) not in (None, "disabled"):
        return False
    return bool(body["messages"]) and body["messages"][-1]["role"] == "user"


def _add_user(body: Json, chat: Json, fit: Fit) -> None:
    metadata = chat.get("metadata") or {}
    if without(metadata, "user_id"):
        fit.adapt("metadata")
    if user := chat.get("safety_identifier") or chat.get("user") or metadata.get("user_id"):
        body["metadata"] = {"user_id": user}


def _configure_output(body: Json, **settings: Any) -> None:
    body["output_config"] = {**body.get("output_config", {}), **settings}
