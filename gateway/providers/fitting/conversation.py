"""Fitting a chat's messages, tools and schemas."""

from collections.abc import Callable, Iterable

from ...basics.jsonio import Json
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
from .tool_definitions import fit_tool_definitions
from .tool_names import fit_tool_names
from .tool_results import fit_tool_results

# A step that adds, drops or recasts messages comes before those that judge their order.
_STEPS = (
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
_STEPS_BEFORE_A_RELAY = (
    fit_tool_names,
    fit_tool_definitions,
    fit_tool_schemas,
    fit_output_config,
    fit_tool_results,
    fit_system_messages,
)


def fit_conversation(chat: Json, fit: Fit) -> Json:
    """The same object if nothing is changed. Raises `GatewayError`."""
    return _after(_STEPS, chat, fit)


def fit_before_relay(chat: Json, fit: Fit) -> Json:
    """For the chat of a request in the target's own protocol. If it changes, that cannot be relayed."""
    return _after(_STEPS_BEFORE_A_RELAY, chat, fit)


def _after(steps: Iterable[Callable[[Json, Fit], Json]], chat: Json, fit: Fit) -> Json:
    for step in steps:
        try:
            chat = step(chat, fit)
        except WRONG_SHAPE:  # what is malformed is for the provider, or its protocol, to judge
            continue
    return chat
