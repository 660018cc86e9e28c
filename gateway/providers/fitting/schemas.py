"""Fitting the schemas of a chat's tools and of its `response_format`."""

from contextlib import suppress

from ...basics.jsonio import Json
from ...config.profiles.conversation import SchemaSubset
from ...protocols.fit import Fit
from ...protocols.wire.shapes import Untranslatable, without
from .schema_refs import Inliner
from .schema_subset import can_be_strict, in_subset
from .step import step_if

# These spell out what a schema left unsaid, and take away nothing that it asked for.
_HARMLESS = (
    SchemaSubset(closed_objects=True),
    SchemaSubset(needs_properties="root"),
    SchemaSubset(closed_objects=True, needs_properties="root"),
)


@step_if(lambda rules: rules.schemas.tools or rules.schemas.strict)
def fit_tool_schemas(chat: Json, fit: Fit) -> Json:
    rules = fit.rules.schemas
    if not chat.get("tools") or not fit.may_change("tools"):
        return chat
    fitter = _Fitter("tools", "parameters", rules.tools, rules.strict, fit)
    tools = [
        {**tool, "function": fitter.fit(tool["function"])} if "function" in tool else tool
        for tool in chat["tools"]
    ]
    if not fitter.has_changed:
        return chat
    return {**chat, "tools": tools}


@step_if(lambda rules: rules.schemas.response_format or rules.schemas.strict)
def fit_response_schema(chat: Json, fit: Fit) -> Json:
    rules = fit.rules.schemas
    wanted = chat.get("response_format")
    if not wanted or "json_schema" not in wanted or not fit.may_change("response_format"):
        return chat
    fitter = _Fitter("response_format", "schema", rules.response_format, rules.strict, fit)
    fitted = fitter.fit(wanted["json_schema"])
    if not fitter.has_changed:
        return chat
    return {**chat, "response_format": {**wanted, "json_schema": fitted}}


class _Fitter:
    """For the objects in one field of a request that hold a schema under `key`, beside `strict`."""

    def __init__(
        self, field: str, key: str, subset: SchemaSubset | None, strict_subset: SchemaSubset | None, fit: Fit
    ) -> None:
        self._field = field
        self._key = key
        self._subset = subset
        self._strict_subset = strict_subset
        self._inliner = Inliner(field)
        self._trial_inliner = Inliner(field)  # so that comparing uses up none of the request's allowance
        self._fit = fit
        self.has_changed = False

    def fit(self, holder: Json) -> Json:
        given = holder.get(self._key)
        if not isinstance(given, dict):
            return holder
        schema = given
        if self._subset is not None:
            schema = in_subset(schema, self._subset, self._inliner, self._field)
        if self._strict_subset is not None and holder.get("strict"):
            if can_be_strict(schema, self._strict_subset):
                schema = in_subset(schema, self._strict_subset, self._inliner, self._field)
            else:
                holder = without(holder, "strict")
                self._fit.adapt(f"{self._field}.strict")
                self.has_changed = True
        if schema == given:
            return holder
        note = self._fit.repair if self._is_harmless(given, schema) else self._fit.adapt
        note(f"{self._field}.{self._key}")
        self.has_changed = True
        return {**holder, self._key: schema}

    def _is_harmless(self, given: Json, fitted: Json) -> bool:
        for subset in _HARMLESS:
            with suppress(Untranslatable):  # it has an object that cannot be closed, and so was not
                if fitted == in_subset(given, subset, self._trial_inliner, self._field):
                    return True
        return False
