"""The one check of messages that an operator has written.

What no provider could have taken as meant is a fault. What may be a vendor's own is only a doubt.
No finding quotes a prompt, since findings go to the log.
"""

import difflib
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from gateway import ConfigNode, quoted

Path = tuple[str | int, ...]

ROLES = ("system", "developer", "user", "assistant", "tool", "function")
_IN_PLACE_OF_CONTENT = frozenset({"tool_calls", "function_call", "refusal", "audio"})
_KEYS = _IN_PLACE_OF_CONTENT.union(
    {"role", "content", "name", "tool_call_id", "type", "id", "status", "phase", "annotations"},
    {"cache_control", "reasoning", "reasoning_content", "reasoning_details", "prefix", "partial"},
)
_MISTAKEN_FOR_CONTENT = ("text", "message", "prompt", "msg", "body", "value")
_NAME = re.compile(r"[\w.-]{1,40}", re.ASCII)
_EXAMPLE = '{role: user, content: "..."}'


@dataclass(frozen=True)
class Doubt:
    path: Path
    text: str

    def warn_at(self, node: ConfigNode) -> None:
        node_at(node, self.path).warn(f"{self.text}.")


class ShapeFault(ValueError):
    def __init__(self, path: Path, text: str) -> None:
        super().__init__(text)
        self.path = path


def node_at(node: ConfigNode, path: Path) -> ConfigNode:
    for key in path:
        node = node[key]
    return node


def checked_messages(messages: Any, node: ConfigNode, *, needs_both: bool = False) -> list[dict[str, Any]]:
    """The messages as they were meant. Warns of doubts at `node`, and raises `ConfigError`."""
    check = MessageCheck(needs_both=needs_both)
    try:
        meant = check.read(messages)
    except ShapeFault as fault:
        raise node_at(node, fault.path).fault(f"{fault}.") from None
    for doubt in check.doubts:
        doubt.warn_at(node)
    return meant


def misspelling_of(word: str, given: Iterable[str], *, likeness: float = 0.7) -> str | None:
    """The one of `given` that is most like `word`, if any is like it."""
    by_folded = {each[:100].casefold(): each for each in given}
    nearest = difflib.get_close_matches(word[:100].casefold(), by_folded, n=1, cutoff=likeness)
    return by_folded[nearest[0]] if nearest else None


def unknown_key(key: str, known: Iterable[str]) -> str:
    """The start of a finding, with no full stop."""
    if not _NAME.fullmatch(key):
        return "some text here is read as a key (put a text that holds a comma or a colon in quotes)"
    meant = misspelling_of(key, known)
    return f"unknown key {quoted(key)}" + (f" (did you mean {quoted(meant)}?)" if meant else "")


class MessageCheck:
    """With `needs_both`, a message that simply lacks `role` or `content` is a fault and not a doubt."""

    def __init__(self, *, needs_both: bool = False) -> None:
        self.doubts: list[Doubt] = []
        self._needs_both = needs_both

    def read(self, messages: Any, path: Path = ()) -> list[dict[str, Any]]:
        """The messages as they were meant. Raises `ShapeFault`."""
        if not isinstance(messages, list):
            raise ShapeFault(path, "this must be a list of messages, each with `role` and `content`")
        for index, message in enumerate(messages):
            if message is None:
                raise ShapeFault((*path, index), "this dash starts a message that is empty. Remove the dash")
            if not isinstance(message, dict):
                reason = f"this must be a list of messages, each with `role` and `content`, like {_EXAMPLE}"
                raise ShapeFault((*path, index), reason)
            if index and _are_halves(messages[index - 1], message):
                reason = "this dash starts a new message, and so parts `role` from `content`. Remove the dash"
                raise ShapeFault((*path, index), reason)
        return [self._message(message, (*path, index)) for index, message in enumerate(messages)]

    def _message(self, message: dict[str, Any], path: Path) -> dict[str, Any]:
        is_other_item = "role" not in message and message.get("type", "message") not in ("message", *ROLES)
        if is_other_item and not self._needs_both:
            return message  # Responses has items that are no messages, such as function calls
        unknown = [key for key in message if key not in _KEYS]
        _refuse_misspelt_keys(message, unknown, path)
        meant = dict(message)
        if "role" in message:
            meant["role"] = self._role(message["role"], (*path, "role"))
        else:
            self._lacks("role", path)
        if message.get("content") is not None:
            meant["content"] = self._content(message["content"], (*path, "content"))
        elif self._needs_both or not message.keys() & _IN_PLACE_OF_CONTENT:
            self._lacks("content", path)
        for key in unknown:
            at = (*path, key) if _NAME.fullmatch(key) else path
            self.doubts.append(Doubt(at, f"{unknown_key(key, _KEYS)}. It is sent as it is"))
        return meant

    def _lacks(self, key: str, path: Path) -> None:
        text = f"a message needs `role` and `content`, and this one has no `{key}`. Write it like {_EXAMPLE}"
        if self._needs_both:
            raise ShapeFault(path, text)
        self.doubts.append(Doubt(path, text))

    def _role(self, role: Any, path: Path) -> str:
        if not isinstance(role, str):
            raise ShapeFault(path, f"a role is one of {', '.join(ROLES)}, or a placeholder in quotes")
        if role.strip().lower() in ROLES:
            return role.strip().lower()
        if "{{" in role or "{%" in role:
            return role
        if meant := misspelling_of(role, ROLES):
            raise ShapeFault(path, f"there is no role {quoted(role)}. Write {quoted(meant)}")
        self.doubts.append(Doubt(path, f"most providers know only the roles {', '.join(ROLES)}"))
        return role

    def _content(self, content: Any, path: Path) -> Any:
        if type(content) is int:
            return str(content)  # any other number has lost its spelling by now
        if not isinstance(content, str | list):
            raise ShapeFault(path, 'quote it, like content: "{{question}}"')
        for index, part in enumerate(content if isinstance(content, list) else ()):
            if not isinstance(part, dict):
                self.doubts.append(Doubt(path, "YAML reads this as a list. If it is one text, quote it"))
                break
            if part.get("type") in ("text", "input_text") and part.get("text") is None:
                raise ShapeFault((*path, index), 'this part has no `text`. Write {type: text, text: "..."}')
        return content


def _are_halves(first: dict[str, Any], second: dict[str, Any]) -> bool:
    if (first.keys() | second.keys()) & _IN_PLACE_OF_CONTENT:
        return False
    halves = [message.keys() & {"role", "content"} for message in (first, second)]
    return halves in ([{"role"}, {"content"}], [{"content"}, {"role"}])


def _refuse_misspelt_keys(message: dict[str, Any], unknown: list[str], path: Path) -> None:
    for needed in ("role", "content"):
        if needed in message:
            continue
        if any(key.startswith((f"{needed}:", f"{needed} ", f"{needed}=")) for key in unknown):
            raise ShapeFault(path, f"write a colon and a space after `{needed}`")
        written = misspelling_of(needed, unknown)
        if needed == "content" and written is None:
            written = next((key for key in unknown if key in _MISTAKEN_FOR_CONTENT), None)
        if written is not None:
            reason = f"this message has no `{needed}`. Write `{needed}` in place of {quoted(written)}"
            raise ShapeFault((*path, written), reason)
    if not message.keys() & {"role", "content"}:
        reason = (
            f"a message needs `role` and `content`, like {_EXAMPLE}. If the dash is a stray one, remove it"
        )
        raise ShapeFault(path, reason)
