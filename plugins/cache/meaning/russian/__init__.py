"""Reading one Russian sentence. Endings carry tense and who does what to whom, so they must match."""

import re

from ..latin_names import fold_names
from ..terms import Term
from .frames import LEXICON, PREPOSITIONS, Words, reframe

_KEEP_THEIR_DOTS = LEXICON.words("keep_their_dots")
_SPELLINGS = LEXICON.replacements("spellings")
_LONGEST_SPELLING = max(len(phrase.split()) for phrase in _SPELLINGS)
_ABOUT_IDENTIFIERS = LEXICON.words("about_identifiers")
_TIME_ADVERBS = LEXICON.words("time_adverbs")
_SYNONYMS = LEXICON.thesaurus("synonyms")
_NUMBERS = {
    word: str(value) for value, group in enumerate(LEXICON.phrases("numbers")) for word in group.split()
}
_ALWAYS_ASKING = ("как", "где", "почему", "сколько")

_VERB = re.compile(
    r"""
    \w\w (?: [аеиуя]л[аио]?       # открыл, открыла
           | [шгбз]л[аио]         # пришли
           | л(?:ся|[аио]сь)      # открылся
           | [еиюя]тся            # открывается
           | [ае]н[аоы]?          # задержан
         ) $
    | ^ (?:умер|погиб) (?:л[аио])? $
    """,
    re.VERBOSE,
)


def read_russian(tokens: list[str]) -> list[Term]:
    words = [token if token in _KEEP_THEIR_DOTS else _without_dots(token) for token in tokens]
    if _ABOUT_IDENTIFIERS.isdisjoint(words):
        words = fold_names(words)
    words = reframe(_respelled(words))
    terms, role = [], ""
    for place, word in enumerate(words, start=1):
        if word in PREPOSITIONS and not role and place < len(words):
            role = word
        else:
            terms.append(_term(word, role))
            role = ""
    if terms:
        terms[0].opens_a_question = terms[0].word in _ALWAYS_ASKING
    return terms


def _without_dots(token: str) -> str:
    """Most people type е for ё. A quotation stays as it is."""
    return token.replace("ё", "е") if token.isalpha() else token


def _respelled(words: Words) -> Words:
    """Each listed word or phrase in its usual form, the longest first."""
    result: Words = []
    start = 0
    while start < len(words):
        phrases = (words[start : start + length] for length in range(_LONGEST_SPELLING, 0, -1))
        found = next((phrase for phrase in phrases if " ".join(phrase) in _SPELLINGS), None)
        result += _SPELLINGS[" ".join(found)].split() if found else [words[start]]
        start += len(found) if found else 1
    return result


def _term(word: str, role: str) -> Term:
    if word == "‖":  # a comma after "no"
        return Term(",", frozenset([word]), role=role)
    forms = frozenset({word, _NUMBERS.get(word, word), *_SYNONYMS.get(word, ())})
    # A verb may stand anywhere. Its subject and object may not, as their cases can look alike.
    is_a_verb = not role and _VERB.search(word) is not None
    return Term(word, forms, role=role, floats=is_a_verb or word in _TIME_ADVERBS)
