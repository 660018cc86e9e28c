"""The face that a provider of generateContent sees."""

from dataclasses import replace

from ...basics.jsonio import Json
from ..chat.streams import as_chat_stream
from ..faces import ProviderFace
from ..fit import Fit, Profile
from ..wire.billing import Billing
from ..wire.shapes import WRONG_SHAPE
from ..wire.stream import Batches
from .answers import chat_answer, has_content
from .options import without_options
from .request import gemini_request
from .signatures import refuses_earlier_state, without_gemini_turns
from .usage import billing_of, chat_usage


class GeminiProvider(ProviderFace):
    def request(self, chat: Json, fit: Fit) -> Json:
        return gemini_request(chat, fit)

    def profile_after(self, error: Json, profile: Profile) -> Profile:
        if refuses_earlier_state(error["message"]):
            return replace(profile, takes_reasoning_back=False)
        return profile

    def billing_of(self, answer: Json) -> Billing:
        return billing_of(answer.get("usageMetadata"))

    def usage_of(self, answer: Json) -> Json | None:
        # Tokens are counted even where the model gave up before any content, and that costs a caller nothing.
        return chat_usage(answer.get("usageMetadata")) if has_content(answer) else None

    def chat_answer(self, answer: Json) -> Json:
        try:
            return chat_answer(answer)
        except WRONG_SHAPE:
            raise ValueError("its answer does not follow Gemini's protocol") from None

    def chat_stream(self, stream: Batches, *, shows_usage: bool) -> Batches:
        return as_chat_stream(stream, shows_usage=shows_usage)

    def without_own_turns(self, chat: Json) -> Json:
        return without_gemini_turns(chat)

    def without_own_options(self, request: Json) -> Json:
        return without_options(request)
