"""Reading the word lists in `words/`."""

from importlib.resources import files
from typing import Any

import yaml

Thesaurus = dict[str, frozenset[str]]


def read_word_file(name: str) -> Any:
    text = files(__package__).joinpath("words", f"{name}.yaml").read_text("utf-8")
    return yaml.load(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))


class Lexicon:
    """One file of named lists. Each is a block of text, so YAML never takes "on" for a boolean."""

    def __init__(self, name: str) -> None:
        self._lists: dict[str, str] = read_word_file(name)

    def words(self, name: str) -> frozenset[str]:
        """A list of words, parted by spaces."""
        return frozenset(self._lists[name].split())

    def phrases(self, name: str) -> list[str]:
        """A list of phrases, parted by commas."""
        phrases = (" ".join(phrase.split()) for phrase in self._lists[name].split(","))
        return [phrase for phrase in phrases if phrase]

    def replacements(self, name: str) -> dict[str, str]:
        """A list like `sign in = log in, pls =`."""
        pairs = (phrase.split("=") for phrase in self.phrases(name))
        return {old.strip(): new.strip() for old, new in pairs}

    def thesaurus(self, name: str) -> Thesaurus:
        """From a list like `buy purchase, car automobile` to the groups that each word is in."""
        groups: Thesaurus = {}
        for group in map(str.split, self.phrases(name)):
            label = f"={group[0]} {group[-1]}"
            for word in group:
                groups[word] = groups.get(word, frozenset()) | {label}
        return groups
