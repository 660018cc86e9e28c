"""Reading one English sentence."""

import re
from typing import NamedTuple

from . import english_words as lexicon
from .english_frames import ADVICE_FRAMES, FRAME_NAMES, framed
from .terms import Term, Weight, exact, word_set

_QUESTION_WORDS = FRAME_NAMES | word_set("what which who whom whose when where why how WHETHER")
_COURTESY = re.compile(
    r"^(?:(?:hi|hello|hey|please|kindly|pls) (?:, )?)+|(?<=you )(?:please|kindly) "
    r"| , (?:please|thanks)$| please$"
)
_ANOTHER_QUESTION = re.compile(r" (?:, )?and (?=(?:what|how|why|where|who) )")
_DATE = re.compile(
    rf"(?:on )?(?:\b(?P<day>\d\d?)(?:st|nd|rd|th)? (?:of )?)?\b(?P<month>{lexicon.MONTHS})"
    r"(?(day)| (?P<late_day>\d\d?)(?:st|nd|rd|th)?) (?:, )?(?P<year>\d{4})"
)
_WHEN = re.compile(r"(\d\d?-[a-z]+-)?(1[0-9]|20)\d\ds?")
# Verbs, adverbs, comparatives and negative affixes.
_MAY_REVERSE = re.compile(r"^(un|non|anti|dis|mis|il|im|in|ir)|(ed|ly|less|est|th)$|^.{1,3}$")
_PRAISE = word_set("best good top great")
_ADDRESSING = word_set("i me my you your we our what how why if should must")
_SHORTEST_NARRATIVE = 8
_PRESENT = word_set("is are am do does")
_AUXILIARIES = _PRESENT | word_set("was were did will can could should would has have")
_ONE_FORM = dict(
    pair.split("/") for pair in word_set("are/is am/is were/was has/have does/do shall/will whom/who")
)
_PHRASE = re.compile(rf"(?<!\S)({'|'.join(sorted(lexicon.PHRASES, key=len, reverse=True))})(?!\S)")
_CONTRACTIONS = {"can't": "can not", "cannot": "can not", "won't": "will not", "whats": "what is"}
_CLITICS = {"n't": "not", "'re": "are", "'m": "am", "'ve": "have", "'ll": "will", "'d": "would"}
_HOSTS_OF_IS = word_set("what which who how where when why it that there he she")
_BRITISH = [
    (re.compile(pattern), ending)
    for pattern, ending in (
        (r"(?<=\w{3})our(s|ed|ite|ites|hood|able)?$", r"or\1"),
        (r"(?<=\w{4})is(e|es|ed|ing|ation|ations)$", r"iz\1"),
        (r"(?<=\w{2}t)re(s)?$", r"er\1"),
    )
]


def read_english(tokens: list[str]) -> list[Term]:
    text = _COURTESY.sub("", " ".join(map(_expanded, tokens))).strip(", ")
    text = _PHRASE.sub(lambda match: lexicon.PHRASES[match[0]], text)
    text = _DATE.sub(
        lambda date: f"on {date['day'] or date['late_day']}-{date['month'].lower()}-{date['year']}", text
    )
    first, *others = _ANOTHER_QUESTION.split(text) if text.partition(" ")[0] in _QUESTION_WORDS else [text]
    return [term for clause in (first, *others) for term in _read_clause(clause)]


class _Mood(NamedTuple):
    asks: bool
    wants_advice: bool
    narrates: bool


def _read_clause(text: str) -> list[Term]:
    speaker = next((word for word in text.split(" ", 7)[:7] if word in ("i", "you", "we", "one")), "")
    words = framed(text).split()
    if not words:
        return []
    if words[0] in ADVICE_FRAMES:
        # "How do I reset my password" is "How do you reset your password", but not "... reset your password".
        own = {"i": {"my"}, "we": {"our"}, "": {"my", "your"}}.get(speaker, {"your", "their"})
        words = [word for word in words if word not in own]
    if words[0] in _AUXILIARIES and words[:2] != ["do", "not"]:
        words.insert(0, "WHETHER")
    asks = words[0] in _QUESTION_WORDS
    wants_advice = words[0] in ADVICE_FRAMES or (words[0] == "what" and not _PRAISE.isdisjoint(words))
    return _terms(words, _Mood(asks, wants_advice, narrates=not asks and _narrates(words)))


def _narrates(words: list[str]) -> bool:
    """A longer sentence about others, with a verb that no order or question of the caller's would have."""
    if len(words) < _SHORTEST_NARRATIVE or not _ADDRESSING.isdisjoint(words) or words[0] in lexicon.COMMANDS:
        return False
    return any(
        word in _AUXILIARIES or word in lexicon.IRREGULAR_PASTS or word.endswith("ed") for word in words
    )


def _terms(words: list[str], mood: _Mood) -> list[Term]:
    present = frozenset(words)
    lists_are_sets = words[0] == "DIFFERENCE" or (
        mood.narrates and present.isdisjoint(lexicon.SEQUENCE_WORDS)
    )
    terms: list[Term] = []
    role = joint = ""
    for index, word in enumerate(words):
        is_last = index == len(words) - 1
        if word in lexicon.ARTICLES and not is_last and words[index + 1] not in ("few", "little"):
            continue
        if word in lexicon.PREPOSITIONS or word in (",", "and", "'s") or word in _AUXILIARIES:
            if role:
                terms.append(exact(role))  # it governs nothing, so it is a particle, as in "log in"
            role = word if word in lexicon.PREPOSITIONS or word == "'s" else ""
            if word == "," or (word == "and" and (mood.narrates or lists_are_sets)):
                joint = "and" if "and" in (word, joint) else word
            if (
                role
                or word == ","
                or (word == "and" and joint == "and")
                or (mood.asks and word in _PRESENT and not is_last)
            ):
                continue
        term = _term(word, mood, is_verb=mood.wants_advice and (index == 1 or bool(role)))
        if mood.narrates and word in lexicon.CLASSIFIERS:
            terms.append(Term(term.forms, placeless=True))
            continue
        term.weight = _weight(word, term, mood, present, repeated=word in words[:index])
        term.role, term.joint, term.in_narrative = role, joint if lists_are_sets else "", mood.narrates
        term.floats = word in lexicon.ADVERBS or (mood.wants_advice and word in _PRAISE)
        term.floats |= mood.narrates and _WHEN.fullmatch(word) is not None
        term.is_detail = mood.narrates and _is_detail(word)
        if term.weight is Weight.HARD:
            role = joint = ""
        terms.append(term)
    return [*terms, exact(role)] if role and words[-1] == role else terms


def _is_detail(word: str) -> bool:
    is_listed = word in lexicon.DECISIVE or word in lexicon.NUMBERS or word in _AUXILIARIES
    return word.isalpha() and not is_listed and not _MAY_REVERSE.search(word)


def _weight(word: str, term: Term, mood: _Mood, present: frozenset[str], *, repeated: bool) -> Weight:
    def listed_in(names: frozenset[str]) -> bool:
        return word in names or word.removesuffix("s") in names

    if word in lexicon.LIGHT or (mood.asks and listed_in(lexicon.LIGHT_IN_QUESTIONS)):
        return Weight.LIGHT
    if mood.asks and not present.isdisjoint(lexicon.IMPLIED.get(word, ())):
        return Weight.LIGHT
    if mood.wants_advice and word in lexicon.MANNER:
        return Weight.SPARE
    if mood.wants_advice and listed_in(lexicon.LIGHT_IN_ADVICE):
        return Weight.HARD if word in _PRAISE and "what" in present else Weight.LIGHT
    if mood.narrates and (word in lexicon.LIGHT_IN_NARRATIVES or (repeated and word in _AUXILIARIES)):
        return Weight.LIGHT
    return Weight.SPARE if mood.narrates and word in lexicon.PRONOUNS else Weight.HARD


def _expanded(token: str) -> str:
    if "'" not in token or token[0] == "'":
        return _CONTRACTIONS.get(token, token)
    if token in _CONTRACTIONS:
        return _CONTRACTIONS[token]
    if token.endswith("'s"):
        return f"{token[:-2]} is" if token[:-2] in _HOSTS_OF_IS else f"{token[:-2]} 's"
    clitic = next((clitic for clitic in _CLITICS if token.endswith(clitic)), None)
    return f"{token.removesuffix(clitic)} {_CLITICS[clitic]}" if clitic else token


def _term(word: str, mood: _Mood, *, is_verb: bool) -> Term:
    """Its forms: the word, what it is an inflection of, and their synonyms with the same inflection."""
    word = _ONE_FORM.get(word, word)
    forms = {word, lexicon.NUMBERS.get(word, word), *_synonyms(word, mood)}
    if word.isalpha() and word.isascii() and word.islower():
        for pattern, ending in _BRITISH:
            forms.add(pattern.sub(ending, word))
        for base, inflection in _bases(word):
            ignored = (inflection == "+s" and mood.asks) or (inflection == "+ing" and is_verb)
            suffix = "" if ignored else inflection
            forms |= {form + suffix for form in (base, *_synonyms(base, mood))}
    elif mood.asks and re.fullmatch(r"[A-Z]{2,}s", word):
        forms.add(word[:-1])
    return Term(frozenset(forms))


def _synonyms(word: str, mood: _Mood) -> frozenset[str]:
    loose = lexicon.SYNONYMS_IN_NARRATIVES.get(word, frozenset()) if mood.narrates else frozenset()
    return loose.union(lexicon.SYNONYMS.get(word, ()))


def _bases(word: str) -> list[tuple[str, str]]:
    if word in lexicon.IRREGULAR_PASTS:
        return [(lexicon.IRREGULAR_PASTS[word], "+ed")]
    if word in lexicon.IRREGULAR_PLURALS:
        return [(lexicon.IRREGULAR_PLURALS[word], "+s")]
    if len(word) > 3 and word.endswith("s") and not word.endswith("ss") and word not in lexicon.NOT_PLURALS:
        bases = [word[:-1], *([word[:-3] + "y"] if word.endswith("ies") else [])]
        bases += [word[:-2]] if word.endswith(("ches", "shes", "sses", "xes", "oes")) else []
        return [(base, "+s") for base in bases]
    for ending in ("ing", "ed"):
        if word.endswith(ending) and len(stem := word.removesuffix(ending)) >= 2:
            if stem[-1] == stem[-2] and stem[-1] not in "lsfz":
                bases = [stem[:-1], stem]
            elif re.fullmatch(r"[^aeiou]*[aeiou][^aeiouwxy]", stem):
                bases = [stem + "e"]  # "hoping" is of "hope", since "hop" would double its last letter
            else:
                bases = [stem, stem + "e", *([stem[:-1] + "y"] if stem.endswith("i") else [])]
            return [(base, f"+{ending}") for base in bases]
    return []
