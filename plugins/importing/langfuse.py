"""Langfuse's prompts, as its API and its export give them."""

import re
from collections import defaultdict
from typing import Any, NamedTuple

from .draft import Draft
from .prompts import add_template, escaped, json_in, message, template_name
from .providers import Unusable
from .source import Source

MAX_NESTING = 16
MAX_INSERTED = 32 * 2**20  # characters that references add, in the whole file

_REFERENCE = re.compile(r"@@@langfusePrompt:([^@\n]{1,1000})@@@")
# `config` is free-form, so it may hold keys, and anything under one of these names.
_REQUEST_FIELDS: dict[str, tuple[type, ...]] = {
    "model": (str,),
    "temperature": (int, float),
    "top_p": (int, float),
    "max_tokens": (int,),
    "max_completion_tokens": (int,),
    "frequency_penalty": (int, float),
    "presence_penalty": (int, float),
    "stop": (str, list),
    "seed": (int,),
    "response_format": (dict,),
    "tools": (list,),
    "tool_choice": (str, dict),
    "parallel_tool_calls": (bool,),
    "reasoning_effort": (str,),
}
# A role is free text there. These are Gemini's and LangChain's.
_ROLES = {"model": "assistant", "ai": "assistant", "human": "user"}
_RECORD_KEEPING = ("id", "projectId", "createdAt", "updatedAt", "createdBy", "isActive", "resolutionGraph")


class _Version(NamedTuple):
    source: Source
    number: int
    labels: list[str]


def prompts_in(document: Source) -> list[Source]:
    listed = _entries_in(document)
    return listed if any({"name", "prompt"} <= item.members().keys() for item in listed) else []


def is_listing(document: Source) -> bool:
    """What the API gives when it is asked for all prompts."""
    return any({"name", "versions", "labels"} <= item.members().keys() for item in _entries_in(document))


def _entries_in(document: Source) -> list[Source]:
    """One, a list of them, or a list under `data` or `prompts`."""
    return document.items() or document["data"].items() or document["prompts"].items() or [document]


def _fits_a_request(key: str, setting: Source) -> bool:
    if type(setting.value) not in _REQUEST_FIELDS[key]:
        return False
    if key == "tools":
        return all(tool["type"].value in ("function", "custom") for tool in setting.items())
    if key == "response_format":
        return setting["type"].value in ("text", "json_object", "json_schema")
    return True


class Langfuse:
    def __init__(self, draft: Draft) -> None:
        self._draft = draft
        self._versions: dict[str, dict[int, _Version]] = defaultdict(dict)
        self._labelled: dict[tuple[str, str], _Version] = {}
        self._inserted = 0

    def convert(self, prompts: list[Source]) -> None:
        for source in prompts:
            self._register(source)
        names: set[str] = set()
        for versions in self._versions.values():
            self._add_versions([versions[number] for number in sorted(versions)], names)
        if "templates" in self._draft.section("plugins"):
            self._draft.plugin("templates")["strict"] = False  # Langfuse leaves a variable that has no value

    def _register(self, source: Source) -> None:
        name = source["name"].text()
        versions = self._versions[name]
        number = int(source["version"].number() or len(versions) + 1)
        if number in versions or number < 1:
            source.drop("an earlier prompt has this name and version")
            return
        version = _Version(source, number, [label.text() for label in source["labels"].items()])
        versions[number] = version
        for label in version.labels:
            self._labelled[name, label] = version

    def _add_versions(self, versions: list[_Version], names: set[str]) -> None:
        entries: dict[int, dict[str, Any]] = {}
        for version in versions:
            try:
                name = template_name(self._draft, version.source["name"])
                if name in names:
                    raise Unusable("another prompt has this name")
                entries[version.number] = {
                    "name": name,
                    "version": version.number,
                    "template": self._request(version),
                }
            except Unusable as reason:
                version.source.drop(str(reason))
        live = [each.number for each in versions if "production" in each.labels and each.number in entries]
        if entries and not live:
            # Langfuse can export the latest versions alone, which are often drafts.
            advice = "no imported version is in production, so the highest is served. Export all versions"
            self._draft.note(versions[-1].source, f"{advice} if another one is live")
        for number, entry in entries.items():
            if live and number > live[-1]:
                entry = {"name": entry["name"], "version": number, "weight": 0} | entry
            names.add(entry["name"])
            add_template(self._draft, entry)

    def _request(self, version: _Version) -> dict[str, Any]:
        source = version.source
        for key in (*_RECORD_KEEPING, "tags", "commitMessage"):
            source[key].drop("a template keeps no such record")
        for label in source["labels"].items():
            if label.value not in ("production", "latest"):
                label.drop(f"there are no labels here. Call this version with @{version.number}")
        fields = {}
        for key, setting in source["config"].members().items():
            if key not in _REQUEST_FIELDS:
                setting.drop("it is not a field of a chat request")
            elif setting and _fits_a_request(key, setting):
                fields[key] = setting.take()
            else:
                setting.drop("a chat request has this field in another form")
        # Langfuse fills variables in the prompt alone.
        messages = escaped(self._messages(source), lambda inner: True)
        return {**escaped(fields, lambda inner: False), "messages": messages}

    def _messages(self, source: Source) -> list[dict[str, Any]]:
        prompt = source["prompt"]
        if source["type"].text() == "chat" and isinstance(prompt.value, str):
            prompt.value = json_in(prompt.value)
        if isinstance(prompt.value, str) and prompt:
            return [{"role": "user", "content": self._resolved(prompt.take())}]
        messages = []
        for item in prompt.items():
            if item["type"].text() == "placeholder":
                item.drop(
                    "there are no placeholders for messages. The caller's messages follow the template's"
                )
                continue
            item["role"].value = _ROLES.get(item["role"].text().lower(), item["role"].value)
            messages.append(message(item))
            if isinstance(messages[-1]["content"], str):
                messages[-1]["content"] = self._resolved(messages[-1]["content"])
        if not messages:
            raise Unusable("its `prompt` has no text and no messages")
        return messages

    def _resolved(self, text: str, depth: int = 0) -> str:
        """With the text of each prompt that it refers to."""

        def inserted(match: re.Match[str]) -> str:
            if depth == MAX_NESTING:
                raise Unusable(f"its references run in a circle, or more than {MAX_NESTING} deep")
            other = self._referred_to(match[1])
            self._inserted += len(other)
            if self._inserted > MAX_INSERTED:
                raise Unusable(f"the file's references add more than {MAX_INSERTED:,} characters")
            return self._resolved(other, depth + 1)

        return _REFERENCE.sub(inserted, text)

    def _referred_to(self, reference: str) -> str:
        fields = dict(part.partition("=")[::2] for part in reference.split("|"))
        name, label = fields.get("name", ""), fields.get("label", "production")
        versions = self._versions.get(name, {})
        if "version" in fields:
            found = versions.get(int(fields["version"])) if fields["version"].isdecimal() else None
        else:
            found = (
                versions[max(versions)]
                if label == "latest" and versions
                else self._labelled.get((name, label))
            )
        if found is None or not isinstance(text := found.source["prompt"].value, str):
            raise Unusable(f"it refers to {reference}, and the file has no such text prompt")
        return text
