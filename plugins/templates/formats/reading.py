"""Which format a file has, and what it says in the shape of templates.yaml."""

import re
from pathlib import Path

from gateway import ConfigError, ConfigNode, Context

from .dotprompt import read_dotprompt
from .github import read_github
from .markdown import read_markdown
from .prompty import read_prompty
from .translation import Translation

YAML_SUFFIXES = (".yaml", ".yml", ".json")
MARKDOWN_SUFFIXES = (".md", ".markdown")
OTHER_SUFFIXES = (".prompty", ".prompt", *MARKDOWN_SUFFIXES)

# Where a format has no rule for it, a slash may be part of the name, as in meta-llama/Llama-3.3-70B.
_VENDORS = ("anthropic", "azure", "gemini", "google", "googleai", "openai", "vertexai")
_OUR_YAML = re.compile(
    r"(?:\s*+(?:#[^\n]*+|---)\n)*+\s*+(?:templates:|partials:|- name:|- \{|[\[{]\s*+[{\"])"
)


def read_any(path: Path, root: Path, context: Context) -> ConfigNode:
    """`root` is the folder that `files` names, from which Dotprompt's names and partials are taken."""
    suffix = path.suffix.lower()
    if suffix not in OTHER_SUFFIXES or _holds_our_yaml(path, context):
        node = context.read_yaml(path)
        if not _is_githubs(path, node):
            return node
        return _routed(read_github(path, node), context, names_vendor=True)
    if suffix == ".prompty":
        return _routed(read_prompty(path, context), context)
    if suffix == ".prompt":
        return _routed(read_dotprompt(path, root, context), context, names_vendor=True)
    return _routed(read_markdown(path, context), context)


def is_partial(path: Path) -> bool:
    return path.name.startswith("_") and path.suffix.lower() == ".prompt"


def _is_githubs(path: Path, node: ConfigNode) -> bool:
    name = path.name.lower()
    if not isinstance(node.value, dict) or not name.endswith(("prompt.yml", "prompt.yaml")):
        return False
    if ".prompt." in name:
        return not node.value.keys() <= {"templates", "partials"}
    return "messages" in node.value  # GitHub's own examples have names like sample_prompt.yml


def _holds_our_yaml(path: Path, context: Context) -> bool:
    """A file of templates may have any name."""
    if not _OUR_YAML.match(context.read_text(path)):
        return False
    try:
        node = context.read_yaml(path)
    except ConfigError:
        return False
    return any(each.value is not None for each in (node["templates"], node["partials"], node[0]["template"]))


def _routed(translation: Translation, context: Context, *, names_vendor: bool = False) -> ConfigNode:
    """`openai/gpt-4o` is the model `gpt-4o`, unless `models` has a route for the whole name only."""
    vendor, _, bare = translation.model.partition("/")
    has_vendor = bare and (names_vendor or vendor in _VENDORS)
    if has_vendor and (_has_route(bare, context) or not _has_route(translation.model, context)):
        translation.model = bare
    return translation.as_node()


def _has_route(model: str, context: Context) -> bool:
    try:
        context.upstream(model, ConfigNode(model))
    except ConfigError:
        return False
    return True
