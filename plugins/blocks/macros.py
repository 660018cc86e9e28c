"""`{{ $key }}` from the lead, and `{{ $$key }}` or `{{{key}}}` from the bot."""

import json
import re
from collections.abc import Mapping
from typing import Any

from gateway import GatewayError

MAX_CHARACTERS = 16 * 2**20
MAX_MACROS = 100_000

# No attempt reads past the next brace, and none backtracks, so a search takes linear time.
_KEY = r'[^\s{}$"]{1,200}+'
_MACRO = re.compile(r"\{\{(?:\s*+(\$\$?)(" + _KEY + r")\s*+|\{\s*+(" + _KEY + r")\s*+\})\}\}")


class Macros:
    """The values for one prompt, and how much of the limits it has used."""

    def __init__(self, lead: Mapping[str, Any], bot: Mapping[str, Any]) -> None:
        self._lead = lead
        self._bot = bot
        self._characters = 0
        self._count = 0

    def fill(self, text: str) -> str:
        self._charge(text)
        return _MACRO.sub(self._value, text)

    def _value(self, macro: re.Match[str]) -> str:
        self._count += 1
        if self._count > MAX_MACROS:
            raise _too_large(f"{MAX_MACROS:,} macros")
        value = (self._lead if macro[1] == "$" else self._bot).get(macro[2] or macro[3])
        text = "" if value is None else as_text(value)
        self._charge(text)
        return text

    def _charge(self, text: str) -> None:
        self._characters += len(text)
        check_size(self._characters)


def as_text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, separators=(",", ":"))


def check_size(characters: int) -> None:
    if characters > MAX_CHARACTERS:
        raise _too_large(f"{MAX_CHARACTERS:,} characters")


def _too_large(limit: str) -> GatewayError:
    message = f"The blocks come to more than {limit}."
    return GatewayError(400, message, code="blocks_too_large", param="blocks")
