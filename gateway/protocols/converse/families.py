"""Which parts of Converse a model takes. The rules are in `providers/profiles/bedrock-converse.yaml`."""

from ...config.profiles import Rules
from ...config.profiles.converse import ConverseRules

Family = ConverseRules

_CLAUDE = Family(
    vendor="claude", has_json_schema=False, cache="1h", inside_results=["text", "image", "document"]
)


def family_under(rules: Rules) -> Family:
    """An application profile's ARN names no model. The operator's rules may still show that it is Claude."""
    stated = rules.converse
    thinks_as_claude = rules.thinking.needs_signature or rules.thinking.control == "budget"
    if "vendor" in stated.model_fields_set or not thinks_as_claude:
        return stated
    return _CLAUDE.model_copy(update=stated.model_dump(exclude_unset=True))
