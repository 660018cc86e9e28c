"""Fitting a request that is in Messages already, whether its caller or the gateway wrote it."""

import hashlib
import re
from typing import Any

from ...basics.errors import GatewayError
from ...basics.jsonio import Json
from ..fit import Fit
from ..wire.shapes import Untranslatable, well_formed, without
from .fit_reasoning import fit_earlier_thinking
from .fit_thinking import fit_sampling_beside_thinking, fit_thinking, forces_a_tool
from .fit_turns import fit_prefill, with_valid_ids, without_blanks

_LONGEST_USER_ID = 256
_PHONE_NUMBER = re.compile(r"\+[\d ().-]{7,20}|\(?\d{3}\)?[ .-]\d{3}[ .-]\d{4}")


def fit_request(body: Json, fit: Fit) -> Json:
    """The same object if nothing is changed. Raises `GatewayError`."""
    with well_formed("metadata"):
        body = _with_opaque_user(body, fit)
    with well_formed("stop"):
        body = _without_blank_stops(body, fit)
    with well_formed("thinking"):
        body = fit_thinking(body, fit)
    with well_formed("messages"):
        body = fit_earlier_thinking(body, fit)
        body = without_blanks(body, fit)
        body = fit_prefill(body, fit)
    with well_formed("top_p"):
        return fit_sampling_beside_thinking(body, fit)


def fit_own_request(request: Json, fit: Fit) -> Json:
    """What is malformed goes as it is, for Anthropic to judge."""
    try:
        with well_formed("messages"):
            return fit_request(_unforced(with_valid_ids(request, fit), fit), fit)
    except Untranslatable:
        raise
    except GatewayError:
        fit.adapted.clear()
        return request


def has_blank_stop(stop: Any) -> bool:
    """Anthropic refuses a sequence that is only white space, such as a line break."""
    sequences = stop if isinstance(stop, list) else [stop]
    return any(isinstance(sequence, str) and not sequence.strip() for sequence in sequences)


def _without_blank_stops(body: Json, fit: Fit) -> Json:
    """It is a repair, since the gateway cuts the answer at them itself."""
    if not has_blank_stop(body.get("stop_sequences")) or not fit.may_change("stop"):
        return body
    fit.repair("stop")
    kept = [sequence for sequence in body["stop_sequences"] if sequence.strip()]
    return {**body, "stop_sequences": kept} if kept else without(body, "stop_sequences")


def _unforced(body: Json, fit: Fit) -> Json:
    """A model that cannot be made to call a tool is asked to, after all that its thinking is bound to."""
    if fit.rules.tools.can_be_forced or not forces_a_tool(body) or not fit.may_change("tool_choice"):
        return body
    fit.adapt("tool_choice")
    choice = body["tool_choice"]
    tool = f"the tool `{choice['name']}`" if choice["type"] == "tool" else "one of the tools"
    request = {"role": "user", "content": f"Answer by calling {tool}, and not with text alone."}
    unforced = {**without(choice, "name"), "type": "auto"}
    return {**body, "tool_choice": unforced, "messages": [*body["messages"], request]}


def _with_opaque_user(body: Json, fit: Fit) -> Json:
    """Anthropic refuses an id that is long, or that looks like a way to reach the person.

    https://github.com/BerriAI/litellm/pull/10102
    """
    user = (body.get("metadata") or {}).get("user_id")
    if not isinstance(user, str) or not fit.may_change("metadata"):
        return body
    if len(user) <= _LONGEST_USER_ID and "@" not in user and not _PHONE_NUMBER.fullmatch(user):
        return body
    fit.repair("user")
    digest = hashlib.sha256(user.encode(errors="replace")).hexdigest()
    return {**body, "metadata": {**body["metadata"], "user_id": digest}}
