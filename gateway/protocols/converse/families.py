"""Which parts of Converse a model takes. The rules are in `providers/profiles/bedrock-converse.yaml`."""

from ...config.profiles import Rules
from ...config.profiles.converse import ConverseRules

Family = ConverseRules

_CLAUDE = Family(
    vendor="claude", has_json_schema=False, cache="1h", inside_results=["text", "image", "document"]
)
# https://github.com/n8n-io/n8n/issues/14206 for Llama, and langchain-aws's bedrock_converse.py for the rest.
# By that table Command R and Jamba 1.5 could stream them.
_NO_TOOLS_IN_STREAMS = (
    *("meta.llama", "devstral", "palmyra-vision", "mistral.", "cohere.", "ai21.", "writer."),
    *("amazon.titan", "deepseek.r1"),
)
_LATER_MISTRALS = ("magistral", "ministral-3", "mistral-large-3", "voxtral")


def family_under(rules: Rules) -> Family:
    """An application profile's ARN names no model. The operator's rules may still show that it is Claude."""
    stated = rules.converse
    thinks_as_claude = rules.thinking.needs_signature or rules.thinking.control == "budget"
    if "vendor" in stated.model_fields_set or not thinks_as_claude:
        return stated
    return _CLAUDE.model_copy(update=stated.model_dump(exclude_unset=True))


def streams_tools(model: str) -> bool:
    name = model.lower()
    is_early = any(piece in name for piece in _NO_TOOLS_IN_STREAMS)
    return not is_early or any(piece in name for piece in _LATER_MISTRALS)
