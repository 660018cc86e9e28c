"""Fitting the fields of a request that stays in its own protocol, by rules that use a chat's names."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ...basics.jsonio import Json
from ...protocols.faces import ProviderFace
from ...protocols.fit import Fit
from .conversation import fit_before_relay
from .fields import fit_fields
from .own_format import fit_text_format, own_format_in

Places = Mapping[str, str]  # by a field's name in a chat, where it is in the request: `reasoning.effort`


def fit_own_fields(request: Json, fit: Fit, places: Places) -> Json:
    """The same object if nothing is changed. Raises `Untranslatable`."""
    request = fit_text_format(request, fit)
    if not fit.rules.fields and fit.rules.token_limit.max is None:
        return request
    given = _placed_fields(request, places)
    own = frozenset(name for name, place in places.items() if not fit.may_change(place.partition(".")[0]))
    view = replace(fit, callers_own=own, adapted=[])
    fitted = fit_fields(given, view)
    for name in view.adapted:
        fit.repair(places[name])
        request = _with_value(request, places[name], fitted.get(name))
    renamed = {name: value for name, value in fitted.items() if name not in places}
    return {**request, **renamed} if renamed else request


def fit_own_tools(request: Json, fit: Fit, face: ProviderFace) -> Json:
    """The same object if nothing is changed. Raises `GatewayError`."""
    if not fit.may_change("tools") or not (tools := face.tools_as_chat(request)):
        return request
    fitted = fit_before_relay({"tools": tools, "messages": []}, fit)["tools"]
    if fitted is tools:
        return request
    return face.with_tools(request, fitted, {own: new for new, own in fit.tool_names.items()})


def in_chat_names(request: Json, places: Places) -> Json:
    """The fields that a refusal may be about."""
    fields = _placed_fields(request, places)
    if wanted := own_format_in(request):
        fields["response_format"] = wanted
    return fields


def _placed_fields(request: Json, places: Places) -> Json:
    found = {name: _value_at(request, place) for name, place in places.items()}
    return {name: value for name, value in found.items() if value is not None}


def _value_at(request: Json, place: str) -> Any:
    outer, _, inner = place.partition(".")
    value = request.get(outer)
    if not inner:
        return value
    return value.get(inner) if isinstance(value, dict) else None


def _with_value(fields: Json, place: str, value: Any) -> Json:
    """None removes it, and an object that is left empty too."""
    outer, _, inner = place.partition(".")
    if inner:
        holder = fields.get(outer)
        value = _with_value(holder if isinstance(holder, dict) else {}, inner, value) or None
    if value is None:
        return {name: each for name, each in fields.items() if name != outer}
    return {**fields, outer: value}
