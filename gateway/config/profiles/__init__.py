"""The keys of an entry under `profiles`: which targets it is for, and what they accept."""

from pydantic import Field

from ..settings import Settings, Strings
from .conversation import MessageRules, SchemaRules, ToolRules
from .converse import ConverseRules
from .fields import FieldRules, JsonOutputRules, TokenLimitRules
from .thinking import ThinkingRules


class Rules(Settings):
    """What a target accepts. The defaults ask for no change."""

    fields: FieldRules = Field(default_factory=dict)
    json_output: JsonOutputRules = Field(default_factory=JsonOutputRules)
    token_limit: TokenLimitRules = Field(default_factory=TokenLimitRules)
    thinking: ThinkingRules = Field(default_factory=ThinkingRules)
    messages: MessageRules = Field(default_factory=MessageRules)
    tools: ToolRules = Field(default_factory=ToolRules)
    schemas: SchemaRules = Field(default_factory=SchemaRules)
    converse: ConverseRules = Field(default_factory=ConverseRules)


class ProfileEntry(Rules):
    """It applies to a target that meets each of its conditions. In a pattern, * stands for any text."""

    models: Strings = Field(default_factory=list)
    except_models: Strings = Field(default_factory=list)
    hosts: Strings = Field(default_factory=list)
    kinds: Strings = Field(default_factory=list)
    providers: Strings = Field(default_factory=list)
    protocols: Strings = Field(default_factory=list)
    since_api_version: str | None = None
    before_api_version: str | None = None
    source: Strings = Field(default_factory=list)  # where the rules are stated
