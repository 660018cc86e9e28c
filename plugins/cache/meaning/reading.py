"""From a text to its terms: sentences, tokens, and the language that reads each."""

import re

from .chinese import read_chinese
from .english import is_english, read_english
from .russian import read_russian
from .spelling import HAN, QUOTED
from .terms import Term, exact

SENTENCE_END = re.compile(r"(?<=\w[.?!]) +|(?<=[\"')][.?!]) +|\n+")

_LETTER = r"[^\W\d]"
_TOKEN = re.compile(
    rf"{QUOTED.pattern}|[{HAN}]+|[-+]?\d+(?:[.,:/-]\d+)*[^\W{HAN}]*!?"
    rf"|[^\W{HAN}]+(?:['./@:][^\W{HAN}]+)*[+#]*|\S"
)
# A mark counts as a term unless it is plainly prose. ".5", "n!", "x - y" and ":)" are not.
_PROSE_MARKS = (
    r"(?<=[\w\"')»])[.?]+$",  # at the end
    r"(?<=[Cc]#|\+\+)[.?]$",  # in C#?
    rf"(?<={_LETTER}{{2}})[.?!]+$",  # stop!
    r"(?<=[\w\"')»])[:;.](?= |$)",  # note: this
    rf"(?<=[{HAN}])[.?!:;]+",
    rf"(?<={_LETTER}{{2}})-(?={_LETTER}{{2}})",  # check-in
    r"(?<=\be)-",  # e-mail
    rf"(?<={_LETTER}{{2}}) [-—–] (?={_LETTER}{{2}})",  # yes - please
    r"(?<=\ws)'(?= )",  # the users' files
    r"^[¿¡]",
)
_PROSE_MARK = re.compile("|".join(_PROSE_MARKS))
_ASIDE = re.compile(r"(?<!\S)\(([^()]*)\)")
_LOGIC = re.compile(r"[?+*/×÷%=]|\b(or|not)\b")
_PAUSE_AFTER_NO = re.compile(r"(\b(?:no|not|non|nein|не|нет)|n't|[不别没]),")
_NEGATION = re.compile(r"\b(not|no|never|only|не|ни|только)\b|n't|[不没]")
_ARTICLE = re.compile(r"\b(an?|the)\b")
_HAS_HAN = re.compile(f"[{HAN}]")
_HAS_CYRILLIC = re.compile("[а-яё]")


def is_hasty(text: str) -> bool:
    """Whether it was typed with no capital and no article, so that a missing article says nothing."""
    return text.islower() and _ARTICLE.search(text) is None


def read(text: str, *, beside_haste: bool) -> list[Term]:
    """`text` is normalised. `beside_haste` says that the text to compare it with is hasty."""
    terms: list[Term] = []
    for sentence in SENTENCE_END.split(text):
        tokens = _tokens(sentence)
        if _HAS_HAN.search(sentence):
            terms += read_chinese(tokens)
        elif _HAS_CYRILLIC.search(sentence):
            terms += read_russian(tokens)
        elif is_english(tokens):
            terms += read_english(tokens, beside_haste=beside_haste)
        else:
            terms += map(exact, tokens)
    if _NEGATION.search(text):  # what it applies to depends on where things stand
        for term in terms:
            term.floats = False
            term.joint = ""
    _tell_synonyms_apart(terms)
    return terms


def _tell_synonyms_apart(terms: list[Term]) -> None:
    """A text that uses two synonyms means two things by them: "convert an int to an integer"."""
    users: dict[str, set[str]] = {}
    for term in terms:
        if not term.in_narrative and not term.placeless:
            for form in term.forms:
                users.setdefault(form, set()).add(term.word)
    shared = {form for form, words in users.items() if len(words) > 1}
    for term in terms:
        if not shared.isdisjoint(term.forms):
            term.forms = (term.forms - shared) | {term.word}


def _tokens(sentence: str) -> list[str]:
    if sentence.count(" ") >= 8 and not _LOGIC.search(sentence):
        sentence = _ASIDE.sub(r"\1", sentence)
    sentence = _PAUSE_AFTER_NO.sub(r"\1 ‖", sentence.replace(" -- ", " - "))
    unmarked = {at for mark in _PROSE_MARK.finditer(sentence) for at in range(*mark.span())}
    tokens = []
    for match in _TOKEN.finditer(sentence):
        if (token := match[0])[0] in "\"'«" and len(token) > 2:
            token = f'"{token[1:-1].strip()}"'
        if match.start() not in unmarked:
            tokens.append(token.replace(" ", "\0"))
    return tokens
