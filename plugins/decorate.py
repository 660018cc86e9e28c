"""Messages put before and after every chat, and replace rules over their text."""

import re
from collections.abc import Callable
from copy import deepcopy
from typing import Annotated, Any

from pydantic import AfterValidator, Field

from gateway import Call, ConfigNode, Context, GatewayError, Next, Plugin, Reply, Settings, Stage

MAX_REPLACEMENTS = 100_000  # by one rule in one call

_FIELDS = {"chat/completions": "messages", "responses": "input"}
_REFERENCE = re.compile(r"\$(?:(\$)|(\w+)|\{(\w+)\})", re.ASCII)


def _message(message: dict[str, Any]) -> dict[str, Any]:
    if not isinstance(message.get("role"), str) or not isinstance(message.get("content"), str | list):
        raise ValueError("a message needs `role` and `content`, both as text")
    return message


Message = Annotated[dict[str, Any], AfterValidator(_message)]
Replacer = Callable[[str], tuple[str, int]]


class Rule(Settings):
    pattern: Annotated[str, Field(min_length=1)]
    replacement: str = ""
    regex: bool = False
    on_role: str | None = None
    in_parts: bool = False


class DecorateConfig(Settings):
    verbatim = frozenset({"prepend", "append", "replace"})

    prepend: list[Message] = Field(default_factory=list)
    append: list[Message] = Field(default_factory=list)
    replace: list[Rule] = Field(default_factory=list)


class Decorate(Plugin):
    Config = DecorateConfig
    config: DecorateConfig
    stage = Stage.REWRITE

    def __init__(self, config: DecorateConfig, context: Context) -> None:
        super().__init__(config, context)
        self._rules = [
            (rule, _by_regex(rule, context.section["replace"][index]) if rule.regex else _by_text(rule))
            for index, rule in enumerate(config.replace)
        ]

    async def handle(self, call: Call, proceed: Next) -> Reply:
        field = _FIELDS.get(call.endpoint, "")
        messages = call.body.get(field) if field else None
        if field == "input" and isinstance(messages, str):
            messages = [{"role": "user", "content": messages}]
        if isinstance(messages, list):
            messages = [*deepcopy(self.config.prepend), *messages, *deepcopy(self.config.append)]
            instructions = {"role": "system", "content": call.body.get("instructions")}
            for rule, replacer in self._rules:
                _apply(rule, replacer, [instructions, *messages])
            if instructions["content"]:
                call.body["instructions"] = instructions["content"]
            call.body[field] = messages
            before, after = call.framing
            call.framing = (before + len(self.config.prepend), after + len(self.config.append))
        return await proceed(call)


def _apply(rule: Rule, replacer: Replacer, messages: list[Any]) -> None:
    total = 0
    for message in messages:
        if not isinstance(message, dict) or (rule.on_role and message.get("role") != rule.on_role):
            continue
        content = message.get("content")
        parts = content if rule.in_parts and isinstance(content, list) else []
        for holder, key in [
            (message, "content"),
            *((part, "text") for part in parts if isinstance(part, dict)),
        ]:
            if isinstance(holder.get(key), str):
                holder[key], count = replacer(holder[key])
                if (total := total + count) > MAX_REPLACEMENTS:
                    reason = f"A replace rule matches this request more than {MAX_REPLACEMENTS:,} times."
                    raise GatewayError(400, reason, code="too_many_replacements", param="messages")


def _by_text(rule: Rule) -> Replacer:
    return lambda text: (
        text.replace(rule.pattern, rule.replacement, MAX_REPLACEMENTS),
        text.count(rule.pattern),
    )


def _by_regex(rule: Rule, node: ConfigNode) -> Replacer:
    # RE2 is the syntax that Higress rules are written in, and no caller's text can make it backtrack.
    import re2

    options = re2.Options()
    options.log_errors = False
    try:
        pattern = re2.compile(rule.pattern.encode(), options)
    except re2.error as error:
        raise node["pattern"].fault(f"this is not an RE2 expression: {error.args[0].decode()}") from None
    groups = {str(number): number for number in range(pattern.groups + 1)}
    groups |= {
        name.decode() if isinstance(name, bytes) else name: n for name, n in pattern.groupindex.items()
    }
    pieces: list[bytes | int] = []
    position = 0
    for reference in _REFERENCE.finditer(rule.replacement):
        name = reference[2] or reference[3]
        if name and name not in groups:
            hint = "Write ${1}x for group 1 and then x, and $$ for a dollar sign."
            raise node["replacement"].fault(f"the pattern has no group {name}. {hint}")
        pieces += [rule.replacement[position : reference.start()].encode(), groups[name] if name else b"$"]
        position = reference.end()
    pieces.append(rule.replacement[position:].encode())

    def expand(match: Any) -> bytes:
        return b"".join(piece if isinstance(piece, bytes) else match.group(piece) or b"" for piece in pieces)

    def replace(text: str) -> tuple[str, int]:
        replaced, count = pattern.subn(expand, text.encode(errors="surrogatepass"), MAX_REPLACEMENTS + 1)
        return replaced.decode(errors="surrogatepass"), count

    return replace
