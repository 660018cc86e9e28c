"""A chat's messages as Converse takes them: turns that alternate, begin with the user and are not blank."""

from dataclasses import dataclass, field
from typing import Any

from ...basics import jsonio
from ...basics.errors import quoted
from ...basics.json_count import check_embedded_json
from ...basics.jsonio import Json
from ..chat.arguments import arguments_in, parsed_arguments
from ..wire.shapes import Untranslatable, listed, only, parts_of, well_formed
from .cache_points import cache_points_for
from .carried import block_of, details_in, place_of
from .families import Family
from .media import Media

_BLANK = "(empty)"
_MEDIA_FOLLOWS = "The result is attached."
_BESIDE_A_DOCUMENT = "The document is attached."
_AFTER_RESULTS = "I have the results."


@dataclass(slots=True)
class _Turn:
    role: str
    results: list[Json] = field(default_factory=list)  # of tools, which must come first
    blocks: list[Json] = field(default_factory=list)
    unanswered: set[str] = field(default_factory=set)  # the ids of its tool calls


class Conversation:
    """Converse refuses tool blocks in a request that offers no tools. They are then told as text."""

    def __init__(self, family: Family, *, has_tools: bool, sends_reasoning: bool) -> None:
        self.system: list[Json] = []
        self.is_mended = False  # it has words that the chat lacked, or tool blocks as text
        self._family = family
        self._has_tools = has_tools
        self._sends_reasoning = sends_reasoning
        self._media = Media()
        self._turns: list[_Turn] = []

    def add_all(self, messages: Any) -> None:
        """Raises `GatewayError`."""
        with well_formed("messages"):
            messages = listed(messages)
        check_embedded_json(arguments_in(messages))
        for at, message in enumerate(messages):
            with well_formed(f"messages[{at}]"):
                self._add(message)

    def messages(self) -> list[Json]:
        messages: list[Json] = []
        if not self._turns or self._turns[0].role != "user":
            messages.append(self._user_message([]))
        for turn in self._turns:
            if turn.role == "assistant":
                messages.append({"role": "assistant", "content": turn.blocks})
            elif turn.results and not all(map(self._may_join_results, turn.blocks)):
                self.is_mended = True
                messages.append(self._user_message(turn.results))
                messages.append({"role": "assistant", "content": [{"text": _AFTER_RESULTS}]})
                messages.append(self._user_message(turn.blocks))
            else:
                messages.append(self._user_message(turn.results + turn.blocks))
        _trim_prefill(messages[-1])
        return messages

    def _user_message(self, blocks: list[Json]) -> Json:
        kinds = set(map(_kind_of, blocks))
        if "document" in kinds and "text" not in kinds:  # Bedrock wants a text beside it
            self.is_mended = True
            blocks = [*blocks, {"text": _BESIDE_A_DOCUMENT}]
        elif kinds <= {"cachePoint"}:
            self.is_mended = True
            blocks = [{"text": _BLANK}, *blocks]
        return {"role": "user", "content": blocks}

    def _may_join_results(self, block: Json) -> bool:
        return _kind_of(block) in (*self._family.beside_results, "cachePoint")

    def _add(self, message: Json) -> None:
        match message["role"]:
            case "system" | "developer":
                self._add_instruction(message)
            case "user":
                self._turn_of("user").blocks += self._content(message)
            case "tool":
                self._add_result(message)
            case "assistant" if not only(message, "audio", "function_call"):
                self._add_answer(message)
            case role:
                raise Untranslatable(f"This message with the role {quoted(str(role))}", "messages")

    def _turn_of(self, role: str) -> _Turn:
        if not self._turns or self._turns[-1].role != role:
            self._turns.append(_Turn(role))
        return self._turns[-1]

    def _content(self, message: Json) -> list[Json]:
        blocks = []
        if message.get("name") and message["role"] != "tool":
            blocks.append({"text": f"{message['name']}:"})
        for part in parts_of(message.get("content")):
            if part["type"] != "text":
                blocks.append(self._media.block_of(part))
            else:
                blocks += _text_blocks(part["text"])
            blocks += cache_points_for(part)
        return blocks + cache_points_for(message)

    def _add_instruction(self, message: Json) -> None:
        for block in self._content(message):
            if _kind_of(block) in ("text", "cachePoint"):
                self.system.append(block)
            else:  # only a user can show a picture
                self._turn_of("user").blocks.append(block)

    def _add_result(self, message: Json) -> None:
        id = message["tool_call_id"]
        content = self._content(message)
        turn = self._turn_of("user")
        unanswered = self._turns[-2].unanswered if len(self._turns) > 1 else set()
        if id not in unanswered:
            self.is_mended = True
            turn.blocks += [{"text": f"The result of the tool call {id}:"}, *content]
            return
        unanswered.remove(id)
        kinds = self._family.inside_results
        inside = [block for block in content if _kind_of(block) in kinds]
        media = [block for block in content if _kind_of(block) not in (*kinds, "cachePoint")]
        result = {"toolUseId": id, "content": inside or [{"text": _MEDIA_FOLLOWS if media else _BLANK}]}
        if message.get("is_error") and self._family.vendor:
            result["status"] = "error"
        turn.results += [{"toolResult": result}, *(block for block in content if "cachePoint" in block)]
        turn.blocks += media

    def _add_answer(self, message: Json) -> None:
        said = _said_in(message)
        calls = [self._tool_use(call) for call in listed(message.get("tool_calls"))]
        if not (said.strip() or calls):
            return  # reasoning alone is no turn
        turn = self._turn_of("assistant")
        if calls and not self._has_tools:
            self.is_mended = True
            turn.blocks += [*_text_blocks(said), *map(_call_as_text, calls)]
        else:
            turn.blocks += _in_order(said, calls, details_in(message) if self._sends_reasoning else [])
            turn.unanswered.update(call["toolUse"]["toolUseId"] for call in calls)
        for holder in (*parts_of(message.get("content")), message):
            turn.blocks += cache_points_for(holder)

    def _tool_use(self, call: Json) -> Json:
        if call.get("type") not in ("function", None):
            raise Untranslatable("A tool call that is not a function's", "messages")
        written = call["function"].get("arguments")
        arguments = parsed_arguments(written)
        # A call that was cut short stays in a history, and Converse takes only an object.
        if arguments is None:
            self.is_mended = True
            arguments = {"INVALID_JSON": written}
        return {"toolUse": {"toolUseId": call["id"], "name": call["function"]["name"], "input": arguments}}


def _kind_of(block: Json) -> str:
    return next(iter(block))


def _text_blocks(text: str) -> list[Json]:
    return [{"text": text}] if text.strip() else []


def _trim_prefill(last_message: Json) -> None:
    """Claude refuses to go on from white space."""
    block = next(each for each in reversed(last_message["content"]) if "cachePoint" not in each)
    if last_message["role"] == "assistant" and "text" in block:
        block["text"] = block["text"].rstrip()


def _said_in(message: Json) -> str:
    parts = parts_of(message.get("content") or message.get("refusal"))
    if any(part["type"] not in ("text", "refusal", "thinking") for part in parts):
        raise Untranslatable("An assistant's content that is not text", "messages")
    return "".join(part.get("text") or part.get("refusal") or "" for part in parts)


def _call_as_text(call: Json) -> Json:
    use = call["toolUse"]
    arguments = jsonio.dumps(use["input"]).decode()
    return {"text": f"I called the tool {use['name']} with {arguments}, as the call {use['toolUseId']}."}


def _in_order(said: str, calls: list[Json], details: list[Json]) -> list[Json]:
    """Each block of reasoning goes back where it stood among the text and the calls."""
    blocks: list[Json] = []
    characters = calls_made = 0
    for detail in details:
        place = place_of(detail)
        blocks += _text_blocks(said[characters : place.characters])
        blocks += calls[calls_made : place.calls]
        blocks.append(block_of(detail))
        characters, calls_made = max(characters, place.characters), max(calls_made, place.calls)
    return [*blocks, *_text_blocks(said[characters:]), *calls[calls_made:]]
