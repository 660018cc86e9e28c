"""The ways to put one Chinese question, each rewritten to a single form. A clause is a list of words."""

from ..lexicon import Lexicon
from ..names import TOOLS_OUTSIDE_ENGLISH as TOOLS

Clause = list[str]

LEXICON = Lexicon("chinese")
ACTIONS = LEXICON.words("actions")
PEOPLE = LEXICON.words("people")
QUESTION_WORDS = LEXICON.words("question_words")

_HOW = "怎么"
_YES_OR_NO = LEXICON.replacements("yes_or_no")
_WISHES = LEXICON.words("wishes")
_WISHED = ACTIONS - LEXICON.words("not_wished")
_ACTIONS_ON_A_TOOL = LEXICON.words("actions_on_a_tool")
_DEVICES = tuple(LEXICON.words("devices"))
_DEFINITIONS = LEXICON.words("definitions")
_FINAL_PARTICLES = LEXICON.words("final_particles")
_QUESTION_ADVERBS = LEXICON.words("question_adverbs")
_PREPOSITIONS = LEXICON.words("prepositions")
_PLACE_SUFFIXES = LEXICON.words("place_suffixes")
_NOT_IN_A_TOPIC = LEXICON.words("clause_verbs") | QUESTION_WORDS | {"不", "没有", "了"}
_NOT_PLAIN = LEXICON.words("not_plain") | QUESTION_WORDS | _YES_OR_NO.keys()


def reframe(clause: Clause, *, stands_alone: bool) -> Clause:
    """Beside another clause, a wish is background to a question and not the question itself."""
    clause = _how_or_how_good(_without_final_particles(clause))
    if stands_alone:
        clause = _search_as_how_to(_wish_as_how_to(clause))
    for rewrite in (
        _yes_or_no,
        _definition,
        _difference,
        _price,
        _what_to_do,
        _object_after_its_verb,
        _question_adverb_first,
        _tool_as_topic,
        _without_the_asker,
    ):
        clause = rewrite(clause)
    return clause


def _without_final_particles(clause: Clause) -> Clause:
    """怎么退货呀 is 怎么退货. Outside a question 呢 marks an aspect, and stays."""
    particles = _FINAL_PARTICLES if QUESTION_WORDS.isdisjoint(clause) else _FINAL_PARTICLES | {"呢"}
    end = len(clause)
    while end > 1 and clause[end - 1] in particles:
        end -= 1
    clause = clause[:end]
    return [*clause[:-1], "吗"] if clause[-1] == "么" else clause


def _how_or_how_good(clause: Clause) -> Clause:
    """怎么样 before a verb is "how". At the end, or before 的, it asks for a verdict."""
    following = [*clause[1:], ""]
    return [
        _HOW if word == "怎么样" and after not in ("", "的") else word
        for word, after in zip(clause, following, strict=True)
    ]


def _wish_as_how_to(clause: Clause) -> Clause:
    """我想退货 is 怎么退货."""
    wish, *wished = clause
    if wish in _WISHES and wished and wished[0] in _WISHED and _NOT_PLAIN.isdisjoint(wished):
        return [_HOW, *wished]
    return clause


def _search_as_how_to(clause: Clause) -> Clause:
    """python反转列表, 合并单元格的方法 and 红烧肉的做法 ask how. A bare 取消订单 may be an order."""
    if not _NOT_PLAIN.isdisjoint(clause):
        return clause
    match clause:
        case [*dish, "的", "做法"] if dish and PEOPLE.isdisjoint(dish):
            return [*dish, _HOW, "做"]
        case [verb, *target, "的", "方法"] if verb in ACTIONS:
            return [_HOW, verb, *target]
        case [tool, verb, *target, "的", "方法"] if tool in TOOLS and verb in ACTIONS:
            return [tool, _HOW, verb, *target]
        case [tool, verb, *target] if tool in TOOLS and verb in ACTIONS and target and "的" not in target:
            return [tool, _HOW, verb, *target]
    return clause


def _yes_or_no(clause: Clause) -> Clause:
    """有没有试用 is 有试用吗, and 有什么好处吗 is 有什么好处."""
    asking = [place for place, word in enumerate(clause) if word in _YES_OR_NO]
    if len(asking) == 1 and _NOT_IN_A_TOPIC.isdisjoint(clause[: asking[0]]) and "吗" not in clause:
        clause = [*(_YES_OR_NO.get(word, word) for word in clause), "吗"]
    if clause[-1] == "吗" and "有什么" in clause and _NOT_IN_A_TOPIC.isdisjoint(set(clause) - {"有什么"}):
        return clause[:-1]
    return clause


def _definition(clause: Clause) -> Clause:
    """什么是闭包 is 闭包是什么."""
    opening, *subject = clause
    return [*subject, "是", "什么"] if opening in _DEFINITIONS and subject else clause


def _difference(clause: Clause) -> Clause:
    """A和B有什么区别 and A和B的区别是什么 are A和B的区别."""
    match clause:
        case [*things, "有什么", "区别" | "不同"] | [*things, "区别", "是", "什么"] if things:
            return [*things, "区别"]
    return clause


def _price(clause: Clause) -> Clause:
    """专业版的价格是多少 is 专业版多少钱. A fee is money already: 运费是多少."""
    match clause:
        case [*goods, "价格" | "价钱", "是", "多少"] | [*goods, "价格" | "价钱", "多少"] if goods:
            return [*goods, "多少钱"]
        case [*fee, "费", "是", "多少"] | [*fee, "费", "多少"]:
            return [*fee, "费", "多少钱"]
    return clause


def _what_to_do(clause: Clause) -> Clause:
    """我忘记密码了怎么办 is 忘记密码怎么办: the trouble is the asker's, and has happened."""
    if clause[-1] != "怎么办":
        return clause
    trouble = clause[:-1]
    if trouble[-1:] == ["了"]:
        trouble = trouble[:-1]
    if trouble[:1] == ["我"] and PEOPLE.isdisjoint(trouble[1:]) and len(trouble) > 2:
        trouble = trouble[1:]
    return [*trouble, "怎么办"]


def _object_after_its_verb(clause: Clause) -> Clause:
    """发票怎么下载 is 怎么下载发票. In 管理员怎么删除 the topic may be who does it."""
    match clause:
        case [*topic, "怎么" | "哪里" as adverb, verb] if topic and verb in ACTIONS:
            is_a_tool = topic[-1] in TOOLS or "".join(topic).endswith(_DEVICES)
            may_be_the_doer = topic[-1] in PEOPLE or (is_a_tool and verb not in _ACTIONS_ON_A_TOOL)
            is_a_place = not _PREPOSITIONS.isdisjoint((topic[0], topic[-1])) or topic[0] == "用"
            if not may_be_the_doer and not is_a_place and _NOT_IN_A_TOPIC.isdisjoint(topic):
                return [adverb, verb, *topic]
    return clause


def _question_adverb_first(clause: Clause) -> Clause:
    """手机为什么发热 is 为什么手机发热."""
    for place, word in enumerate(clause[:-1]):
        if word in _QUESTION_ADVERBS:
            topic, rest = clause[:place], clause[place + 1 :]
            is_an_object = word == "哪里" and (rest[0] == "的" or not _PREPOSITIONS.isdisjoint(topic[-1:]))
            has_a_verb = not ACTIONS.isdisjoint(topic[:1]) or not _NOT_IN_A_TOPIC.isdisjoint(topic)
            return clause if is_an_object or has_a_verb else [word, *topic, *rest]
    return clause


def _tool_as_topic(clause: Clause) -> Clause:
    """怎么在python中读取文件 and 怎么用python读取文件 are python怎么读取文件."""
    match clause:
        case ["怎么", "在", tool, suffix, *task] | ["怎么", tool, suffix, *task] if (
            tool in TOOLS and suffix in _PLACE_SUFFIXES and not ACTIONS.isdisjoint(task[:1])
        ):
            return [_HOW, tool, *task]
        case ["怎么", "用" | "使用", tool, verb, *target] if tool in TOOLS and verb in ACTIONS:
            return [_HOW, tool, verb, *target]
    return clause


def _without_the_asker(clause: Clause) -> Clause:
    """我怎么重置我的密码 is 怎么重置密码."""
    match clause:
        case ["怎么", "我", verb, *target] if verb in ACTIONS and _NOT_PLAIN.isdisjoint(target):
            clause = [_HOW, verb, *target]
    match clause:
        case ["怎么", verb, "我", "的", *target] if verb in ACTIONS and target and PEOPLE.isdisjoint(target):
            return [_HOW, verb, *target]
    return clause
