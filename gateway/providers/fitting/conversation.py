"""Fitting a chat's messages, tools and schemas."""

import weakref

from ...basics.jsonio import Json
from ...config.profiles import Rules
from ...protocols.fit import Fit
from ...protocols.wire.shapes import WRONG_SHAPE
from .call_ids import fit_call_ids
from .content import fit_content
from .forced_tools import fit_forced_tool
from .message_fields import (
    add_missing_reasoning,
    add_missing_signatures,
    fit_message_fields,
    fit_tool_fields,
    without_idle_tool_fields,
)
from .own_format import fit_output_config
from .roles import fit_prefill, fit_system_messages, fit_turn_order
from .schemas import fit_response_schema, fit_tool_schemas
from .step import Change, Step
from .tool_definitions import fit_tool_definitions
from .tool_names import fit_tool_names
from .tool_results import fit_tool_results


class _Steps:
    """Some steps in order, of which a chat goes through those that its target's rules call for."""

    def __init__(self, *steps: Step) -> None:
        self._steps = steps
        self._needed: dict[int, list[Change]] = {}  # by the id of the rules, which have no hash

    def apply(self, chat: Json, fit: Fit) -> Json:
        rules = fit.profile.rules
        changes = self._needed.get(id(rules))
        if changes is None:
            changes = self._select_for(rules)
        for change in changes:
            try:
                chat = change(chat, fit)
            except WRONG_SHAPE:  # what is malformed is for the provider, or its protocol, to judge
                continue
        return chat

    def _select_for(self, rules: Rules) -> list[Change]:
        changes = [step.change for step in self._steps if step.is_needed(rules)]
        self._needed[id(rules)] = changes
        # Each reload makes new rules. The entry goes with the old ones, before their id can be used again.
        weakref.finalize(rules, self._needed.pop, id(rules), None)
        return changes


# A step that adds, drops or recasts messages comes before those that judge their order.
_STEPS = _Steps(
    without_idle_tool_fields,
    fit_tool_names,
    fit_tool_definitions,
    fit_tool_schemas,
    fit_response_schema,
    fit_tool_fields,
    fit_message_fields,
    fit_content,
    fit_tool_results,
    fit_system_messages,
    fit_prefill,
    fit_forced_tool,
    fit_turn_order,
    fit_call_ids,
    add_missing_reasoning,
    add_missing_signatures,
)
# What a protocol's face cannot do for a request that it relays.
_STEPS_BEFORE_A_RELAY = _Steps(
    fit_tool_names,
    fit_tool_definitions,
    fit_tool_schemas,
    fit_output_config,
    fit_tool_results,
    fit_system_messages,
)


def fit_conversation(chat: Json, fit: Fit) -> Json:
    """The same object if nothing is changed. Raises `GatewayError`."""
    return _STEPS.apply(chat, fit)


def fit_before_relay(chat: Json, fit: Fit) -> Json:
    """For the chat of a request in the target's own protocol. If it changes, that cannot be relayed."""
    return _STEPS_BEFORE_A_RELAY.apply(chat, fit)
