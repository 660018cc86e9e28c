"""Reading in a server's refusal which rule for messages, tools or schemas it has."""

import copy
import re
from typing import NamedTuple

from ...basics.jsonio import Json

_MOST_READ = 4000  # characters of an error, which may quote the whole request
# pydantic quotes the refused value, whose words are the caller's and not the server's.
_QUOTED_INPUT = re.compile(r"""["']input["']: ?(?:"[^"]{0,2000}"|'[^']{0,2000}')""")
_REFUSAL = re.compile(
    r"unsupported|not supported|extra_forbidden|extra inputs|not permitted|not allowed"
    r"|unknown (?:field|name|param)|unrecognized|unexpected (?:field|keyword|property)|additional properties"
)
_MESSAGE_FIELD = re.compile(
    r"\b(reasoning_content|reasoning_details|reasoning|extra_content|thinking_blocks|provider_specific_fields"
    r"|cache_control|prompt_cache_breakpoint|annotations|refusal|parsed)\b(?! model)"
)
# These stand nowhere but on a message, so a refusal need not say where they are.
_ONLY_ON_MESSAGES = re.compile(
    r"reasoning_content|reasoning_details|extra_content|thinking_blocks|cache_control"
)
# From Claude, for which a chat's system messages are better moved to the top, as they are without a lesson.
_SYSTEM_TURN = r"accepts a top-level \W?system|role \W?system\W? is not supported"
# A condition, or one value of a field that the server does know.
_ABOUT_ONE_REQUEST = re.compile(
    r"\b(?:when|while|unless)\b|incompatible with|cache_control(?:\.\w|.{0,40}\b(?:ttl|scope|ephemeral)\b)"
    r"|tool_choice.{0,40}\b(?:required|object|function)\b|messages.{0,12}name.{0,40}pattern"
    rf"|mixed values|{_SYSTEM_TURN}"
)
_MESSAGE_NAME = re.compile(
    r"(?:\]|\d|user|assistant|system|tool)\.name\b|property 'name'|(?:\d|user'|assistant'|system'), 'name'"
)
_LONGEST = re.compile(r"(?:max(?:imum)? length(?: of| is)?|at most|longer than|over|exceeds?|<=) (\d{1,4})\b")
_TOOL_NAME = re.compile(r"function\.name|(?:function|tool) name|tools\W\d{1,5}\W{1,2}name")
_TOOL_DESCRIPTION = re.compile(r"(?:function|tool|custom|tools\W\d{1,5})\W{1,4}description")
_STRICT = re.compile(
    r"""\.strict\b|["'`]strict\\?["'`]|(?:field|parameter|property|argument)\W{1,3}strict\b"""
    r"|\bstrict(?: mode| tools)?\W{1,3}(?:is |are )?(?:not |un)supported"
)
_ABOUT_THE_FORMAT = re.compile(r"response_(?:format|schema)|(?:text|output_config)\.format|output_format")
_CALL_ID = re.compile(r"tool_calls\W\d{1,5}\W{1,2}id\b|tool.call.id|\bcall_id")
_SCHEMA_KEYWORD = re.compile(
    r"""(?:unknown name|unsupported keyword|keyword) \\?["'`]([$\w]{1,30})|["'`]([$\w]{1,30})["'`] is not """
)
_UNMISTAKABLE_KEYWORD = re.compile(
    r"\$(?:schema|ref|defs)\b|additionalproperties|exclusivem(?:in|ax)imum|propertynames"
)
_DROPPABLE_KEYWORDS = {
    keyword.lower(): keyword
    for keyword in (
        *("$schema", "$id", "$comment", "additionalProperties", "const", "default", "examples", "format"),
        *("minimum", "maximum", "exclusiveMinimum", "exclusiveMaximum", "multipleOf", "oneOf", "title"),
        *("minLength", "maxLength", "pattern", "minItems", "maxItems", "uniqueItems"),
        *("minProperties", "maxProperties", "patternProperties", "propertyNames"),
    )
}


class _Lesson(NamedTuple):
    wording: str  # a regular expression, in lower case
    section: str
    rules: Json


_LESSONS = (
    _Lesson(
        r"system (?:message|prompt|role).{0,60}(?:beginning|first|start)"
        r"|(?:only one|multiple|more than one) system (?:message|prompt)"
        r"|invalid (?:message )?role\W{1,3}system",
        "messages",
        {"system": "first"},
    ),
    _Lesson(_SYSTEM_TURN, "messages", {"system": "leading"}),
    _Lesson(r"unexpected role 'system' after", "messages", {"system": "leading", "user_after_tool": False}),
    _Lesson(
        r"system role (?:is )?not supported|does not support 'system'|developer instruction is not enabled",
        "messages",
        {"system": "never", "must_alternate": True},
    ),
    _Lesson(
        r"(?:variant|role|value|tag|support)\W{1,4}developer\b|\bdeveloper\W{1,3}is not"
        r"|unexpected message role",
        "messages",
        {"developer_role": False},
    ),
    _Lesson(
        r"roles must alternate|does not support successive",
        "messages",
        {"must_alternate": True, "system": "first", "user_after_tool": False},
    ),
    _Lesson(r"unexpected role 'user' after role 'tool'", "messages", {"user_after_tool": False}),
    _Lesson(
        r"expected last role|last message.{0,60}must be a user|must end with a user|support.{0,30}prefill",
        "messages",
        {"prefill": False},
    ),
    _Lesson(
        r"must be followed by tool messages|must be a response to a prece|same number of function calls"
        r"|unexpected role 'tool' after|no tool output found for",
        "messages",
        {"unpaired_tool_calls": False},
    ),
    _Lesson(r"tool_calls\W{1,4}empty array|empty tool_calls", "messages", {"empty_tool_calls": False}),
    _Lesson(
        r"either content or tool_calls, but not none|(?:role '\w{1,9}'|content) (?:must not|cannot) be empty"
        r"|content blocks must (?:be non-empty|contain non-whitespace)|content (?:is empty|must be non-empty)"
        r"|must have a text parameter|empty content",
        "messages",
        {"empty_content": False},
    ),
    _Lesson(
        r"content.{0,40}got null|content type: <nil>|content\W{1,3}(?:must not|cannot) be null",
        "messages",
        {"null_content": "never"},
    ),
    _Lesson(
        r"sequence, expected a string|content\W{1,3}must be a string|unmarshal array into.{0,60}content",
        "messages",
        {"text_parts": False},
    ),
    _Lesson(
        r"missing \W?reasoning_content|reasoning_content.{0,40}(?:is missing|must be passed back)",
        "messages",
        {"needs_reasoning": True, "reasoning_field": "reasoning_content"},
    ),
    _Lesson(r"missing a \W?thought_signature", "messages", {"needs_signatures": True}),
    _Lesson(
        r"tool call id.{0,200}length of 9|tool call ids should be alphanumeric",
        "tools",
        {"call_ids": {"min_length": 9, "max_length": 9, "punctuation": ""}},
    ),
    _Lesson(r"duplicate.{0,30}tool.call.id|ids must be unique", "tools", {"call_ids": {"unique": True}}),
    _Lesson(
        r"tool_choice.{0,30}incompatible with thinking|does not support (?:this|forced) tool.choice"
        r"|tool_choice.{0,30}(?:(?:not |un)supported|must be \W?auto)",
        "tools",
        {"can_be_forced": False},
    ),
    _Lesson(r"messages.{0,12}name.{0,40}pattern", "messages", {"fields": {"name": False}}),
    _Lesson(
        r"only 'enum' and 'date-time' are supported",
        "schemas",
        {"tools": {"keywords": {"format": ["enum", "date-time"]}}},
    ),
    _Lesson(r"array schema missing items", "schemas", {"tools": {"needs_items": True}}),
    _Lesson(r"context=\(\), object schema missing prop", "schemas", {"tools": {"needs_properties": "root"}}),
    _Lesson(r"object schema missing properties", "schemas", {"tools": {"needs_properties": True}}),
    _Lesson(r"anyof.{0,60}at the top level", "schemas", {"tools": {"root_unions": False}}),
    _Lesson(
        r"additionalproperties\W{1,3}is required to be supplied|required to be supplied and to be an array",
        "schemas",
        {"strict": {"closed_objects": True, "optional_properties": False}},
    ),
)


def lessons_in(error: Json) -> Json:
    """The rules that would mend what `error` complains of, as under `profiles`. Empty if none would."""
    said = _words_of(error)
    for lesson in _LESSONS:
        if re.search(lesson.wording, said):
            return {lesson.section: copy.deepcopy(lesson.rules)}
    return (
        _about_descriptions(said)
        or _about_spelling(said)
        or _about_message_fields(said)
        or _about_schema_keywords(said)
        or _about_strict(said)
    )


def states_a_rule(error: Json) -> bool:
    """If not, its lesson would take from other callers something that works for them."""
    return not _ABOUT_ONE_REQUEST.search(_words_of(error))


def _words_of(error: Json) -> str:
    said = f"{error.get('param') or ''} {error.get('message') or ''}"[:_MOST_READ].lower()
    return _QUOTED_INPUT.sub("", said)


def _about_descriptions(said: str) -> Json:
    longest = _LONGEST.search(said) if _TOOL_DESCRIPTION.search(said) else None
    return {"tools": {"max_description_length": int(longest[1])}} if longest else {}


def _about_strict(said: str) -> Json:
    """Only where the key itself is refused, and not a schema that is marked with it."""
    if _ABOUT_THE_FORMAT.search(said) or "schema" in said:
        return {}
    return {"tools": {"can_be_strict": False}} if _STRICT.search(said) and _REFUSAL.search(said) else {}


def _about_spelling(said: str) -> Json:
    if _TOOL_NAME.search(said):
        key, shortest = "names", 16
    elif _CALL_ID.search(said):
        key, shortest = "call_ids", 9
    else:
        return {}
    rules: Json = {}
    if (longest := _LONGEST.search(said)) and int(longest[1]) >= shortest:
        rules["max_length"] = int(longest[1])
    if "pattern" in said or "a-z" in said:
        rules["punctuation"] = "_-"
    return {"tools": {key: rules}} if rules else {}


def _about_message_fields(said: str) -> Json:
    if not _REFUSAL.search(said):
        return {}
    is_placed = re.search(r"messages\W|assistant\.", said)
    names = (_MESSAGE_FIELD if is_placed else _ONLY_ON_MESSAGES).findall(said)
    if is_placed and _MESSAGE_NAME.search(said):
        names.append("name")
    return {"messages": {"fields": dict.fromkeys(names, False)}} if names else {}


def _about_schema_keywords(said: str) -> Json:
    if _ABOUT_THE_FORMAT.search(said):
        use = "response_format"
    elif "parameters" in said or "schema" in said:
        use = "tools"
    else:
        return {}
    if not _REFUSAL.search(said):
        return {}
    named = {match[1] or match[2] for match in _SCHEMA_KEYWORD.finditer(said)}
    named.update(_UNMISTAKABLE_KEYWORD.findall(said))
    subset: Json = {}
    if keywords := {keyword: False for lower, keyword in _DROPPABLE_KEYWORDS.items() if lower in named}:
        subset["keywords"] = keywords
    if named & {"$ref", "$defs"}:
        subset["inline_refs"] = True
    return {"schemas": {use: subset}} if subset else {}
