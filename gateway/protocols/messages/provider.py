"""The face that a provider of Messages sees."""

from dataclasses import replace

from ...basics.jsonio import Json
from ..chat.streams import as_chat_stream
from ..faces import ProviderFace
from ..fit import Fit, Profile
from ..wire.billing import Billing
from ..wire.shapes import WRONG_SHAPE
from ..wire.stream import Batches
from .answers import chat_answer
from .billing import billing_of
from .fit_reasoning import refuses_earlier_thinking
from .fitting import fit_own_request, has_blank_stop
from .plain_messages import without_anthropic_turns
from .to_chat import has_foreign_parts
from .to_messages import messages_request


class MessagesProvider(ProviderFace):
    def can_relay(self, request: Json) -> bool:
        return "max_tokens" in request and not has_foreign_parts(request)

    def takes_stops_of(self, chat: Json) -> bool:
        return not has_blank_stop(chat.get("stop"))

    def own_request(self, request: Json, fit: Fit) -> Json:
        return fit_own_request(request, fit)

    def request(self, chat: Json, fit: Fit) -> Json:
        return messages_request(chat, fit)

    def profile_after(self, error: Json, profile: Profile) -> Profile:
        return replace(profile, takes_reasoning_back=False) if refuses_earlier_thinking(error) else profile

    def chat_answer(self, answer: Json) -> Json:
        try:
            return chat_answer(answer)
        except WRONG_SHAPE:
            raise ValueError("its answer is not a message; check its `base_url` and `kind`") from None

    def billing_of(self, answer: Json) -> Billing:
        return billing_of(answer.get("usage"))

    def chat_stream(self, stream: Batches, *, shows_usage: bool) -> Batches:
        return as_chat_stream(stream, shows_usage=shows_usage)

    def is_own_body(self, body: Json) -> bool:
        return body.get("type") in ("message", "error")

    def without_own_turns(self, chat: Json) -> Json:
        return without_anthropic_turns(chat)
