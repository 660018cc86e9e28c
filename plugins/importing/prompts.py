"""Entries of the `templates` and `decorate` plugins, whichever tool they come from."""

import json
import re
from collections.abc import Callable
from typing import Any

from ..prompts.message_check import ROLES
from .draft import Draft
from .providers import Unusable
from .source import Source
from .writing import Inline

IsFilled = Callable[[str], object]  # whether the source tool fills what stands between {{ and }}

# What the plain syntax reads as a placeholder.
PLACEHOLDER = re.compile(r"(\\?)(\{\{([^{}\"\n]{1,200})\}\})")

_NOTHING = "_nothing"
_STRING_OR_BARE_PLACEHOLDER = re.compile(r'"(?:[^"\\]++|\\.)*+"?|\{\{(\w+)\}\}', re.DOTALL)


def escaped(value: Any, is_filled: IsFilled) -> Any:
    """With every text in it written so that the plain syntax renders what the source tool does."""

    def rewritten(match: re.Match[str]) -> str:
        backslash, written, inner = match.groups()
        if is_filled(inner):
            return backslash * 2 + written
        # A backslash before literal braces has no spelling, so an empty placeholder keeps the two apart.
        return ("\\\\{{" + _NOTHING + "}}" if backslash else "") + "\\" + written

    if isinstance(value, dict):
        return {key: escaped(inner, is_filled) for key, inner in value.items()}
    if isinstance(value, list):
        return [escaped(inner, is_filled) for inner in value]
    return PLACEHOLDER.sub(rewritten, value) if isinstance(value, str) else value


def template_name(draft: Draft, source: Source) -> str:
    """Raises `Unusable`."""
    written = source.text()
    name = (
        "".join(letter if letter.isprintable() else " " for letter in written).replace("@", "_")[:200].strip()
    )
    if not name:
        raise Unusable("it has no name")
    if name != written:
        draft.note(source, f"a name is one line of 200 characters without @, so it is called {name!r}")
    return name


def message(source: Source) -> dict[str, Any]:
    """Raises `Unusable`."""
    role, content = source["role"].text().lower(), source["content"].take()
    if type(content) in (int, float):
        content = str(content)
    if role not in ROLES and not PLACEHOLDER.fullmatch(role):
        raise Unusable(f"{source.path} has none of the roles {', '.join(ROLES)}")
    extras = {key: source[key].take() for key in ("name", "tool_calls", "tool_call_id") if source[key]}
    if not isinstance(content, str | list) and "tool_calls" not in extras:
        raise Unusable(f"{source.path} has no text as its content")
    return {"role": role if role in ROLES else source["role"].text(), "content": content, **extras}


def request_entry(source: Source, is_filled: IsFilled | None) -> dict[str, Any]:
    """`parameters` and `template`, from a request that is an object, JSON text or just a prompt.

    With no `is_filled`, the texts are in the plain syntax already. Raises `Unusable`.
    """
    numbers: list[str] = []
    if isinstance(source.value, str):
        source.value = _request_in(source.value, numbers)
    if not source.members():
        raise Unusable("its `template` is not a request")
    body = {}
    for key, field in source.members().items():
        if re.search(r"(?i)(api_?key|secret|password|authorization|_token)$", key):
            field.drop("a secret cannot stand in a template")
        elif key != "messages":
            body[key] = field.take()
        elif field.items():
            body[key] = [message(each) for each in field.items()]
        else:
            raise Unusable("its `messages` is not a list of messages")
    entry = {"parameters": dict.fromkeys(numbers, "number")} if numbers else {}
    return entry | {"template": escaped(body, is_filled) if is_filled else body}


def _request_in(text: str, numbers: list[str]) -> Any:
    def quoted(match: re.Match[str]) -> str:
        if not match[1]:
            return match[0]
        numbers.append(match[1])
        return f'"{match[0]}"'

    if not re.match(r'\s*\{\s*"', text):
        return {"messages": [{"role": "user", "content": text}]}
    return json_in(_STRING_OR_BARE_PLACEHOLDER.sub(quoted, text))


def json_in(text: str) -> Any:
    """JSON that a file holds as a string. Raises `Unusable`."""
    try:
        value = json.loads(text, strict=False)
        # Refuses NaN and half characters. At this indent, the depth shows in the longest margin.
        margins = re.findall(
            rb"\n *", json.dumps(value, allow_nan=False, ensure_ascii=False, indent=1).encode()
        )
    except (ValueError, RecursionError):
        raise Unusable("the JSON in its text is not valid") from None
    if max(map(len, margins), default=0) > 80:
        raise Unusable("the JSON in its text is nested more than 80 levels deep")
    return value


def add_template(draft: Draft, entry: dict[str, Any]) -> None:
    if "{{" + _NOTHING + "}}" in str(entry["template"]):
        entry["parameters"] = {**entry.get("parameters", {}), _NOTHING: Inline(required=False)}
    draft.plugin("templates").setdefault("templates", []).append(entry)


class NamedRequests:
    """Lists of `{name, template}`. Routes may each have one, and here they share one set of names."""

    def __init__(self, draft: Draft) -> None:
        self._draft = draft
        self._entries: dict[str, dict[str, Any]] = {}

    def add(self, items: list[Source], entry_of: Callable[[Source], dict[str, Any]]) -> None:
        """Of two with one name, the first stays."""
        for item in items:
            try:
                name = template_name(self._draft, item["name"])
                entry = entry_of(item["template"])
            except Unusable as reason:
                item.drop(str(reason))
                continue
            if name not in self._entries:
                self._entries[name] = entry
                add_template(self._draft, {"name": name, **entry})
            elif self._entries[name] != entry:
                item.drop("another template has this name")


def set_decoration(draft: Draft, source: Source, rules: list[dict[str, Any]]) -> None:
    """From the `prepend` and `append` of a decorator."""
    try:
        settings = {key: [message(each) for each in source[key].items()] for key in ("prepend", "append")}
    except Unusable as reason:
        source.drop(str(reason))
        return
    settings = {key: value for key, value in (settings | {"replace": rules}).items() if value}
    if settings and draft.section("plugins").setdefault("decorate", settings) != settings:
        source.drop("`decorate` applies to every call, and an earlier decorator has become it")
    elif "${geo-" in str(settings):
        draft.note(source, "${geo-...} is not filled here, and is sent as text")
