"""Rules for which parts of Bedrock's Converse a model takes."""

from typing import Literal

from pydantic import Field

from ..settings import Settings

_Block = Literal["text", "image", "document", "video"]


class ConverseRules(Settings):
    """The defaults serve a model of which nothing is known, such as one behind an ARN."""

    # Whose words it takes in `additionalModelRequestFields`.
    vendor: Literal["claude", "nova"] | None = None
    effort_field: Literal["reasoning_effort", "reasoning_config", "reasoning.effort"] | None = None
    takes_reasoning_back: bool = True
    has_stop_sequences: bool = True
    has_json_schema: bool = True
    can_name_a_tool: bool = True  # in `toolChoice`
    streams_tools: bool = True
    cache: Literal["5m", "1h"] | None = None  # the longest life of a cache point
    # The blocks that a tool's result may hold, and those that may share a turn with one.
    inside_results: list[_Block] = Field(default=["text"])
    beside_results: list[_Block] = Field(default=["text", "image"])
