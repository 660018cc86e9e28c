"""Latin words in a Chinese or Russian sentence, where people type names in any case: WiFi, wifi."""

from collections import Counter

from .names import NAMES_OUTSIDE_ENGLISH


def fold_names(words: list[str]) -> list[str]:
    """Known names in lower case. Any other word keeps its case, as userName is not username."""
    spellings = Counter(word.lower() for word in set(words))
    folded = []
    for before, word in zip(["", *words], words, strict=False):
        name = word.lower()
        is_contrasted = spellings[name] > 1  # "Python or python?"
        is_plain = name in NAMES_OUTSIDE_ENGLISH and not is_contrasted and not _may_open_code(before)
        folded.append(name if is_plain else word)
    return folded


def _may_open_code(word: str) -> bool:
    """As in "import Pandas", where the capital is the very fault."""
    return word.isascii() and word.isalpha() and word.lower() not in NAMES_OUTSIDE_ENGLISH
