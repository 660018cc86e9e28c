"""The read-only prompts that everyone is offered."""

from pathlib import Path
from typing import Any

from pydantic import Field

from gateway import Context, Settings, quoted

from .records import LONGEST

MOST = 10_000
_SHIPPED = Path(__file__).with_name("recommended.yaml")


class Recommended(Settings):
    id: str = Field(min_length=1, max_length=200)
    name: str = Field(min_length=1, max_length=200)
    description: str | None = Field(None, max_length=2000)
    prompt: str = Field(min_length=1, max_length=LONGEST["prompt"])

    def shown(self) -> dict[str, Any]:
        return self.model_dump()


def load_recommended(file: str | None, context: Context) -> dict[str, Recommended]:
    """By id, in the file's order."""
    listing = context.read_yaml(file or _SHIPPED)
    if not isinstance(listing.value, list):
        raise listing.fault("expected a list of prompts, each with `id`, `name` and `prompt`, or [].")
    if len(listing.value) > MOST:
        raise listing.fault(f"this file may hold {MOST:,} prompts at most.")
    prompts: dict[str, Recommended] = {}
    for node in (listing[at] for at, entry in enumerate(listing.value) if entry is not None):
        prompt = node.parse(Recommended)
        if prompts.setdefault(prompt.id, prompt) is not prompt:
            raise node["id"].fault(f"an earlier prompt has the id {quoted(prompt.id)}.")
    return prompts
