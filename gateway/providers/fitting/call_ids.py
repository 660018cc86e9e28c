"""Replacing the tool-call ids that a target refuses, in calls and their results alike."""

from collections import Counter, deque

from ...basics.jsonio import Json
from ...config.profiles import Rules
from ...config.profiles.conversation import CallIdRules
from ...protocols.fit import Fit
from .spelling import digest, forbidden_characters
from .step import step_if

_NEW_ID_LENGTH = 24


def _restricts_ids(rules: Rules) -> bool:
    ids = rules.tools.call_ids
    return bool(ids.min_length or ids.max_length or ids.unique or ids.punctuation is not None)


@step_if(_restricts_ids)
def fit_call_ids(chat: Json, fit: Fit) -> Json:
    messages = chat["messages"]
    if not any("tool_calls" in message or "tool_call_id" in message for message in messages):
        return chat
    ids = _Ids(fit.rules.tools.call_ids)
    fitted = [ids.fit(message) for message in messages]
    if fitted == messages:
        return chat
    fit.repair("tool_call_id")
    return {**chat, "messages": fitted}


class _Ids:
    """An id depends only on what came before it, so a growing conversation keeps its prompt cache."""

    def __init__(self, rules: CallIdRules) -> None:
        self._rules = rules
        self._forbidden = forbidden_characters(rules.punctuation)
        self._taken: set[str] = set()
        self._replacements: Counter[str] = Counter()  # how many each given id has had
        self._unanswered: dict[str, deque[str]] = {}  # the ids that are sent, by the given one

    def fit(self, message: Json) -> Json:
        if calls := message.get("tool_calls"):
            for call in calls:  # some servers number each turn's calls anew, and a result is for the latest
                self._unanswered[call.get("id") or ""] = deque()
            fitted = [self._call(call) for call in calls]
            return message if fitted == calls else {**message, "tool_calls": fitted}
        if message.get("role") == "tool":
            return self._result(message)
        return message

    def _call(self, call: Json) -> Json:
        given = call.get("id") or ""
        is_repeated = self._rules.unique and given in self._taken
        id = given if self._is_valid(given) and not is_repeated else self._new_id(given)
        self._taken.add(id)
        self._unanswered[given].append(id)
        return call if id == given else {**call, "id": id}

    def _result(self, message: Json) -> Json:
        given = message.get("tool_call_id") or ""
        if waiting := self._unanswered.get(given):
            # Calls with one id are answered in order, and any further result is for the last of them.
            id = waiting.popleft() if len(waiting) > 1 else waiting[0]
        else:
            id = given if not given or self._is_valid(given) else self._new_id(given)
        return message if id == given else {**message, "tool_call_id": id}

    def _is_valid(self, id: str) -> bool:
        longest = self._rules.max_length or len(id)
        return self._rules.min_length <= len(id) <= longest and not self._forbidden.search(id)

    def _new_id(self, given: str) -> str:
        length = min(self._rules.max_length or _NEW_ID_LENGTH, _NEW_ID_LENGTH)
        while True:
            self._replacements[given] += 1
            id = digest(f"{self._replacements[given]}:{given}", length)
            if id not in self._taken:
                return id
