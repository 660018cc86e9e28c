"""A chat as a request for a response."""

from ...basics.errors import quoted
from ...basics.jsonio import Json
from ..fit import Fit
from ..wire.shapes import Untranslatable, listed, only, short_id, well_formed, without
from .carried import without_carried_reasoning
from .chat_options import rename_options, set_within
from .from_chat import items_of

_LEAST_OUTPUT_TOKENS = 16  # OpenAI refuses a lower limit
# What Responses has no word for, each with the values that ask for nothing.
_UNSAID: dict[str, tuple[object, ...]] = {
    "n": (1,),
    "audio": (),
    "modalities": (["text"], []),
    "functions": ([],),
    "function_call": ("none", "auto"),
}
# The hints that it lacks, each with the value that asks for nothing.
_HINTS: Json = {
    "seed": None,
    "prediction": None,
    "extra_body": None,
    "logit_bias": {},
    "presence_penalty": 0,
    "frequency_penalty": 0,
}
# A chat is not checked for whose state it names, so these must not reach a provider that would act on them.
_NAMING_STATE = ("previous_response_id", "conversation", "prompt", "background")
_TRANSLATED = ("messages", "stop", "logprobs", "web_search_options")
_NO_PARAMETERS = {"type": "object", "properties": {}, "required": [], "additionalProperties": False}


def responses_request(chat: Json, fit: Fit) -> Json:
    """Raises `GatewayError`. Fields that chat does not know are passed on."""
    _refuse_what_cannot_be_said(chat)
    for hint, value in only(chat, *_HINTS).items():
        if value != _HINTS[hint]:
            fit.adapt(hint)
    profile = fit.profile
    if not profile.takes_reasoning_back:
        chat = without_carried_reasoning(chat)
    body = without(chat, *_UNSAID, *_HINTS, *_NAMING_STATE, *_TRANSLATED)
    with well_formed("messages"):
        body["input"] = items_of(listed(chat.get("messages")))
    rename_options(body)
    body.setdefault("store", False)  # unlike a chat, a response is stored by default
    if not body.get("stream_options"):
        body.pop("stream_options", None)
    limit = body.get("max_output_tokens")
    if isinstance(limit, int) and 0 < limit < _LEAST_OUTPUT_TOKENS:
        body["max_output_tokens"] = _LEAST_OUTPUT_TOKENS
        fit.repair("max_completion_tokens" if "max_completion_tokens" in chat else "max_tokens")
    with well_formed("user"):
        if "user" in body:
            body["user"] = short_id(body["user"])
    with well_formed("tools"):
        _complete_tools(body, chat)
    with well_formed("include"):
        if chat.get("logprobs"):
            _include(body, "message.output_text.logprobs")
        if profile.takes_reasoning_back:
            _include(body, "reasoning.encrypted_content")
    with well_formed("reasoning"):
        if profile.gives_reasoning_summaries:
            _ask_for_summary(body)
    return body


def _refuse_what_cannot_be_said(chat: Json) -> None:
    for field, value in only(chat, *_UNSAID).items():
        if value not in _UNSAID[field]:
            raise Untranslatable(f"`{field}`", field)
    for field in _NAMING_STATE:
        if chat.get(field):
            raise Untranslatable(f"`{field}` in a chat", field)


def _complete_tools(body: Json, chat: Json) -> None:
    tools = []
    for tool in listed(body.pop("tools", None)):
        if tool["type"] not in ("function", "custom"):
            raise Untranslatable(f"A tool of the type {quoted(str(tool['type']))}", "tools")
        tools.append({"parameters": _NO_PARAMETERS, **tool} if tool["type"] == "function" else tool)
    if (search := chat.get("web_search_options")) is not None:
        tools.append(_web_search(search))
    if tools:
        body["tools"] = tools


def _web_search(options: Json) -> Json:
    tool = {"type": "web_search", **only(options, "search_context_size")}
    if location := options.get("user_location"):
        tool["user_location"] = {"type": "approximate", **location["approximate"]}
    return tool


def _ask_for_summary(body: Json) -> None:
    reasoning = body.get("reasoning") or {}
    # A model that does not reason refuses to be asked for a summary, and only an effort shows that it does.
    if reasoning.get("effort") not in (None, "none") and "summary" not in reasoning:
        set_within(body, "reasoning", summary="auto")


def _include(body: Json, name: str) -> None:
    included = listed(body.get("include"))
    body["include"] = included if name in included else [*included, name]
