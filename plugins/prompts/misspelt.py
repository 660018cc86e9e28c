"""Noticing a property that was probably meant for an optional parameter, which then took its default."""

import functools
import itertools
import logging
import time
from collections.abc import Collection
from typing import Any

from gateway import Call, Prompt, did_you_mean, quoted

logger = logging.getLogger("promptway")

_MOST_COMPARED = 20  # unknown properties in one call
_MOST_ABSENT = 100  # parameters that each is compared with
_LONGEST_NAME = 64
_MOST_REMEMBERED = 1000
_QUIET_SECONDS = 600


class _WatchedName(str):
    """A key that notes being looked up, which tells in any syntax whether a placeholder uses it."""

    is_used = False

    def __eq__(self, other: object) -> bool:
        is_equal = str.__eq__(self, other) is True
        self.is_used |= is_equal
        return is_equal

    __hash__ = str.__hash__


class Suspects:
    """The properties of one call that no parameter declares, and that resemble one which was not given."""

    def __init__(self, properties: dict[str, Any], suggestions: dict[str, str]) -> None:
        self._suggestions = suggestions
        self._watched = {name: _WatchedName(name) for name in suggestions}
        # To render with.
        self.properties = {self._watched.get(name, name): value for name, value in properties.items()}

    def unused(self) -> dict[str, str]:
        """After the render: each that it never read, with the sentence that suggests a parameter."""
        return {name: hint for name, hint in self._suggestions.items() if not self._watched[name].is_used}


def suspects_among(properties: dict[str, Any], prompt: Prompt) -> Suspects | None:
    # `Prompt` names only the typed ones. Templates and the shell's prompts add this to it.
    parameters: Collection[str] = getattr(prompt, "checked_parameters", ())
    suggestions = _suggestions_for(properties, parameters) if parameters else None
    return Suspects(properties, suggestions) if suggestions else None


class MisspeltProperties:
    """Tells the operator: always in a dry run, and in the log once in a while."""

    def __init__(self) -> None:
        self._logged: set[tuple[str, str]] = set()
        self._forget_at = 0.0

    def report(self, call: Call, prompt: Prompt, suspects: Suspects) -> None:
        for name, suggestion in suspects.unused().items():
            hint = f"{quoted(prompt.id)} does not use the property {quoted(name)}.{suggestion}"
            if call.is_dry_run:
                call.notes.append(f"the template {hint}")
            elif self._is_news(prompt.id, suggestion):
                logger.warning("%s: the template %s", call.id, hint)

    def _is_news(self, prompt_id: str, suggestion: str) -> bool:
        """Goes by the parameter, since a caller can make up any number of spellings."""
        now = time.monotonic()
        if now >= self._forget_at:
            self._logged.clear()
            self._forget_at = now + _QUIET_SECONDS
        if (prompt_id, suggestion) in self._logged or len(self._logged) >= _MOST_REMEMBERED:
            return False
        self._logged.add((prompt_id, suggestion))
        return True


def _suggestions_for(properties: dict[str, Any], parameters: Collection[str]) -> dict[str, str]:
    absent = tuple(itertools.islice((name for name in parameters if name not in properties), _MOST_ABSENT))
    if not absent:
        return {}
    unknown = (name for name in properties if name not in parameters and len(name) <= _LONGEST_NAME)
    compared = itertools.islice(unknown, _MOST_COMPARED)
    return {name: suggestion for name in compared if (suggestion := _suggestion(name, absent))}


@functools.lru_cache(maxsize=1024)
def _suggestion(name: str, absent: tuple[str, ...]) -> str:
    return did_you_mean(name, absent)
