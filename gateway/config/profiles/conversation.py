"""Rules for a request's messages, tools and schemas."""

from typing import Annotated, Literal

from pydantic import Field

from ..settings import Settings

# What may stand beside ASCII letters and digits. None allows any character.
_Punctuation = Annotated[str, Field(pattern=r"^[!-/:-@\[-`{-~]*$")] | None


class MessageRules(Settings):
    # Whether each is taken on a message, a tool call, a content part or a tool.
    fields: dict[str, bool] = Field(default_factory=dict)
    other_fields: bool = True  # on a message, beyond its role, content, name and tool calls
    reasoning_field: Literal["reasoning", "reasoning_content"] | None = None
    needs_reasoning: bool = False  # on the assistant's messages, where there are tools
    needs_signatures: bool = False  # Gemini's, on tool calls

    empty_content: bool = True
    null_content: Literal["anywhere", "with_tool_calls", "never"] = "anywhere"
    empty_tool_calls: bool = True
    text_parts: bool = True  # a list of them, in place of one text
    cloud_storage: bool = False  # gs:// addresses, which Google reads with the operator's rights

    developer_role: bool = True
    system: Literal["anywhere", "leading", "first", "never"] = "anywhere"
    unpaired_tool_calls: bool = True  # a call without its result right after it, or a result without a call
    user_after_tool: bool = True
    must_alternate: bool = False
    prefill: bool = True  # the last message may be the assistant's


class ToolNameRules(Settings):
    max_length: Annotated[int, Field(ge=16)] | None = None
    punctuation: _Punctuation = None
    starts_with_letter: bool = False


class CallIdRules(Settings):
    min_length: Annotated[int, Field(ge=0, le=9)] = 0  # 1 asks only that there be an id
    max_length: Annotated[int, Field(ge=9)] | None = None
    punctuation: _Punctuation = None
    unique: bool = False


class ToolRules(Settings):
    can_be_forced: bool = True
    can_be_strict: bool = True  # it knows a function's `strict`
    max_description_length: Annotated[int, Field(ge=64)] | None = None
    names: ToolNameRules = Field(default_factory=ToolNameRules)
    call_ids: CallIdRules = Field(default_factory=CallIdRules)


class SchemaSubset(Settings):
    """The part of JSON Schema that a target takes."""

    only_keywords: list[str] | None = None
    # False refuses a keyword, and a list refuses its other values. It overrules `only_keywords`.
    keywords: dict[str, bool | list[int | str]] = Field(default_factory=dict)
    inline_refs: bool = False
    ref_siblings: bool = True  # other keywords beside a `$ref`
    type_lists: bool = True
    root_unions: bool = True  # anyOf, oneOf or allOf at the top
    closed_objects: bool = False  # each needs `additionalProperties: false`
    needs_items: bool = False  # in each array
    needs_properties: bool | Literal["root"] = False  # in each object, or only in the outermost
    optional_properties: bool = True  # if not, a schema that has one stops being strict


class SchemaRules(Settings):
    tools: SchemaSubset | None = None
    response_format: SchemaSubset | None = None
    strict: SchemaSubset | None = None  # also, for either of them that is marked `strict`
