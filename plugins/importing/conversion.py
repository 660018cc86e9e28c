"""Tells what kind of file a text is, and converts it."""

from pathlib import Path
from typing import Any, NamedTuple

from gateway import ConfigError, read_text

from . import higress, kong_apisix, langfuse, litellm, prompt_table
from .documents import DocumentReader
from .draft import Draft
from .source import Note, Source

_KINDS = (
    "a LiteLLM proxy config, Higress WasmPlugin resources, Kong's or APISIX's ai-prompt-template or "
    "ai-prompt-decorator, Langfuse prompts, and CSV whose header names columns such as name and prompt"
)


class Conversion(NamedTuple):
    kind: str
    config: dict[str, Any]
    left_out: list[Note]
    changes: list[Note]
    secrets: list[Note]


def convert_file(path: Path) -> Conversion:
    """Raises `ConfigError`."""
    text = read_text(path, str(path))
    if not text.strip():
        raise ConfigError(f"{path}: this file is empty.")
    draft = Draft(text)
    reader = DocumentReader(str(path))
    if header := prompt_table.find_header(text):
        kind = "a table of prompts"
        sources = prompt_table.convert(text, header, path, draft)
    elif path.suffix.lower() in (".csv", ".tsv"):
        raise prompt_table.no_header_fault(path)
    else:
        sources = _sources(reader.read(text))
        kind = _convert_documents(sources, draft)
    if not kind and any(map(langfuse.is_listing, sources)):
        advice = "Export the prompts from Langfuse, or fetch each by its name"
        raise ConfigError(f"{path}: this is Langfuse's list of names, which has no prompt's text. {advice}.")
    if not kind:
        raise ConfigError(f"{path}: this is no kind of file that can be imported. Those are {_KINDS}.")
    _note_templates(draft)
    left_out = reader.repeated + [note for source in sources for note in source.left_over()]
    return Conversion(kind, draft.config(), left_out, draft.changes, draft.secrets)


def _sources(documents: list[Any]) -> list[Source]:
    if len(documents) > 1:
        return [Source(document, f"document[{index}]") for index, document in enumerate(documents)]
    sources = [Source(document) for document in documents]
    if sources and sources[0]["kind"].value in ("List", "WasmPluginList"):  # what kubectl prints
        return sources[0]["items"].items()
    return sources


def _convert_documents(sources: list[Source], draft: Draft) -> str:
    """Gives the kind, or nothing if it is not known."""
    values = [source.value for source in sources]
    for source in sources:
        if litellm.is_litellm(source.value):
            litellm.convert(source, draft)
            return "a LiteLLM config"
    if not any(map(higress.is_resource, values)):
        if any(map(kong_apisix.has_plugins, values)):
            kong_apisix.convert(sources, draft)
            return "a Kong or APISIX config"
        if prompts := [prompt for source in sources for prompt in langfuse.prompts_in(source)]:
            langfuse.Langfuse(draft).convert(prompts)
            return "a Langfuse export"
        if not any(map(higress.bare_plugin, values)):
            return ""
    converter = higress.Higress(draft)
    for source in sources:
        converter.convert(source)
    return "a Higress config"


def _note_templates(draft: Draft) -> None:
    settings = draft.section("plugins").get("templates", {})
    if any("model" not in entry["template"] for entry in settings.get("templates", [])):
        draft.changes.append(
            Note("templates", "some name no model. Set `default_model`, or have callers name one")
        )
    if settings.get("strict") is False:
        advice = "a placeholder with no property stays, as in the source. Remove `strict: false` for a 400"
        draft.changes.append(Note("templates", advice))
    if "templates" in settings:
        settings["templates"] = settings.pop("templates")  # below the short settings
