"""Reading one English sentence."""

import re
from typing import NamedTuple

from . import english_words as lexicon
from .english_frames import ADVICE_FRAMES, FRAME_NAMES, framed
from .terms import Term, Weight, exact, word_set

_QUESTION_WORDS = FRAME_NAMES | word_set("what which who whom whose when where why how WHETHER")
_COURTESY = re.compile(
    r"^(?:(?:hi|hello|hey|please|kindly|pls) (?:, )?)+|(?<=you )(?:please|kindly) "
    r"|^quick question |^(?:thanks|thank you)$| , (?:please|thanks)$| please$"
)
_ANOTHER_QUESTION = re.compile(r" (?:, )?and (?=(?:what|how|why|where|who) )")
_FRONTED = re.compile(r"^((?:in|on|with|using) [^,]{1,30}) , ((?:how|what|why|where) .*)")
_DATE = re.compile(
    rf"(?:on )?(?:\b(?P<day>\d\d?)(?:st|nd|rd|th)? (?:of )?)?\b(?P<month>{lexicon.MONTHS})"
    r"(?(day)| (?P<late_day>\d\d?)(?:st|nd|rd|th)?) (?:, )?(?P<year>\d{4})"
)
_WHEN = re.compile(r"(\d\d?-[a-z]+-)?(1[0-9]|20)\d\ds?")
# Verbs, adverbs, comparatives and negative affixes.
_MAY_REVERSE = re.compile(r"^(un|non|anti|dis|mis|il|im|in|ir)|(ed|ly|less|est|th)$|^.{1,3}$")
_PRAISE = word_set("best good top great")
_ADDRESSING = word_set("i me my you your we our what how why if should must")
_OBJECTS = word_set("a an the this that these those all every some us")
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


def is_english(tokens: list[str]) -> bool:
    """Other languages have words like "a" and "in" too, with other meanings."""
    return any(token in lexicon.MARKERS or "'" in token for token in tokens)


def read_english(tokens: list[str]) -> list[Term]:
    text = _COURTESY.sub("", " ".join(map(_expanded, tokens))).strip(", ")
    text = _PHRASE.sub(lambda match: lexicon.PHRASES[match[0]], text)
    text = _DATE.sub(
        lambda date: f"on {date['day'] or date['late_day']}-{date['month'].lower()}-{date['year']}", text
    )
    text = _FRONTED.sub(r"\2 \1", text)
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
    if len(words) < _SHORTEST_NARRATIVE or not _ADDRESSING.isdisjoint(words):
        return False
    # An order is a verb and then its object.
    opens_a_phrase = words[0] in lexicon.PREPOSITIONS or words[0] in ("when", "after", "while", "although")
    if words[0] in lexicon.COMMANDS or (words[1] in _OBJECTS and not opens_a_phrase):
        return False
    return any(
        word in _AUXILIARIES or word in lexicon.IRREGULAR_PASTS or word.endswith("ed") for word in words
    )


def _terms(words: list[str], mood: _Mood) -> list[Term]:
    is_unordered = mood.narrates and lexicon.SEQUENCE_WORDS.isdisjoint(words)
    lists_are_sets = is_unordered or words[0] == "DIFFERENCE"
    terms: list[Term] = []
    role = joint = ""
    for index, word in enumerate(words):
        if _is_a_mere_article(words, index, mood):
            continue
        gives_a_role = word == "'s" or _is_a_preposition(words, index)
        is_a_joint = word == "," or (word == "and" and (mood.narrates or lists_are_sets))
        if gives_a_role or is_a_joint or word == "and" or word in _AUXILIARIES:
            if role:
                terms.append(exact(role))  # it governs nothing, so it is a particle, as in "sign up for"
            role = word if gives_a_role else ""
            joint = word if is_a_joint and joint != "and" else joint
            if gives_a_role or is_a_joint or (mood.asks and word in _PRESENT and index < len(words) - 1):
                continue
        term = _term_at(words, index, mood, follows_a_preposition=bool(role))
        if not term.placeless:
            term.role, term.joint = role, joint if lists_are_sets else ""
            if term.weight is Weight.HARD:
                role = joint = ""
        terms.append(term)
    return terms


def _is_a_mere_article(words: list[str], index: int, mood: _Mood) -> bool:
    if words[index] not in lexicon.ARTICLES or words[index + 1 : index + 2] in ([], ["few"], ["little"]):
        return False
    # With one word after it, "What is the time" is not "What is time".
    return not (words[index] == "the" and mood.asks and len(words) == 4 == index + 2)


def _is_a_preposition(words: list[str], index: int) -> bool:
    """Not at the end, nor after a verb that it forms a new verb with, as in "check in" and "check on"."""
    is_a_particle = words[index] in ("in", "on") and index > 0 and words[index - 1] in lexicon.PHRASAL_VERBS
    return words[index] in lexicon.PREPOSITIONS and index < len(words) - 1 and not is_a_particle


def _term_at(words: list[str], index: int, mood: _Mood, *, follows_a_preposition: bool) -> Term:
    word, is_last = words[index], index == len(words) - 1
    if words[0] == "MEANING" or (words[0] == "what" and words[3:4] == ["do"]):
        return exact(_ONE_FORM.get(word, word))  # the word itself is what is asked about
    # In "drop the orders table" a plural is part of a name.
    plurals_agree = mood.asks and (words[0] not in ADVICE_FRAMES or is_last or index == 1)
    is_verb = mood.wants_advice and (index == 1 or follows_a_preposition)
    term = _term(word, mood, plurals_agree=plurals_agree, is_verb=is_verb)
    term.weight = _weight(words, index, mood)
    term.opens_a_question = mood.asks and index == 0
    term.floats = word in lexicon.ADVERBS or (mood.wants_advice and word in _PRAISE)
    if mood.narrates:
        term.in_narrative, term.placeless = True, word in lexicon.CLASSIFIERS
        term.floats |= _WHEN.fullmatch(word) is not None
        term.may_be_a_title = _may_be_a_title(word)
    return term


def _may_be_a_title(word: str) -> bool:
    is_listed = word in lexicon.DECISIVE or word in lexicon.NUMBERS or word in _AUXILIARIES
    return word.isalpha() and not is_listed and not _MAY_REVERSE.search(word)


def _weight(words: list[str], index: int, mood: _Mood) -> Weight:
    word = words[index]
    singular, is_last = word.removesuffix("s"), index == len(words) - 1
    if word in lexicon.LIGHT:
        return Weight.LIGHT
    if mood.asks and (word in lexicon.LIGHT_IN_QUESTIONS or singular in ("thing", "stuff")):
        return Weight.SPARE if word in ("some", "any") else Weight.LIGHT
    if mood.asks and not lexicon.IMPLIED.get(word, frozenset()).isdisjoint(words):
        return Weight.LIGHT
    # Before a noun, "fast" and "simple" make another thing of it.
    if mood.wants_advice and word in lexicon.MANNER and (word.endswith("ly") or is_last):
        return Weight.SPARE
    if mood.wants_advice and not lexicon.LIGHT_IN_ADVICE.isdisjoint((word, singular)):
        return Weight.LIGHT
    if mood.narrates and (
        word in lexicon.LIGHT_IN_NARRATIVES or word in _AUXILIARIES.intersection(words[:index])
    ):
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


def _term(word: str, mood: _Mood, *, plurals_agree: bool, is_verb: bool) -> Term:
    """Its forms: the word, what it is an inflection of, and their synonyms with the same inflection."""
    word = _ONE_FORM.get(word, word)
    forms = {word, lexicon.NUMBERS.get(word, word), *_synonyms(word, mood)}
    if word.isalpha() and word.isascii() and word.islower():
        for pattern, ending in _BRITISH:
            forms.add(pattern.sub(ending, word))
        for base, inflection in _bases(word):
            ignored = (inflection == "+s" and plurals_agree) or (inflection == "+ing" and is_verb)
            suffix = "" if ignored else inflection
            forms |= {form + suffix for form in (base, *_synonyms(base, mood))}
    elif plurals_agree and re.fullmatch(r"[A-Z]{2,}s", word):
        forms.add(word[:-1])
    return Term(word, frozenset(forms))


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
