"""The face that a provider of Responses sees."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import ClassVar

from ...basics.jsonio import Json
from ..faces import ProviderFace
from ..fit import Fit, Profile
from ..wire.shapes import WRONG_SHAPE
from ..wire.stream import Batches
from . import relayed_tools
from .call_ids import with_short_call_ids
from .carried import without_carried_reasoning
from .own_items import without_own_items
from .provider_answer import as_chat_stream, chat_answer
from .provider_request import responses_request
from .refused_reasoning import without_refused_reasoning

# Reasoning is sealed for one account and family of models, and a conversation may move between them.
# OpenAI also refuses the ids that other vendors give their items.
_ABOUT_REASONING_ITEMS = re.compile(
    r"encrypted.content|\brs_|of type 'reasoning'|reasoning item|expected an id that begins with",
    re.IGNORECASE,
)
# OpenAI gives summaries only to organizations that it has verified.
_ABOUT_SUMMARIES = re.compile(r"reasoning.summar", re.IGNORECASE)
_NAMED_AS_IN_CHAT = (
    *("temperature", "top_p", "top_logprobs", "tools", "parallel_tool_calls", "service_tier", "metadata"),
    *("user", "safety_identifier", "prompt_cache_key", "prompt_cache_retention", "prompt_cache_options"),
)


class ResponsesProvider(ProviderFace):
    has_other_endpoints = True
    field_places: ClassVar[Mapping[str, str]] = {
        "max_tokens": "max_output_tokens",
        "reasoning_effort": "reasoning.effort",
        "verbosity": "text.verbosity",
        **{name: name for name in _NAMED_AS_IN_CHAT},
    }

    def takes_stops_of(self, chat: Json) -> bool:
        return False

    def own_request(self, request: Json, fit: Fit) -> Json:
        request = with_short_call_ids(without_own_items(request), fit)
        return without_refused_reasoning(relayed_tools.with_every_result(request, fit), fit)

    def tools_as_chat(self, request: Json) -> list[Json]:
        return relayed_tools.tools_as_chat(request)

    def with_tools(self, request: Json, chat_tools: list[Json], new_names: Mapping[str, str]) -> Json:
        return relayed_tools.with_tools(request, chat_tools, new_names)

    def restore_tool_names(self, answer_or_event: Json, own_names: Mapping[str, str]) -> None:
        relayed_tools.restore_tool_names(answer_or_event, own_names)

    def request(self, chat: Json, fit: Fit) -> Json:
        return responses_request(chat, fit)

    def profile_after(self, error: Json, profile: Profile) -> Profile:
        said = f"{error['code']} {error['param']} {error['message']}"
        if _ABOUT_SUMMARIES.search(said):
            return replace(profile, gives_reasoning_summaries=False)
        if _ABOUT_REASONING_ITEMS.search(said):
            return replace(profile, takes_reasoning_back=False)
        return profile

    def has_failed(self, answer: Json) -> bool:
        return answer.get("status") == "failed"

    def chat_answer(self, answer: Json) -> Json:
        try:
            return chat_answer(answer)
        except WRONG_SHAPE:
            raise ValueError("its answer is not a response; check its `base_url` and `protocols`") from None

    def chat_stream(self, stream: Batches, *, shows_usage: bool) -> Batches:
        return as_chat_stream(stream, shows_usage=shows_usage)

    def without_own_turns(self, chat: Json) -> Json:
        return without_carried_reasoning(chat)
