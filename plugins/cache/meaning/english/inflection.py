"""The forms of an English word: its spellings and synonyms, each with the word's own ending."""

import re
from typing import NamedTuple

from . import words

PLURAL = "+s"
GERUND = "+ing"
PAST = "+ed"

_BRITISH_ENDINGS = (
    (re.compile(r"(?<=\w{3})our(s|ed|ite|ites|hood|able)?$"), r"or\1"),  # colour
    (re.compile(r"(?<=\w{4})is(e|es|ed|ing|ation|ations)$"), r"iz\1"),  # organise
    (re.compile(r"(?<=\w{2}t)re(s)?$"), r"er\1"),  # centre
)
_ONE_SHORT_SYLLABLE = re.compile(r"[^aeiou]*[aeiou][^aeiouwxy]")


class Inflected(NamedTuple):
    base: str
    ending: str


def forms_of(word: str, *, loosely: bool, ignoring: str = "") -> frozenset[str]:
    """`loosely` adds the synonyms of narratives. `ignoring` is an ending that means nothing here."""
    forms = {word, words.NUMBERS.get(word, word), *_synonyms(word, loosely)}
    if word.isalpha() and word.isascii() and word.islower():
        forms.update(pattern.sub(american, word) for pattern, american in _BRITISH_ENDINGS)
        for base, ending in analyses(word):
            kept = "" if ending == ignoring else ending
            forms.update(form + kept for form in (base, *_synonyms(base, loosely)))
    return frozenset(forms)


def analyses(word: str) -> list[Inflected]:
    """What the word may be an inflection of. Without a dictionary, there can be several guesses."""
    if word in words.IRREGULAR_PASTS:
        return [Inflected(words.IRREGULAR_PASTS[word], PAST)]
    if word in words.IRREGULAR_PLURALS:
        return [Inflected(words.IRREGULAR_PLURALS[word], PLURAL)]
    if len(word) > 3 and word.endswith("s") and not word.endswith("ss") and word not in words.NOT_PLURALS:
        return [Inflected(base, PLURAL) for base in _singulars(word)]
    for letters, ending in (("ing", GERUND), ("ed", PAST)):
        stem = word.removesuffix(letters)
        if stem != word and len(stem) >= 2:
            return [Inflected(base, ending) for base in _verbs_with(stem)]
    return []


def _synonyms(word: str, loosely: bool) -> frozenset[str]:
    synonyms = words.SYNONYMS.get(word, frozenset())
    return synonyms.union(words.SYNONYMS_IN_NARRATIVES.get(word, ())) if loosely else synonyms


def _singulars(plural: str) -> list[str]:
    if plural.endswith("ies"):
        return [plural[:-1], plural[:-3] + "y"]
    if plural.endswith(("ches", "shes", "sses", "xes", "oes")):
        return [plural[:-1], plural[:-2]]
    return [plural[:-1]]


def _verbs_with(stem: str) -> list[str]:
    if stem[-1] == stem[-2] and stem[-1] not in "lsfz":
        return [stem[:-1], stem]
    if _ONE_SHORT_SYLLABLE.fullmatch(stem):
        return [stem + "e"]  # "hoping" is of "hope", since "hop" would double its last letter
    if stem.endswith("i"):
        return [stem, stem + "e", stem[:-1] + "y"]
    return [stem, stem + "e"]
