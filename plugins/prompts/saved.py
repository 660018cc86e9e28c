"""The `prompt` of a Responses call: `{id, version, variables}`."""

import contextlib
import re
import secrets
from collections.abc import Mapping
from typing import Any

from gateway import Call, GatewayError, load_json, quoted


class SavedPrompt:
    """An image or a file goes through the template as a mark, and becomes a part where the mark ends up."""

    def __init__(self, name: str, variables: dict[str, Any]) -> None:
        self.name = name
        self._variables = variables
        self._mark = secrets.token_hex(8)
        self._media: list[Any] = []

    @classmethod
    def named_in(cls, call: Call) -> "SavedPrompt | None":
        if not call.endpoint.startswith("responses") or (given := call.body.get("prompt")) is None:
            return None
        match {"version": None, "variables": None, **given} if isinstance(given, dict) else None:
            case {
                "id": str(id),
                "version": str() | int() | None as version,
                "variables": dict() | None as values,
            }:
                return cls(id if version in (None, "") else f"{id}@{version}", values or {})
        raise _refusal("`prompt` must be an object with an `id`, and may have a `version` and `variables`.")

    def properties(self, types: Mapping[str, str]) -> dict[str, Any]:
        return {name: self._property(value, types.get(name)) for name, value in self._variables.items()}

    def insert_media(self, body: dict[str, Any]) -> None:
        if not self._media:
            return
        if isinstance(body.get("input"), str):
            body["input"] = [{"role": "user", "content": body["input"]}]
        for message in body["input"] if isinstance(body.get("input"), list) else ():
            content = message.get("content") if isinstance(message, dict) else None
            if self._mark in str(content):
                parts = content if isinstance(content, list) else [{"type": "input_text", "text": content}]
                message["content"] = [piece for part in parts for piece in self._split(part)]
        if self._mark in str(body).lower():
            raise _refusal(
                f"The prompt {quoted(self.name)} puts an image or a file where only text can stand."
            )

    def _property(self, value: Any, kind: str | None) -> Any:
        match value:
            case {"type": "input_text", "text": text}:
                value = text
            case {"type": "input_image" | "input_file"}:
                self._media.append(value)
                return f"{self._mark}{len(self._media) - 1}x"
        if isinstance(value, str) and kind not in (None, "string"):  # this protocol has only text
            with contextlib.suppress(ValueError):
                return load_json(value)
        return value

    def _split(self, part: Any) -> list[Any]:
        if not isinstance(part, dict) or self._mark not in str(part.get("text")):
            return [part]
        pieces = re.split(rf"{self._mark}(\d+)x", str(part["text"]))
        return [
            self._media[int(piece)] if at % 2 else {**part, "text": piece}
            for at, piece in enumerate(pieces)
            if piece
        ]


def _refusal(message: str) -> GatewayError:
    return GatewayError(400, message, code="invalid_template_call", param="prompt")
