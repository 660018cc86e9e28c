"""Making terms of the words of one clause."""

import re
from itertools import takewhile

from ..terms import OWNER, Term, Weight, exact
from . import frames, words
from .determiners import DETERMINERS, determiner_weight
from .inflection import GERUND, PLURAL, forms_of
from .moods import Mood, mood_of, with_opener
from .tools import MARK

_PRESENT = {"is": "BE", "are": "BE", "am": "BE", "do": "DO", "does": "DO"}
_ASK_FOR_TASTE = words.OPINIONS | {frames.RECOMMEND}
_YEAR_OR_DATE = re.compile(r"(\d\d?-[a-z]+-)?(1[0-9]|20)\d\ds?")
_WORDS_TO_FIND_THE_SPEAKER_IN = 7
_LONGEST_LIST = 4  # in words, from a comma to the "and"


def read_clause(text: str, *, beside_haste: bool) -> list[Term]:
    clause = frames.framed(text).split()
    if not clause:
        return []
    clause = with_opener(clause)
    if clause[0] == frames.HOW and not _speaks_as_i(text):
        clause = ["my" if word == "your" else word for word in clause]  # "how to reset your password"
    return _Clause(clause, beside_haste).terms()


def _speaks_as_i(text: str) -> bool:
    opening = text.split()[:_WORDS_TO_FIND_THE_SPEAKER_IN]
    return not {"i", "we", "me", "want", "need"}.isdisjoint(opening)


def _is_about_its_words(clause: list[str]) -> bool:
    """As in "what does affect mean", "what does find do" and "what is dir"."""
    if clause[0] == frames.MEANING:
        return True
    plain = [word for word in clause if not word.startswith(MARK) and word not in ("a", "an")]
    if plain[:1] == [frames.DEFINE]:
        return len(plain) == 2
    return plain[:1] == ["what"] and plain[3:4] in (["do"], ["stand"])


class _Clause:
    def __init__(self, clause: list[str], beside_haste: bool) -> None:
        self._words = clause
        self._beside_haste = beside_haste
        self._mood = mood_of(clause)
        self._is_about_its_words = _is_about_its_words(clause)
        self._narrates = self._mood is Mood.NARRATIVE
        is_unordered = self._narrates and words.SEQUENCE_WORDS.isdisjoint(clause)
        self._lists_are_sets = is_unordered or clause[0] == frames.DIFFERENCE

    def terms(self) -> list[Term]:
        """A preposition becomes the role of the next term, and the "and" of a list its joint."""
        terms: list[Term] = []
        if self._mood is Mood.TOPIC:
            terms.append(Term("what", frozenset(["what"]), Weight.LIGHT, opens_a_question=True))
        role = joint = ""
        for at, word in enumerate(self._words):
            gives_a_role = word == "'s" or self._is_a_preposition(at)
            is_a_joint = self._is_a_joint(at)
            if role and (gives_a_role or is_a_joint or word in ("and", ",") or word in words.AUXILIARIES):
                terms.append(exact(role))  # it governs nothing, so it is a particle, as in "apply for"
                role = ""
            if gives_a_role:
                role = self._role_at(at)
            elif is_a_joint:
                joint = "and" if joint == "and" else word
                if self._parts_two_items(at):
                    terms.append(Term(",", frozenset(","), placeless=True))
            elif not self._says_nothing(at):
                term = self._term(at, has_a_role=bool(role))
                if not term.placeless:
                    term.role = role
                    term.joint = joint if self._lists_are_sets else ""
                    if term.weight is Weight.HARD:
                        role = joint = ""
                terms.append(term)
        return terms

    def _is_last(self, at: int) -> bool:
        return at == len(self._words) - 1

    def _is_a_preposition(self, at: int) -> bool:
        word = self._words[at]
        is_a_particle = word in ("in", "on") and at > 0 and self._words[at - 1] in words.PHRASAL_VERBS
        return word in words.PREPOSITIONS and not self._is_last(at) and not is_a_particle

    def _role_at(self, at: int) -> str:
        """The language of the app is the app language. A cup of coffee is no coffee cup."""
        word = self._words[at]
        names_an_owner = word == "of" and not self._narrates and self._words[at + 1] in DETERMINERS
        return OWNER if names_an_owner else word

    def _is_a_joint(self, at: int) -> bool:
        if self._words[at] == ",":
            return self._narrates and self._words[at + 1 : at + 2] != ["who"]
        return self._words[at] == "and" and (self._narrates or self._lists_are_sets)

    def _parts_two_items(self, at: int) -> bool:
        """Without this comma they would be one: "chocolate, milk and eggs"."""
        if self._words[at] != "," or self._is_last(at) or at == 0:
            return False
        neighbours = (self._words[at - 1], self._words[at + 1])
        are_plain = all(word.isalpha() and word not in words.FUNCTION_WORDS for word in neighbours)
        return are_plain and not {"and", "or"}.isdisjoint(self._words[at : at + _LONGEST_LIST])

    def _says_nothing(self, at: int) -> bool:
        word = self._words[at]
        if word == ",":  # as in "I paid twice, what now"
            return not self._is_last(at) and self._words[at + 1] in ("how", "what", "why", "but")
        # "Why is it running twice" is "why does it run twice".
        return at == 1 and self._asks_why_it_is() and any(each.endswith("ing") for each in self._words)

    def _asks_why_it_is(self) -> bool:
        return self._words[:2] in (["why", "is"], ["why", "are"])

    def _term(self, at: int, *, has_a_role: bool) -> Term:
        word = self._words[at]
        if word.startswith(MARK) and len(word) > 1:
            return Term(word.removeprefix(MARK), frozenset([word]), placeless=True)
        if word in DETERMINERS and not self._is_last(at):
            return self._determiner(at)
        if word in _PRESENT and self._mood is Mood.QUESTION and not self._is_last(at):
            return self._present_auxiliary(at)
        term = Term(word, self._forms(at, has_a_role=has_a_role), self._weight(at))
        term.opens_a_question = self._mood is Mood.QUESTION and at == 0
        term.floats = word in words.MOVABLE_ADVERBS and (self._narrates or not self._is_bound(at))
        if self._narrates:
            term.in_narrative = True
            term.placeless = word in words.CLASSIFIERS
            term.floats |= _YEAR_OR_DATE.fullmatch(word) is not None
        return term

    def _present_auxiliary(self, at: int) -> Term:
        """It may be left out, but not exchanged: "is the paint dry", "does the paint dry"."""
        word = self._words[at]
        kind = _PRESENT[word]
        # DEFINE has swallowed the "is" of "what is he like", so "what does he like" must keep its "does".
        is_needed = kind == "DO" and at == 1 and self._words[0] == "what"
        return Term(word, frozenset([kind]), Weight.HARD if is_needed else Weight.SPARE, placeless=True)

    def _is_bound(self, at: int) -> bool:
        """Whether an adverb belongs to the next word: "online courses", "manually installed packages"."""
        if self._is_last(at) or (after := self._words[at + 1]) in words.FUNCTION_WORDS:
            return False
        if self._words[at] in ("online", "still"):
            return not after.startswith(MARK) and after not in words.TASKS
        has_its_own_verb = after == "learn" and self._words[at + 2 : at + 3] == ["to"]
        return has_its_own_verb or after.endswith("ed") or after in words.IRREGULAR_PASTS

    def _determiner(self, at: int) -> Term:
        """Its forms name the next word too, so that it is paired with the article of the same noun."""
        word = self._words[at]
        following = at + 1
        if self._words[following].startswith(MARK) and not self._is_last(following):
            following += 1
        kind = "a" if word == "an" else word
        noun = self._forms(following, has_a_role=False)
        forms = frozenset(f"{kind} {form}" for form in noun)
        without_tools = [each for each in self._words[at + 1 :] if not each.startswith(MARK)]
        clause = self._words[: at + 1] + without_tools
        weight = determiner_weight(clause, at, self._mood, beside_haste=self._beside_haste)
        return Term(word, forms, weight, placeless=True, belongs_to=noun)

    def _forms(self, at: int, *, has_a_role: bool) -> frozenset[str]:
        word = words.ONE_FORM.get(self._words[at], self._words[at])
        opener = self._words[0]
        if word == frames.DEFINE:
            return frozenset([word, "what"])
        if self._is_about_its_words:
            is_singular_too = (
                opener == frames.DEFINE and self._number_means_nothing(at) and word not in words.NOT_PLURALS
            )
            return frozenset([word.removesuffix("s") if is_singular_too else word])
        if self._is_an_identifier(at):
            return frozenset([word])
        ignoring = ""
        if opener in (frames.HOW, frames.RECOMMEND) and (at == 1 or has_a_role):
            ignoring = GERUND  # "ways of learning"
        if self._asks_why_it_is():
            ignoring = GERUND
        if self._number_means_nothing(at):
            ignoring = PLURAL
        return forms_of(word, loosely=self._narrates, ignoring=ignoring)

    def _is_an_identifier(self, at: int) -> bool:
        """As in "the max function" and "use find in Linux"."""
        if not words.KINDS_OF_IDENTIFIER.isdisjoint(self._words[at + 1 : at + 2]):
            return not self._narrates
        before = [word for word in self._words[max(at - 2, 0) : at] if not word.startswith(MARK)]
        return before[-1:] == ["use"] and any(word.startswith(MARK) for word in self._words)

    def _number_means_nothing(self, at: int) -> bool:
        """As in "the best books" and "the difference between frogs and toads"."""
        singular = self._words[at].removesuffix("s")
        if self._mood is not Mood.QUESTION or singular == self._words[at] or singular in words.TWO_SENSES:
            return False
        if self._words[0] in (frames.DIFFERENCE, frames.DEFINE):
            return True
        phrase = takewhile(lambda word: word not in words.PREPOSITIONS, reversed(self._words[:at]))
        is_a_matter_of_taste = not _ASK_FOR_TASTE.isdisjoint(phrase)
        return is_a_matter_of_taste and self._words[0] in (frames.RECOMMEND, "what", "who")

    def _weight(self, at: int) -> Weight:
        word = self._words[at]
        if self._is_about_its_words:
            return Weight.HARD
        if word in words.FILLERS:
            return Weight.LIGHT
        if self._mood is Mood.QUESTION:
            is_a_filler = word in words.FILLERS_IN_QUESTIONS and not self._is_last(at)
            is_implied = not words.IMPLIED.get(word, frozenset()).isdisjoint(self._words)
            return Weight.LIGHT if is_a_filler or is_implied else Weight.HARD
        if self._narrates:
            is_repeated = word in words.AUXILIARIES and word in self._words[:at]
            if word in words.FILLERS_IN_NARRATIVES or is_repeated:
                return Weight.LIGHT
            if word in words.PRONOUNS:
                return Weight.SPARE
        return Weight.HARD
