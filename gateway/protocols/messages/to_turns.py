"""A chat's messages as Anthropic's `system` and turns."""

from typing import Any

from ...basics.errors import quoted
from ...basics.json_count import check_embedded_json
from ...basics.jsonio import Json
from ..chat.arguments import arguments_in, parsed_arguments
from ..fit import Fit
from ..wire.data_urls import inline_in
from ..wire.shapes import Untranslatable, listed, only, parts_of, well_formed, without
from .call_ids import CallIds
from .to_chat import IN_PLACE
from .turns import blocks_of

_OTHERS_REASONING = ("reasoning_content", "reasoning", "reasoning_details")
_BEGIN = "Follow your instructions."


def conversation_of(messages: Any, fit: Fit) -> Json:
    """The fields `messages` and, if there is one, `system`. Raises `GatewayError`."""
    system: list[Any] = []
    turns: list[Json] = []
    call_ids = CallIds()
    with well_formed("messages"):
        messages = listed(messages)
    check_embedded_json(arguments_in(messages))
    for at, message in enumerate(messages):
        with well_formed(f"messages[{at}]"):
            if message["role"] in ("system", "developer") and not message.get(IN_PLACE):
                system.append(_content(message))
                continue
            _append_turn(turns, _turn(message, call_ids, fit))
            if not message.get("thinking_blocks") and any(map(message.get, _OTHERS_REASONING)):
                fit.repair("reasoning_content")
    if call_ids.has_changed_any:
        fit.repair("tool_call_id")
    if not turns and any(system) and fit.may_change("messages"):  # Anthropic wants at least one turn
        fit.adapt("messages.system")
        turns.append({"role": "user", "content": _BEGIN})
    if not any(system):
        return {"messages": turns}
    if all(isinstance(content, str) for content in system):
        return {"system": "\n\n".join(filter(None, system)), "messages": turns}
    return {"system": [block for content in system for block in _without_blanks(content)], "messages": turns}


def _append_turn(turns: list[Json], turn: Json) -> None:
    """Neighbours with one role become one turn, so that the results of parallel calls stay together."""
    role = turn["role"]
    if role != "system" and turns and turns[-1]["role"] == role:
        if isinstance(turns[-1]["content"], str):
            turns[-1]["content"] = _without_blanks(turns[-1]["content"])
        turns[-1]["content"].extend(_without_blanks(turn["content"]))
    elif role != "assistant" or turn["content"]:  # Anthropic refuses an empty answer
        turns.append(turn)


def _turn(message: Json, call_ids: CallIds, fit: Fit) -> Json:
    match message["role"]:
        case "system" if "content" not in message:  # it only changes a setting
            return without(message, IN_PLACE)
        case "user":  # it has no settings, and Anthropic refuses a client's own fields, such as an id
            if without(message, "role", "content", "name") and not message.get(IN_PLACE):
                fit.repair("messages.other_fields")
            return {"role": "user", "content": _content(message)}
        case "system":
            return {**without(message, "name", IN_PLACE), "content": _content(message)}
        case "tool":
            return {"role": "user", "content": [_tool_result(message, call_ids)]}
        case "assistant" if not only(message, "audio", "function_call"):
            return {
                "role": "assistant",
                "content": _assistant_content(_with_whole_calls(message, fit), call_ids),
            }
    raise Untranslatable(f"This message with the role {quoted(str(message['role']))}", "messages")


def _with_whole_calls(message: Json, fit: Fit) -> Json:
    """Anthropic takes only an object, and another vendor's call may have been cut short."""
    calls = []
    for call in listed(message.get("tool_calls")):
        written = call.get("function", {}).get("arguments")
        if isinstance(written, str) and parsed_arguments(written) is None:
            fit.repair("tool_calls.arguments")
            call = {**call, "function": {**call["function"], "arguments": {"INVALID_JSON": written}}}
        calls.append(call)
    return {**message, "tool_calls": calls} if calls else message


def _tool_result(message: Json, call_ids: CallIds) -> Json:
    result: Json = {"type": "tool_result", "tool_use_id": call_ids.for_result(message["tool_call_id"])}
    result |= without(message, "role", "tool_call_id", "name", "content")
    if content := _content(without(message, "name")):
        result["content"] = content
    return result


def _assistant_content(message: Json, call_ids: CallIds) -> str | list[Json]:
    blocks = [dict(block) for block in _without_blanks(blocks_of(message))]
    uses = [block for block in blocks if block["type"] == "tool_use"]
    for use, call in zip(uses, listed(message.get("tool_calls")), strict=True):
        use["id"] = call_ids.for_call(call.get("id"))
    is_plain_text = blocks == [{"type": "text", "text": message.get("content")}]
    return str(message["content"]) if is_plain_text else blocks


def _content(message: Json) -> str | list[Json]:
    content = message.get("content")
    speaker = f"{message['name']}: " if message.get("name") else ""
    if isinstance(content, str):
        return speaker + content
    return [_block(part) for part in _without_blanks([*parts_of(speaker), *listed(content)])]


def _without_blanks(content: str | list[Json]) -> list[Json]:
    """As blocks. Anthropic refuses one whose text is empty or only whitespace."""
    return [part for part in parts_of(content) if part["type"] != "text" or part["text"].strip()]


def _block(part: Json) -> Json:
    rest = without(part, "type", "image_url", "file")
    if part["type"] == "image_url":
        url = part["image_url"] if isinstance(part["image_url"], str) else part["image_url"]["url"]
        source = _inline(url) if url.startswith("data:") else {"type": "url", "url": url}
        return {"type": "image", "source": source, **rest}
    if part["type"] == "file" and (data := part["file"].get("file_data")):
        title = {"title": part["file"]["filename"]} if part["file"].get("filename") else {}
        return {"type": "document", "source": _inline(data), **title, **rest}
    if part["type"] in ("file", "input_audio"):
        raise Untranslatable("Audio, or a file given by its id,", "messages")
    return part


def _inline(url: str) -> Json:
    inline = inline_in(url)
    if inline is None or not inline.media_type:
        raise Untranslatable("Inline data that is not a base64 data URL", "messages")
    media_type = inline.media_type.replace("image/jpg", "image/jpeg")
    return {"type": "base64", "media_type": media_type, "data": inline.base64}
