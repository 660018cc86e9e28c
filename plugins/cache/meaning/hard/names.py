"""Whether one text has a name, an identifier or a quotation that the other lacks."""

import re

from .numbers import is_number, is_unit
from .tokens import WORDS, Token, evened, meanings, tokens_in, word_at

_COMMON = WORDS.words("common_words")
_OPENERS = WORDS.words("openers")
_ALWAYS_NAMES = WORDS.words("always_names")
_SAME_NAMES = meanings("same_names")
_IN_A_LIST = ("and", "or", ",", "vs", "versus", "between", "и", "или")

_QUOTATION = re.compile(r""""[^"]*"|`[^`]*`|«[^«»]*»|《[^《》]*》|「[^「」]*」|(?<!\w)'[^']*'(?!\w)""")
_MOST_QUOTATIONS = 32  # each is looked for in the other text
_IDENTIFIER = re.compile(r"[_@#+\d]|\w\w\.\w|\w\.\w\w")
_CONTRACTION = re.compile(r"'(?:s|m|d|ll|re|ve)$")
_RUSSIAN_ENDING = re.compile(r"(?<=[а-я]{3})(?:ами|ями|ого|ому|ией|ием|[аеиоуыюя][вгеймхюяи]|[аеийоуыьюя])$")
_HAN = re.compile("[\u3400-\u9fff]")


def quotation_difference(first: str, second: str) -> list[str]:
    """The other text may have the same words without the marks."""
    ours, theirs = ([each[1:-1] for each in _QUOTATION.findall(evened(text))] for text in (first, second))
    if ours == theirs:
        return []
    if len(ours) == len(theirs) and not first.islower() and not second.islower():
        return next([one, other] for one, other in zip(ours, theirs, strict=True) if one != other)
    if max(len(ours), len(theirs)) > _MOST_QUOTATIONS:
        return ours + theirs
    return _not_within(ours, second) + _not_within(theirs, first)


def name_difference(ours: list[Token], theirs: list[Token]) -> list[str]:
    our_names, their_names = _names(ours), _names(theirs)
    missing = _missing(our_names, theirs) + _missing(their_names, ours)
    return (
        missing
        or _in_other_capitals(our_names, their_names)
        or _other_first_word(ours, theirs)
        or _exchanged(ours, theirs, {_key(name) for name in our_names + their_names})
    )


def _not_within(quotations: list[str], text: str) -> list[str]:
    words = _spaced(text) if quotations else ""
    return [quotation for quotation in quotations if _spaced(quotation) not in words]


def _spaced(text: str) -> str:
    return f" {' '.join(token.word for token in tokens_in(text))} "


def _names(tokens: list[Token]) -> list[Token]:
    words = [token for token in tokens if token.word.lstrip("_")[:1].isalpha()]
    in_chinese = 2 * sum(bool(_HAN.match(token.word)) for token in words) > len(words)
    # In a heading or a shout, even "my" and "the" have a capital.
    is_all_capitals = not any(token.written[0].islower() for token in words)
    capitals_tell = not is_all_capitals or sum(token.word in _COMMON for token in words) < 2
    return [token for token in words if _is_name(token, capitals_tell, in_chinese)]


def _is_name(token: Token, capitals_tell: bool, in_chinese: bool) -> bool:
    written, word = token.written, _CONTRACTION.sub("", token.word)
    if word in _ALWAYS_NAMES or _IDENTIFIER.search(word) or (in_chinese and word.isascii()):
        return True
    if not capitals_tell or is_unit(word) or is_number(word) or word.endswith("n't"):
        return False
    if word in _COMMON:
        return written in ("US", "IT", "WHO", "ID") or (written == "A" and not token.opens_a_sentence)
    has_inner_capital = written[1:] != written[1:].lower()
    return has_inner_capital or (written[0].isupper() and not token.opens_a_sentence)


def _key(token: Token) -> str:
    """The same for one name in any case, grammatical or typographic."""
    word = _CONTRACTION.sub("", token.word)
    if word.endswith("s") and token.written[:-1].isupper() and token.written[-1] == "s" and len(word) > 2:
        word = word[:-1]  # APIs
    return _SAME_NAMES.get(word) or _RUSSIAN_ENDING.sub("", word)


def _missing(names: list[Token], others: list[Token]) -> list[str]:
    known = {_key(token) for token in others} | {token.word for token in others}
    return [name.written for name in names if _key(name) not in known and name.word not in known]


def _in_other_capitals(ours: list[Token], theirs: list[Token]) -> list[str]:
    """As `getUser` and `GetUser`. "Paypal" and "PAYPAL" are only careless."""
    left, right = (
        {name.word: name.written for name in names if _is_mixed_case(name.written)}
        for names in (ours, theirs)
    )
    return [
        each
        for word in left
        if right.get(word, left[word]) != left[word]
        for each in (left[word], right[word])
    ]


def _is_mixed_case(written: str) -> bool:
    return not written.isupper() and written[1:] != written[1:].lower()


def _other_first_word(ours: list[Token], theirs: list[Token]) -> list[str]:
    """A first word's capital tells nothing, unless all that follows is the same: "Paris hotels"."""
    if not ours or not theirs or ours[0].word == theirs[0].word:
        return []
    firsts = (ours[0], theirs[0])
    may_be_names = all(each.written[0].isupper() and not _is_opener(each) for each in firsts)
    is_rest_the_same = [token.word for token in ours[1:]] == [token.word for token in theirs[1:]]
    return [each.written for each in firsts] if may_be_names and is_rest_the_same else []


def _is_opener(token: Token) -> bool:
    return _CONTRACTION.sub("", token.word) in _COMMON or token.word in _OPENERS


def _exchanged(ours: list[Token], theirs: list[Token], names: set[str]) -> list[str]:
    """Two names that have changed places: "from Leeds to York", "from York to Leeds"."""
    left, right = _names_by_word_before(ours, names), _names_by_word_before(theirs, names)
    changes = {(name, right[before]) for before, name in left.items() if right.get(before, name) != name}
    return sorted(old for old, new in changes if (new, old) in changes)


def _names_by_word_before(tokens: list[Token], names: set[str]) -> dict[str, str]:
    places = ((word_at(tokens, at - 1), _key(token)) for at, token in enumerate(tokens))
    return {before: key for before, key in places if key in names and before not in _IN_A_LIST}
