"""Fitting the answer's format in a request that stays in Responses or Messages, by a chat's rules."""

from dataclasses import replace

from ...basics.jsonio import Json
from ...protocols.fit import Fit
from ...protocols.wire.shapes import WRONG_SHAPE, without
from .json_output import asked_in_words, with_instruction
from .schemas import fit_response_schema
from .step import step_for_every_target


def own_format_in(request: Json) -> Json | None:
    match request:
        case {"text": {"format": dict(wanted)}} | {"output_config": {"format": dict(wanted)}}:
            return wanted
        case {"output_format": dict(wanted)}:  # where Messages had it while it was in beta
            return wanted
    return None


def fit_text_format(request: Json, fit: Fit) -> Json:
    """For Responses. The same object if nothing is changed. Raises `Untranslatable`."""
    text = request.get("text")
    if not isinstance(text, dict) or not isinstance(wanted := text.get("format"), dict):
        return request
    given = request.get("input") or []
    items = [{"role": "user", "content": given}] if isinstance(given, str) else given
    if not isinstance(items, list):
        return request
    view = _by_chat_names(fit, {"response_format": "text", "messages": "input"})
    if asked := asked_in_words(_as_in_chat(wanted), items, view):
        # Some servers look for the word "json" only in the input:
        # https://github.com/miracodeai/mira/pull/267
        items = [{"role": "system", "content": asked.instruction}, *items]
        return {**request, "input": items, "text": {**text, "format": {"type": asked.kind}}}
    fitted = _with_fitted_schema(wanted, view)
    return request if fitted is wanted else {**request, "text": {**text, "format": fitted}}


@step_for_every_target
def fit_output_config(chat: Json, fit: Fit) -> Json:
    """For the chat of a Messages request, which carries the format along. Raises `Untranslatable`."""
    is_beta = not (chat.get("output_config") or {}).get("format")
    wanted = chat.get("output_format") if is_beta else chat["output_config"]["format"]
    if not isinstance(wanted, dict):
        return chat
    view = _by_chat_names(fit, {"response_format": "output_format" if is_beta else "output_config"})
    fitted = None  # Messages has no format but a schema, so words take the place of all of it
    if asked := asked_in_words(_as_in_chat(wanted), chat["messages"], view):
        chat = with_instruction(chat, asked.instruction)
    elif (fitted := _with_fitted_schema(wanted, view)) is wanted:
        return chat
    if is_beta:
        return without({**chat, "output_format": fitted})
    return without({**chat, "output_config": without({**chat["output_config"], "format": fitted}) or None})


def _by_chat_names(fit: Fit, own_names: dict[str, str]) -> Fit:
    """It notes its changes in `fit`."""
    callers_own = frozenset(name for name, own in own_names.items() if not fit.may_change(own))
    return replace(fit, callers_own=callers_own)


def _as_in_chat(wanted: Json) -> Json:
    """Both protocols have beside `type` what a chat has inside `json_schema`."""
    return {"type": wanted.get("type"), "json_schema": wanted}


def _with_fitted_schema(wanted: Json, fit: Fit) -> Json:
    try:
        fitted = fit_response_schema.change({"response_format": _as_in_chat(wanted)}, fit)
    except WRONG_SHAPE:  # what is malformed is for the provider to judge
        return wanted
    holder: Json = fitted["response_format"]["json_schema"]
    return holder
