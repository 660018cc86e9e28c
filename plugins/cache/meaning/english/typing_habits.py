"""Evening out how a sentence was typed: short forms, courtesy, set phrases and dates."""

import re
from collections.abc import Iterable, Iterator
from itertools import pairwise

from ..capitals import ONLY_NAMES
from . import words


def any_of(phrases: Iterable[str]) -> str:
    """A pattern that prefers the longest of them."""
    longest_first = sorted(phrases, key=lambda phrase: (-len(phrase), phrase))
    return f"(?:{'|'.join(map(re.escape, longest_first))})"


def _slips_in(word: str) -> Iterator[str]:
    """The first and last letters stay, since "remov" may be "removal" cut short."""
    for at in range(1, len(word) - 1):
        before, letter, after = word[:at], word[at], word[at + 1 :]
        yield before + after
        yield before + letter * 2 + after
        yield before + after[0] + letter + after[1:]


_TYPOS = {
    slip: word for word in words.OFTEN_MISTYPED for slip in _slips_in(word) if slip not in words.NOT_SLIPS
}
_CLITICS = {"n't": "not", "'re": "are", "'m": "am", "'ve": "have", "'ll": "will", "'d": "would"}
_HOSTS_OF_IS = words.QUESTION_WORDS | {"it", "that", "there", "he", "she"}
_KINDS_OF_PROGRAM = frozenset(("app", "client", "manager", "server"))

_GREETING = any_of(words.GREETINGS)
_THANKS = any_of(words.THANKS)
_OPENER = any_of(words.QUESTION_WORDS | words.AUXILIARIES | {"i", "my", "please", "need"})
_ONLY_COURTESY = re.compile(rf"(?:{_GREETING}|{_THANKS})(?: (?:, )?(?:{_GREETING}|{_THANKS})){{0,3}}(?: ,)?")
# A greeting needs a comma or a new start after it, or it may be a name: "Hello Kitty".
_LEADING_COURTESY = re.compile(
    rf"^(?:{_GREETING} (?:, |(?={_OPENER} ))){{0,3}}(?:(?:please|kindly) (?:, )?)?"
)
_INNER_COURTESY = re.compile(r"(?<=you )(?:please|kindly) (?=tell|explain|give|write|show|list|help)")
_TRAILING_COURTESY = re.compile(rf"(\S+) {_THANKS}$")

_PHRASE = re.compile(rf"(?<!\S){any_of(words.PHRASES)}(?!\S)")
_FRONTED_PHRASE = re.compile(r"^((?:in|on|with|using) [^,]{1,30}) , ((?:how|what|why|where) .*)")
_MONTH = "january|february|[Mm]arch|april|[Mm]ay|june|july|[Aa]ugust|september|october|november|december"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_YEAR = r"(?:, )?(?P<year>\d{4})"
_DATES = (
    re.compile(rf"(?:on )?\b{_DAY} (?:of )?(?P<month>{_MONTH}) {_YEAR}"),
    re.compile(rf"(?:on )?\b(?P<month>{_MONTH}) {_DAY} {_YEAR}"),
)


def written_out(tokens: list[str]) -> str:
    """The sentence's words, joined by spaces. Empty if it is only a greeting or thanks."""
    sentence = " ".join(map(_in_full, tokens))
    sentence = " ".join(_PHRASE.sub(lambda phrase: words.PHRASES[phrase[0]], sentence).split())
    sentence = _without_courtesy(sentence)
    sentence = _with_synonyms_in_company(sentence)
    for pattern in _DATES:
        sentence = pattern.sub(
            lambda date: f"on {date['day']}-{date['month'].lower()}-{date['year']}", sentence
        )
    return _FRONTED_PHRASE.sub(r"\2 \1", sentence)


def _in_full(token: str) -> str:
    if token.lower() in ONLY_NAMES:
        return token.lower()
    if token in words.SHORT_FORMS:
        return words.SHORT_FORMS[token]
    if "'" not in token or token.startswith("'"):
        return _TYPOS.get(token, token)
    if token.endswith("'s"):
        host = token.removesuffix("'s")
        return f"{host} is" if host in _HOSTS_OF_IS else f"{host} 's"
    for clitic, word in _CLITICS.items():
        if token.endswith(clitic):
            return f"{token.removesuffix(clitic)} {word}"
    return token


def _without_courtesy(sentence: str) -> str:
    if _ONLY_COURTESY.fullmatch(sentence):
        return ""
    sentence = _LEADING_COURTESY.sub("", sentence)
    sentence = _INNER_COURTESY.sub("", sentence)
    ending = _TRAILING_COURTESY.search(sentence)
    if ending and ending[1] not in words.BEFORE_SPOKEN_WORDS:
        sentence = sentence[: ending.end(1)]
    return sentence.strip(", ")


def _with_synonyms_in_company(sentence: str) -> str:
    """To update an address is to change it. To update a phone is not."""
    parts = sentence.split()
    # A password manager is no password.
    present = {word for word, after in pairwise([*parts, ""]) if after not in _KINDS_OF_PROGRAM}
    padded = f" {sentence} "
    for phrase, synonym, company in words.SYNONYMS_IN_COMPANY:
        if f" {phrase} " in padded and synonym not in parts and not present.isdisjoint(company):
            padded = padded.replace(f" {phrase} ", f" {synonym} ")
    return padded.strip()
