"""The English word lists. `words/english.yaml` explains each."""

from typing import NamedTuple

from ..lexicon import Lexicon


class SynonymInCompany(NamedTuple):
    phrase: str
    synonym: str
    company: frozenset[str]


def _synonym_in_company(rule: str) -> SynonymInCompany:
    phrase, _, rest = rule.partition(" = ")
    synonym, _, company = rest.partition(" beside ")
    return SynonymInCompany(phrase, synonym, frozenset(company.split()))


LISTS = Lexicon("english")

MARKERS = LISTS.words("markers")
FALSE_FRIENDS = LISTS.words("false_friends")
AUXILIARIES = LISTS.words("auxiliaries")
QUESTION_WORDS = LISTS.words("question_words")
PREPOSITIONS = LISTS.words("prepositions")
PHRASAL_VERBS = LISTS.words("phrasal_verbs")
ONE_FORM = LISTS.replacements("one_form")
NOT_PLURALS = LISTS.words("not_plurals")
IRREGULAR_PLURALS = LISTS.replacements("irregular_plurals")
IRREGULAR_PASTS = LISTS.replacements("irregular_pasts")
NUMBERS = LISTS.replacements("numbers")
MOVABLE_ADVERBS = LISTS.words("movable_adverbs")
ADVERBS_WITHOUT_LY = LISTS.words("adverbs_without_ly")

SHORT_FORMS = LISTS.replacements("short_forms")
OFTEN_MISTYPED = LISTS.words("often_mistyped")
NOT_SLIPS = LISTS.words("not_slips")
GREETINGS = LISTS.phrases("greetings")
THANKS = LISTS.phrases("thanks")
BEFORE_SPOKEN_WORDS = LISTS.words("before_spoken_words")
FILLERS = LISTS.words("fillers")
FILLERS_IN_QUESTIONS = LISTS.words("fillers_in_questions")
PHRASES = LISTS.replacements("phrases")
SYNONYMS = LISTS.thesaurus("synonyms")
SYNONYMS_IN_COMPANY = [_synonym_in_company(rule) for rule in LISTS.phrases("synonyms_in_company")]
IMPLIED = {word: frozenset(company.split()) for word, company in LISTS.replacements("implied").items()}

TASKS = LISTS.words("tasks")
TASKS_THAT_THE_MODEL_DOES = LISTS.words("tasks_that_the_model_does")
END_A_TOPIC = LISTS.words("end_a_topic")
GRAVE_OBJECTS = LISTS.words("grave_objects")
TOOL_ALIASES = LISTS.replacements("tool_aliases")
DATA_TYPES = LISTS.words("data_types")
NAMED_AFTER_A_TOOL = LISTS.words("named_after_a_tool")
KINDS_OF_IDENTIFIER = LISTS.words("kinds_of_identifier")
OPINIONS = LISTS.words("opinions")

ARTICLES = frozenset(("a", "an", "the"))
POSSESSIVES = frozenset(("my", "your", "our"))
_LINKS = frozenset(("and", "or", "if", "not", "than", "vs", "between", ","))
FUNCTION_WORDS = PREPOSITIONS | AUXILIARIES | QUESTION_WORDS | ARTICLES | POSSESSIVES | _LINKS
POINTING = LISTS.words("pointing")
COUNTABLE = LISTS.words("countable")
TWO_SENSES = LISTS.words("two_senses")
LIGHT_VERBS = LISTS.words("light_verbs")
NOT_SUPERLATIVES = LISTS.words("not_superlatives")

COMMANDS = LISTS.words("commands")
FILLERS_IN_NARRATIVES = LISTS.words("fillers_in_narratives")
PRONOUNS = LISTS.words("pronouns")
SEQUENCE_WORDS = LISTS.words("sequence_words")
CLASSIFIERS = LISTS.words("classifiers")
SYNONYMS_IN_NARRATIVES = LISTS.thesaurus("synonyms_in_narratives")
