"""The English word lists. `words/english.yaml` explains each."""

from ..lexicon import Lexicon

_LISTS = Lexicon("english")

MARKERS = _LISTS.words("markers")
FALSE_FRIENDS = _LISTS.words("false_friends")
AUXILIARIES = _LISTS.words("auxiliaries")
QUESTION_WORDS = _LISTS.words("question_words")
PREPOSITIONS = _LISTS.words("prepositions")
PHRASAL_VERBS = _LISTS.words("phrasal_verbs")
ONE_FORM = _LISTS.replacements("one_form")
NOT_PLURALS = _LISTS.words("not_plurals")
IRREGULAR_PLURALS = _LISTS.replacements("irregular_plurals")
IRREGULAR_PASTS = _LISTS.replacements("irregular_pasts")
NUMBERS = _LISTS.replacements("numbers")
MOVABLE_ADVERBS = _LISTS.words("movable_adverbs")
ADVERBS_WITHOUT_LY = _LISTS.words("adverbs_without_ly")

SHORT_FORMS = _LISTS.replacements("short_forms")
GREETINGS = _LISTS.phrases("greetings")
THANKS = _LISTS.phrases("thanks")
BEFORE_SPOKEN_WORDS = _LISTS.words("before_spoken_words")
FILLERS = _LISTS.words("fillers")
FILLERS_IN_QUESTIONS = _LISTS.words("fillers_in_questions")
PHRASES = _LISTS.replacements("phrases")
SYNONYMS = _LISTS.thesaurus("synonyms")
SYNONYMS_IN_COMPANY = _LISTS.replacements("synonyms_in_company")
IMPLIED = {word: frozenset(company.split()) for word, company in _LISTS.replacements("implied").items()}

TASKS = _LISTS.words("tasks")
TASKS_THAT_THE_MODEL_DOES = _LISTS.words("tasks_that_the_model_does")
EVERYDAY_VERBS = _LISTS.words("everyday_verbs")
GRAVE_OBJECTS = _LISTS.words("grave_objects")
TOOLS = _LISTS.words("tools")
SYSTEMS = _LISTS.words("systems")
TOOL_ALIASES = _LISTS.replacements("tool_aliases")
DATA_TYPES = _LISTS.words("data_types")
PROGRAMMING_WORDS = _LISTS.words("programming_words") | DATA_TYPES
OFFERS = _LISTS.words("offers")
OPINIONS = _LISTS.words("opinions")
RECOMMENDABLES = _LISTS.words("recommendables")

ARTICLES = frozenset(("a", "an", "the"))
POSSESSIVES = frozenset(("my", "your", "our"))
_LINKS = frozenset(("and", "or", "if", "not", "than", "vs", "between", ","))
FUNCTION_WORDS = PREPOSITIONS | AUXILIARIES | QUESTION_WORDS | ARTICLES | POSSESSIVES | _LINKS
COUNTABLE = _LISTS.words("countable")
TWO_SENSES = _LISTS.words("two_senses")

COMMANDS = _LISTS.words("commands")
FILLERS_IN_NARRATIVES = _LISTS.words("fillers_in_narratives")
PRONOUNS = _LISTS.words("pronouns")
SEQUENCE_WORDS = _LISTS.words("sequence_words")
CLASSIFIERS = _LISTS.words("classifiers")
SYNONYMS_IN_NARRATIVES = _LISTS.thesaurus("synonyms_in_narratives")
