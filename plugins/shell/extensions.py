"""An extension: its prompts, and what it depends on."""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

from .prompts import ShellPrompt

Version = tuple[int, ...]

_BOUND = re.compile(r"(\^|~|>=|<=|>|<|=)?\s*v?(\d{1,9}(?:\.\d{1,9}){0,2})")


class Dependency(NamedTuple):
    name: str
    versions: str
    aborts: bool


class Extension:
    """Raises `ValueError` for a definition that is no extension. A faulty prompt only goes to `faults`."""

    def __init__(self, key: str, definition: Any, make_prompt: Callable[[str, Any], ShellPrompt]) -> None:
        contributes = definition.get("contributes") or {} if isinstance(definition, dict) else None
        if not isinstance(contributes, dict):
            raise ValueError("an extension must be an object, with an object in `contributes`")
        self.definition = definition
        self.name = str(definition.get("name") or key)
        self.version = str(definition.get("version") or "")
        self.dependencies = [
            Dependency(
                str(each.get("name")), str(each.get("version") or ""), each.get("failStrategy") == "abort"
            )
            for each in _objects(contributes, "dependences")
        ]
        self.prompts: list[ShellPrompt] = []
        self.faults: list[str] = []
        for number, prompt in enumerate(_objects(contributes, "prompts"), 1):
            try:
                if not isinstance(prompt.get("name"), str):
                    raise ValueError("it has no `name`")
                self.prompts.append(make_prompt(f"{self.name}.{prompt['name']}", prompt))
            except ValueError as error:
                self.faults.append(f"its prompt {number} is left out: {error}")


def _objects(contributes: dict[str, Any], key: str) -> list[dict[str, Any]]:
    items = contributes.get(key) or []
    if not isinstance(items, list) or not all(isinstance(item, dict) for item in items):
        raise ValueError(f"`contributes.{key}` must be a list of objects")
    return items


def satisfies(version: str, wanted: str) -> bool:
    """npm's ranges: ^1.2.0, ~1.2, >=1 <3, 1.x and ||. Where either side says nothing, it is met."""
    if not (found := _BOUND.search(version)):
        return True
    have = (*_numbers(found[2]), 0, 0)[:3]
    return any(
        all(_meets(have, operator, _numbers(bound)) for operator, bound in _BOUND.findall(choice))
        for choice in wanted.split("||")
    )


def _numbers(text: str) -> Version:
    return tuple(map(int, text.split(".")))


def _meets(have: Version, operator: str, bound: Version) -> bool:
    if operator in ("^", "~"):
        fixed = 2 if operator == "~" else next((at + 1 for at, number in enumerate(bound) if number), 3)
        return have >= bound and have[: len(bound[:fixed])] == bound[:fixed]
    have = have[: len(bound)]
    return {">=": have >= bound, "<=": have <= bound, ">": have > bound, "<": have < bound}.get(
        operator, have == bound
    )
