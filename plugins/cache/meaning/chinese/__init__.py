"""Reading one Chinese sentence. Each character is a term, except where the lexicon knows a word."""

import re

from ..latin_names import fold_names
from ..spelling import HAN
from ..terms import Term, Weight, exact
from .frames import ACTIONS, LEXICON, PEOPLE, QUESTION_WORDS, Clause, reframe

_SPELLINGS = LEXICON.replacements("spellings")
_SYNONYMS = LEXICON.thesaurus("synonyms")
_LIGHT = LEXICON.words("light")
_GREETINGS = LEXICON.words("greetings")
_THANKS = LEXICON.words("thanks")
_LEAD_INS = LEXICON.words("lead_ins")
_LEAD_INS_TO_A_QUESTION = LEXICON.words("lead_ins_to_a_question")
_WISHES = LEXICON.words("wishes")
_DEFINITIONS = LEXICON.words("definitions")
_ABOUT_WORDS = LEXICON.words("about_words")
_ABOUT_IDENTIFIERS = LEXICON.words("about_identifiers")
_SHORT_ADJECTIVES = LEXICON.words("short_adjectives")
_COURTESIES = _GREETINGS | _THANKS | _LEAD_INS
_AFTER_A_COURTESY = LEXICON.words("final_particles") | {"一下"}
_ASKING = QUESTION_WORDS | _DEFINITIONS
_PRONOUNS = frozenset("我你您他她们")
_COMMAS = (",", "、")

_KNOWN_WORDS = frozenset().union(
    _SPELLINGS,
    *map(str.split, _SPELLINGS.values()),
    _SYNONYMS,
    _LIGHT,
    _COURTESIES,
    _LEAD_INS_TO_A_QUESTION,
    _WISHES,
    _ASKING,
    ACTIONS,
    PEOPLE,
    LEXICON.replacements("yes_or_no"),
    *map(LEXICON.words, ("clause_verbs", "not_plain", "place_suffixes", "whole")),
)
# The longest known word, or else one character: 怎么退货呀 gives 怎么, 退货, 呀.
_WORD = re.compile("|".join([*sorted(_KNOWN_WORDS, key=len, reverse=True), "."]))
_HAN = re.compile(f"[{HAN}]")


def read_chinese(tokens: list[str]) -> list[Term]:
    """A token is a run of Chinese, a word in another script, or a mark."""
    text = "".join(tokens)
    if not any(word in text for word in _ABOUT_IDENTIFIERS):
        tokens = fold_names(tokens)
    clauses = _clauses(tokens)
    if not any(word in text for word in _ABOUT_WORDS):
        clauses = list(map(_without_courtesies, clauses))
    clauses = [clause for clause in map(_without_a_lead_in, clauses) if clause]
    clauses = _join_at_harmless_commas(clauses)
    terms: list[Term] = []
    for clause in clauses:
        if terms:
            terms.append(exact(","))
        terms += _terms(reframe(clause, stands_alone=len(clauses) == 1))
    _mark_a_question(terms)
    return terms


def _clauses(tokens: list[str]) -> list[Clause]:
    clauses: list[Clause] = [[]]
    for before, token in zip(["", *tokens], tokens, strict=False):
        # Two runs of Chinese meet only where a full stop or the like stood between them.
        if token in _COMMAS or (_HAN.match(before) and _HAN.match(token)):
            clauses.append([])
        if _HAN.match(token):
            clauses[-1] += _words(token)
        elif token not in _COMMAS:
            clauses[-1].append(token)
    return clauses


def _words(run: str) -> list[str]:
    return [word for found in _WORD.findall(run) for word in _SPELLINGS.get(found, found).split()]


def _without_courtesies(clause: Clause) -> Clause:
    """Without a comma, 你好 goes only before the start of a question, as 你好看吗 greets nobody."""
    if not _COURTESIES.isdisjoint(clause[:1]) and _COURTESIES.issuperset(set(clause) - _AFTER_A_COURTESY):
        return []
    match clause:
        case [first, second, *_] if first in _GREETINGS - {"亲"} and _opens_a_request(second):
            clause = clause[1:]
    if clause and clause[-1] in _THANKS and not (_ASKING | _WISHES).isdisjoint(clause[:-2]):
        return clause[:-1] if clause[-1] != "感谢" else clause  # 怎么表达感谢
    return clause


def _opens_a_request(word: str) -> bool:
    return word in _ASKING or word in _LEAD_INS or word in _LEAD_INS_TO_A_QUESTION or word in _WISHES


def _without_a_lead_in(clause: Clause) -> Clause:
    """请问怎么退货 is 怎么退货. So is 我想知道怎么退货."""
    if not clause:
        return clause
    first, *rest = clause
    asks = not _ASKING.isdisjoint(rest)
    is_an_order = first == "请" and not (ACTIONS | {"帮", "写"}).isdisjoint(rest[:1])  # not 请律师
    if first in ("请问", "请问下") or is_an_order or (asks and first in _LEAD_INS | _LEAD_INS_TO_A_QUESTION):
        return rest[1:] if rest[:1] == ["一下"] else rest
    return clause


def _join_at_harmless_commas(clauses: list[Clause]) -> list[Clause]:
    """A comma before 怎么办 or 为什么 groups nothing anew. One in 牛奶,咖啡 does."""
    joined: list[Clause] = []
    for clause in clauses:
        if joined and clause[0] in ("怎么", "怎么办", "为什么", "有什么"):
            joined[-1] += clause
        else:
            joined.append(clause)
    return joined


def _terms(clause: Clause) -> list[Term]:
    terms = []
    for before, word, after in zip(["", *clause], clause, [*clause[1:], ""], strict=False):
        if word == "‖":  # a comma after "no"
            terms.append(Term(",", frozenset([word])))
        elif word in ("有什么", "有哪些") and before:
            terms.append(exact("有什么"))  # 衣服有什么颜色 is not 衣服是什么颜色
        else:
            weight = _weight(before, word, after)
            terms.append(Term(word, _SYNONYMS.get(word, frozenset([word])), weight))
    if len(clause) == 3 and clause[1:] == ["是", "什么"]:
        terms[1].weight = Weight.HARD  # 爱是什么 is not 爱什么
    return terms


def _weight(before: str, word: str, after: str) -> Weight:
    """是 and 的 may be left out, but not exchanged: 你是猫, 你的猫."""
    if word == "是" or (word == "的" and _only_links(before, after)):
        return Weight.SPARE
    return Weight.LIGHT if word in _LIGHT else Weight.HARD


def _only_links(before: str, after: str) -> bool:
    """Whether a 的 between these words adds nothing."""
    marks_the_past = after in ("", "吗")  # 他怎么来的
    makes_a_noun = before in ACTIONS and after not in ("方法", "办法")  # 下载的软件, 下载软件
    names_another_person = after in PEOPLE and before not in _PRONOUNS  # 小王的老师, 小王老师
    return not (marks_the_past or makes_a_noun or names_another_person or before in _SHORT_ADJECTIVES)


def _mark_a_question(terms: list[Term]) -> None:
    """These words ask, whichever mark ends the sentence."""
    if any(term.word in ("怎么", "怎么办", "为什么", "什么", "哪里", "哪个", "吗") for term in terms):
        first = next(term for term in terms if term.weight is Weight.HARD)
        first.opens_a_question = True
