"""Names of software and products. `words/names.yaml` explains each list."""

from .lexicon import Lexicon

_LISTS = Lexicon("names")

TOOLS = _LISTS.words("tools") | _LISTS.words("tools_that_are_words")
SYSTEMS = _LISTS.words("systems") | _LISTS.words("systems_that_are_words")
NEVER_COMMON_WORDS = _LISTS.words("tools") | _LISTS.words("systems") | _LISTS.words("products")

TOOLS_OUTSIDE_ENGLISH = TOOLS | SYSTEMS | _LISTS.words("tools_outside_english")
NAMES_OUTSIDE_ENGLISH = TOOLS_OUTSIDE_ENGLISH | NEVER_COMMON_WORDS | _LISTS.words("products_outside_english")
