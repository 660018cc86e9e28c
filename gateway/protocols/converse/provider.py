"""The face that a provider of Converse sees."""

import re
from dataclasses import replace

from ...basics.jsonio import Json
from ..chat.streams import as_chat_stream
from ..faces import ProviderFace
from ..fit import Fit, Profile
from ..wire.billing import Billing
from ..wire.shapes import WRONG_SHAPE
from ..wire.stream import Batches
from .answers import billing_of, chat_answer, chat_usage
from .carried import without_sealed_reasoning
from .options import without_own_options
from .request import converse_request

# A seal of another model's, or one that is bound to turns that have changed since. Or a region
# that does not know the setting for that.
_ABOUT_EARLIER_REASONING = re.compile(
    r"reasoning ?content|thinking`? blocks?|in `?redacted_thinking|thinking\.signature"
    r"|bound to a different conversation|block_binding|thinking-binding-controls|invalid beta flag",
    re.IGNORECASE,
)


class ConverseProvider(ProviderFace):
    def takes_stops_of(self, chat: Json) -> bool:
        """Many of its models refuse them, and some that take them leave the sequence in the text."""
        return False

    def request(self, chat: Json, fit: Fit) -> Json:
        return converse_request(chat, fit)

    def profile_after(self, error: Json, profile: Profile) -> Profile:
        if _ABOUT_EARLIER_REASONING.search(error["message"][:2000]):
            return replace(profile, takes_reasoning_back=False)
        return profile

    def can_stream(self, request: Json, fit: Fit) -> bool:
        return not request.get("tools") or fit.rules.converse.streams_tools

    def billing_of(self, answer: Json) -> Billing:
        return billing_of(answer)

    def usage_of(self, answer: Json) -> Json | None:
        match answer:
            case {"output": {"message": {"content": [_, *_]}}}:
                return chat_usage(answer.get("usage"))
        return None  # a model that failed before any content costs a caller nothing

    def chat_answer(self, answer: Json) -> Json:
        try:
            return chat_answer(answer)
        except WRONG_SHAPE:
            raise ValueError("its answer is not one of Converse; check its `base_url` and `kind`") from None

    def chat_stream(self, stream: Batches, *, shows_usage: bool) -> Batches:
        return as_chat_stream(stream, shows_usage=shows_usage)

    def without_own_turns(self, chat: Json) -> Json:
        return without_sealed_reasoning(chat)

    def without_own_options(self, request: Json) -> Json:
        return without_own_options(request)
