"""The face that Anthropic's clients see."""

import secrets
import time
from collections.abc import Mapping

from ...basics.errors import GatewayError
from ...basics.jsonio import Json
from ..faces import ClientFace
from ..fit import Fit
from ..wire.shapes import WRONG_SHAPE
from ..wire.stream import Batches
from .answers import messages_answer, unreadable
from .borrowed import borrows_shapes, in_chat_shapes
from .errors import error_body
from .plain_chat import plain_request
from .to_chat import chat_request
from .writing import as_messages_stream


class MessagesClient(ClientFace):
    counting_endpoint = "messages/count_tokens"
    always_has_usage = True
    own_header_prefixes = ("anthropic-",)
    own_query_parameters = ("beta",)

    def recognises(self, endpoint: str, headers: Mapping[str, str]) -> bool:
        if endpoint.partition("/")[0] == "messages":
            return True
        return "anthropic-version" in headers

    def chat_request(self, request: Json) -> Json:
        return chat_request(request)

    def borrowed_chat(self, chat: Json) -> Json | None:
        return in_chat_shapes(chat) if borrows_shapes(chat) else None

    def plain_chat(self, chat: Json, fit: Fit) -> Json:
        return plain_request(chat, fit)

    def answer(self, chat_answer: Json, request: Json) -> Json:
        try:
            return messages_answer(chat_answer, request)
        except (*WRONG_SHAPE, ValueError) as fault:
            raise GatewayError(
                502, unreadable(fault), code="upstream_invalid_reply", headers={"x-should-retry": "false"}
            ) from None

    def stream_after_chain(self, chat_stream: Batches, request: Json, estimated_prompt: int) -> Batches:
        return as_messages_stream(chat_stream, request, estimated_prompt)

    def reissue(self, answer: Json, request: Json) -> Json:
        return {**answer, "id": f"msg_{secrets.token_hex(12)}"}

    def error_body(self, status: int, error: Json) -> Json:
        return error_body(status, error)

    def reply_headers(self, request_id: str) -> dict[str, str]:
        return {"request-id": request_id}

    def model_entry(self, model: Json) -> Json:
        created_at = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(model["created"]))
        return {**model, "type": "model", "display_name": model["id"], "created_at": created_at}
