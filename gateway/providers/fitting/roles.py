"""Which roles a target knows, and in what order it takes them."""

from itertools import takewhile

from ...basics.jsonio import Json
from ...protocols.fit import Fit
from .content import joined, with_messages
from .step import step_if

_SYSTEM_ROLES = ("system", "developer")
_AFTER_RESULTS = {"role": "assistant", "content": "I have the results."}
_OPENING = {"role": "user", "content": "(The conversation begins.)"}
_GO_ON = {"role": "user", "content": "Continue your last message from where it stops, without repeating it."}


@step_if(lambda rules: not rules.messages.developer_role or rules.messages.system != "anywhere")
def fit_system_messages(chat: Json, fit: Fit) -> Json:
    rules = fit.rules.messages
    if not fit.may_change("messages"):
        return chat
    if not rules.developer_role:
        renamed = [
            {**message, "role": "system"} if message["role"] == "developer" else message
            for message in chat["messages"]
        ]
        chat = with_messages(chat, renamed, "messages.developer", fit)
    if rules.system == "anywhere":
        return chat

    messages = chat["messages"]
    leading = [] if rules.system == "never" else list(takewhile(_is_system, messages))
    # A later one stays in its place. Moved to the top, it would lose its moment and spoil the prompt cache.
    rest = [{**each, "role": "user"} if _is_system(each) else each for each in messages[len(leading) :]]
    if rules.system == "first" and len(leading) > 1:
        leading = [_merged(leading)]
    return with_messages(chat, [*leading, *rest], "messages.system", fit)


@step_if(lambda rules: not rules.messages.prefill)
def fit_prefill(chat: Json, fit: Fit) -> Json:
    """A vendor's own `prefix` is not set for the caller: Mistral then repeats the prefix in its answer."""
    if not fit.may_change("messages"):
        return chat
    last = chat["messages"][-1]
    if last["role"] != "assistant" or last.get("prefix") or last.get("tool_calls"):
        return chat
    if last.get("content_blocks"):  # it may have paused in a hosted tool, and be sent back to be resumed
        return chat
    return with_messages(chat, [*chat["messages"], _GO_ON], "messages.prefill", fit)


@step_if(lambda rules: rules.messages.must_alternate or not rules.messages.user_after_tool)
def fit_turn_order(chat: Json, fit: Fit) -> Json:
    rules = fit.rules.messages
    if not fit.may_change("messages"):
        return chat
    messages = chat["messages"]
    if not rules.user_after_tool:
        messages = _with_assistant_after_results(messages)
    if rules.must_alternate:
        messages = _alternating(messages)
    return with_messages(chat, messages, "messages.order", fit)


def _is_system(message: Json) -> bool:
    return message["role"] in _SYSTEM_ROLES


def _with_assistant_after_results(messages: list[Json]) -> list[Json]:
    bridged: list[Json] = []
    for message in messages:
        if bridged and bridged[-1]["role"] == "tool" and message["role"] not in ("tool", "assistant"):
            bridged.append(_AFTER_RESULTS)
        bridged.append(message)
    return bridged


def _alternating(messages: list[Json]) -> list[Json]:
    runs: list[list[Json]] = []  # of messages that become one
    for message in messages:
        if runs and _continues(runs[-1][-1], message):
            runs[-1].append(message)
        else:
            runs.append([message])
    turns = [_merged(run) for run in runs]
    first = len(list(takewhile(_is_system, turns)))
    if first < len(turns) and turns[first]["role"] == "assistant":
        turns.insert(first, _OPENING)
    return turns


def _continues(earlier: Json, message: Json) -> bool:
    is_same_speaker = earlier["role"] == message["role"] and message["role"] in ("user", "assistant")
    return is_same_speaker and not earlier.get("tool_calls")


def _merged(run: list[Json]) -> Json:
    if len(run) == 1:
        return run[0]
    fields = {name: value for message in run for name, value in message.items()}
    if len({message.get("name") for message in run}) > 1:
        del fields["name"]  # the words of one are not to be put down to another
    return {**fields, "content": joined([message.get("content") for message in run])}
