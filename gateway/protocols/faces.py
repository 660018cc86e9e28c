"""The two faces of a protocol: one for its clients and one for its providers.

Chat completions are the pivot. A face translates between its protocol and chat, and knows no other.
The defaults here change nothing, so they are chat's own.
"""

import secrets
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from ..basics.jsonio import Json
from .fit import Fit, Profile
from .wire.billing import Billing, billing_in
from .wire.dialect import Dialect
from .wire.stream import Batches
from .wire.transcript import Transcript


class ClientFace:
    """How the gateway reads a protocol's requests and writes its answers."""

    # A route at which the gateway itself estimates a request's tokens.
    counting_endpoint: ClassVar[str | None] = None
    # Every answer has a usage, so a provider must be asked for one.
    always_has_usage: ClassVar[bool] = False
    # What its clients send that means nothing to a provider of another protocol.
    own_header_prefixes: ClassVar[tuple[str, ...]] = ()
    own_query_parameters: ClassVar[tuple[str, ...]] = ()
    # For a protocol whose calls cross the chain in their own shape.
    transcript: ClassVar[Transcript | None] = None

    def recognises(self, endpoint: str, headers: Mapping[str, str]) -> bool:
        """Whether a request to any route is from one of its clients, who wants errors in this shape."""
        return False

    def chat_request(self, request: Json) -> Json:
        """The request as a chat. It loses nothing: what chat has no word for is carried along."""
        return request

    def borrowed_chat(self, chat: Json) -> Json | None:
        """For a chat that uses some of this protocol's shapes: as `chat_request` gives it. Else None."""
        return None

    def plain_chat(self, chat: Json, fit: Fit) -> Json:
        """That chat without what was carried along, for a provider of another protocol."""
        return chat

    def answer(self, chat_answer: Json, request: Json) -> Json:
        """`request` is the call's body in the chain. Raises `GatewayError` if the answer cannot be put so."""
        return chat_answer

    def error(self, status: int, provider_error: Json) -> Json:
        """The error of another protocol's provider, as the chain's filters and the client should see it."""
        return provider_error

    def stream(self, chat_stream: Batches, request: Json) -> Batches:
        """Each event has the bytes that the client expects, and as `json` what the chain's filters do."""
        return chat_stream

    def stream_after_chain(self, chat_stream: Batches, request: Json, estimated_prompt: int) -> Batches:
        """`stream`, for a protocol whose calls cross the chain as chats. The estimate is in tokens."""
        return self.stream(chat_stream, request)

    def reissue(self, answer: Json, request: Json) -> Json:
        """Another call's answer, made this request's own. Both are in the chain's shape."""
        return {**answer, "id": f"chatcmpl-{secrets.token_hex(12)}"}

    def error_body(self, status: int, error: Json) -> Json | None:
        """None if OpenAI's envelope will do."""
        return None

    def reply_headers(self, request_id: str) -> dict[str, str]:
        return {}

    def model_entry(self, model: Json) -> Json:
        """One entry of the list of models."""
        return model


class ProviderFace:
    """How the gateway writes a protocol's requests and reads its answers."""

    # Its providers may have embeddings, images and the other endpoints, which are relayed as they are.
    has_other_endpoints: ClassVar[bool] = False
    # For a protocol whose calls cross the chain in their own shape: where it has each field of a chat.
    field_places: ClassVar[Mapping[str, str]] = {}

    def can_relay(self, request: Json) -> bool:
        """Whether its providers take this request from one of its own clients just as it is."""
        return True

    def own_request(self, request: Json, fit: Fit) -> Json:
        """For a request that its client wrote in this protocol. The same object if it needs no change."""
        return request

    # These three are for a protocol whose calls cross the chain in their own shape.

    def tools_as_chat(self, request: Json) -> list[Json]:
        return []

    def with_tools(self, request: Json, chat_tools: list[Json], new_names: Mapping[str, str]) -> Json:
        """The request with those tools as they were fitted, and with their new names throughout."""
        return request

    def restore_tool_names(self, answer_or_event: Json, own_names: Mapping[str, str]) -> None:
        return None

    def request(self, chat: Json, fit: Fit) -> Json:
        """Raises `GatewayError` if the protocol cannot say it."""
        return chat

    def profile_after(self, error: Json, profile: Profile) -> Profile:
        """The profile less what `error` refuses, if that is something that `request` added by itself."""
        return profile

    def takes_stops_of(self, chat: Json) -> bool:
        """If not, the gateway cuts the answer at the chat's `stop` itself."""
        return True

    def can_stream(self, request: Json, fit: Fit) -> bool:
        """If not, the answer is asked for whole, and the gateway makes a stream of it."""
        return True

    def usage_of(self, answer: Json) -> Any:
        """In chat's words, or those of Responses. The answer need not be one that can be translated."""
        return answer.get("usage")

    def billing_of(self, answer: Json) -> Billing:
        return billing_in(answer)

    def has_failed(self, answer: Json) -> bool:
        """Whether the body of a 200 says, in this protocol's own way, that there is no answer."""
        return False

    def chat_answer(self, answer: Json) -> Json:
        """Raises `ValueError` if it is no answer in this protocol."""
        return answer

    def chat_stream(self, stream: Batches, *, shows_usage: bool) -> Batches:
        """`stream` has been read by the protocol's dialect."""
        return stream

    def is_own_body(self, body: Json) -> bool:
        """Whether an answer or an error is in this protocol, and not from some proxy on the way."""
        return True

    def without_own_options(self, request: Json) -> Json:
        """A request for another protocol's provider. Raises `GatewayError` if one must not be left out."""
        return request

    def without_own_turns(self, chat: Json) -> Json:
        """A chat for another protocol's provider, without what this one's earlier answers left in it."""
        return chat


@dataclass(frozen=True, slots=True)
class Protocol:
    name: str
    endpoint: str
    dialect: type[Dialect]
    client: ClientFace
    provider: ProviderFace
    streaming_endpoint: str | None = None  # for a protocol that asks for a stream by its address
