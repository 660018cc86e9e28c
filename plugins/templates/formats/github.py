"""The .prompt.yml files of GitHub Models."""

import json
import logging
import re
from collections.abc import Collection
from pathlib import Path
from typing import Any

from gateway import ConfigNode, quoted

from .document import label_of
from .front_matter import check_keys, items, literal, mapping, model_name, schema_format, settings, text
from .pieces import Message, Place
from .translation import Translation

logger = logging.getLogger("promptway")

_KEYS = "name description model modelParameters responseFormat jsonSchema messages testData evaluators"
_REFUSED = {"tools": "tools are not supported in this file. Let the caller send them."}
_ROLES = ("system", "developer", "user", "assistant")
_PLACEHOLDER = re.compile(r"(\\?)\{\{([^{}\"\n]{1,200})\}\}")  # all that the plain syntax could take for one
_NAME = re.compile(r"[\w.-]+")
_BLOCK = re.compile(r"#(?:if|unless|each|with)\b")  # of Handlebars, which GitHub does not run
# GitHub ignores letter case in these, and looks only at the first that an evaluator has.
_PATTERNS = {"contains": "(?i){}", "startsWith": "(?i)^{}", "endsWith": "(?i){}$"}


def read_github(path: Path, node: ConfigNode) -> Translation:
    check_keys(node, _KEYS.split(), _REFUSED)
    label = label_of(path)
    rows = [mapping(row) for row in items(node["testData"])]
    known_names = {name for row in rows for name in row}
    return Translation(
        name=re.sub(r"(?i)\.prompt$", "", path.stem),
        label=label,
        messages=[_message(message, label, known_names) for message in items(node["messages"])],
        model=model_name(node["model"]),
        description=text(node["description"]) or text(node["name"]),
        settings=settings(node["modelParameters"]) | _response_format(node),
        tests=_tests(rows, node["evaluators"]),
        syntax="plain",  # in which a name may have a hyphen
        escape=lambda setting: _PLACEHOLDER.sub(lambda found: _as_text(found, node), setting),
    )


def _message(node: ConfigNode, label: str, known_names: Collection[str]) -> Message:
    for key in mapping(node).keys() - {"role", "content"}:
        raise node[key].fault("a message has only `role` and `content`. Quote a content that has a comma.")
    role, content = text(node["role"]).lower(), node["content"]
    if role not in _ROLES:
        raise node["role"].fault(f"the role {quoted(role)} is not supported. Use system, user or assistant.")
    if content.value is None or isinstance(content.value, dict | list):
        raise content.fault('expected text here. Quote it, like content: "{{question}}"')

    spaced: list[str] = []

    def translate(found: re.Match[str]) -> str:
        if block := _BLOCK.match(found[2]):
            raise content.fault(
                f"{quoted('{{' + block[0] + '}}')} is not supported. Use a .prompt file for it."
            )
        # GitHub leaves `{{ name }}` alone, as in a workflow's `${{ github.sha }}`.
        if _NAME.fullmatch(found[2]) or found[2].strip() in known_names:
            return found[1] + found[0]  # a backslash before a placeholder is written twice
        if _NAME.fullmatch(found[2].strip()) and not found.string.endswith("$", 0, found.start()):
            spaced.append(found[0])
        return _as_text(found, content)

    translated = _PLACEHOLDER.sub(translate, str(content.value))
    if spaced:
        content.warn(f"{quoted(spaced[0])} is sent as text. For a property, remove its spaces.")
    line = content.place.rpartition(":")[2]
    return Message(role, translated, Place(label, int(line)))


def _as_text(found: re.Match[str], node: ConfigNode) -> str:
    if found[1]:
        raise node.fault(f"the backslash in {quoted(found[0])} is not supported. Put a space after it.")
    return "\\" + found[0]


def _response_format(node: ConfigNode) -> dict[str, Any]:
    kind = text(node["responseFormat"])
    if kind in ("", "text"):
        return {}
    if kind == "json_object":
        return {"response_format": {"type": kind}}
    if kind != "json_schema":
        raise node["responseFormat"].fault("this must be text, json_object or json_schema.")
    schema = literal(node["jsonSchema"])
    try:
        schema = json.loads(schema) if isinstance(schema, str) else schema
    except (ValueError, RecursionError):
        raise node["jsonSchema"].fault("this is not valid JSON.") from None
    if isinstance(schema, dict) and schema.get("type") == "object":  # as early releases wrote it
        return {"response_format": schema_format(schema)}
    if not isinstance(schema, dict) or not schema.keys() >= {"name", "schema"}:
        raise node["jsonSchema"].fault("give a JSON object with `name` and `schema` here.")
    return {"response_format": {"type": kind, "json_schema": schema}}


def _tests(rows: list[dict[str, Any]], evaluators: ConfigNode) -> list[dict[str, Any]]:
    checks = []
    for evaluator in items(evaluators):
        kind = next((kind for kind in ("equals", *_PATTERNS) if text(evaluator["string"][kind])), None)
        if kind:
            checks.append((kind, text(evaluator["string"][kind])))
        else:
            message = "%s: `promptway test` does not run the evaluator %s, which is no `string` evaluator."
            logger.warning(message, evaluator.place, quoted(text(evaluator["name"])))
    if not checks:
        return []
    return [
        {"properties": row, "expect": {"matches": [_pattern(*check, row) for check in checks]}}
        for row in rows
    ]


def _pattern(kind: str, wanted: str, row: dict[str, Any]) -> str:
    filled = _PLACEHOLDER.sub(lambda found: found[1] + str(row.get(found[2], found[0])), wanted)
    escaped = re.sub(r"[\\.+*?()|\[\]{}^$]", r"\\\g<0>", filled)
    return _PATTERNS.get(kind, "^{}$").format(escaped)
