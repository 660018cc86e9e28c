"""A provider's reasoning items, carried from one turn to the next in a chat message's `reasoning_details`.

The entries have OpenRouter's shape, which many chat clients know to send back, under a format of our own.
"""

import hashlib
from typing import Any

from ...basics.jsonio import Json, objects_in
from ..wire.shapes import listed, only, without

_FORMAT = "promptway-responses-v1"


def detail_of(item: Json, next_item: Json, index: int) -> Json | None:
    """None if a provider that stores nothing could not take the item back.

    OpenAI takes it back only before the item that it led to, so that one's names go with it.
    """
    detail: Json = {"format": _FORMAT, "index": index, "leads_to": only(next_item, "call_id", "phase")}
    if item.get("encrypted_content"):
        detail |= only(item, "id")
        detail["leads_to"] |= only(next_item, "id")
        summaries = [part["text"] for part in listed(item.get("summary"))]
        return {
            "type": "reasoning.encrypted",
            **detail,
            "data": item["encrypted_content"],
            "summaries": summaries,
        }
    if text := "".join(part["text"] for part in listed(item.get("content"))):
        return {"type": "reasoning.text", **detail, "text": text}
    return None


def details_in(message: Any) -> list[Json]:
    """Those that `detail_of` made."""
    if not isinstance(message, dict) or "reasoning_details" not in message:
        return []
    return [detail for detail in objects_in(message["reasoning_details"]) if detail.get("format") == _FORMAT]


def reasoning_item_of(detail: Json) -> Json:
    if detail.get("data"):
        summary = [{"type": "summary_text", "text": text} for text in listed(detail.get("summaries"))]
        return {
            "type": "reasoning",
            **only(detail, "id"),
            "summary": summary,
            "encrypted_content": detail["data"],
        }
    # Never an id of the caller's choosing: unsealed, it could name an item that is stored for another.
    id = "rs_" + hashlib.sha256(detail["text"].encode(errors="replace")).hexdigest()[:32]
    content = [{"type": "reasoning_text", "text": detail["text"]}]
    return {"type": "reasoning", "id": id, "summary": [], "content": content}


def without_carried_reasoning(chat: Json) -> Json:
    """The same object if it has none."""
    messages = chat.get("messages")
    for message in messages if isinstance(messages, list) else ():
        # Every message of every chat passes here, so the key is looked for without a call.
        if isinstance(message, dict) and "reasoning_details" in message and details_in(message):
            return {**chat, "messages": list(map(_without_details, chat["messages"]))}
    return chat


def _without_details(message: Any) -> Any:
    ours = details_in(message)
    if not ours:
        return message
    # The summary of sealed reasoning is no reasoning that another model could go on from.
    summary = ["reasoning_content"] if any("data" in detail for detail in ours) else []
    plain = {**without(message, "reasoning_details", *summary), "content": message.get("content")}
    if others := [each for each in objects_in(message["reasoning_details"]) if each.get("format") != _FORMAT]:
        plain["reasoning_details"] = others
    return plain
