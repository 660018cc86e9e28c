"""A text in tokens, for the rules that no judge may overrule."""

import re
from typing import NamedTuple

from ..lexicon import Lexicon
from ..spelling import HAN

WORDS = Lexicon("hard")
HAN_NUMERALS = "零〇一二两三四五六七八九十百千万亿"

_EVENED = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | str.maketrans("。’‘“”−ёЁ", ".''\"\"-еЕ")


def meanings(name: str) -> dict[str, str]:
    """From a list like `km kilometer, kg kilo` to the first of each word's group."""
    groups = map(str.split, WORDS.phrases(name))
    return {word: group[0] for group in groups for word in group}


def _chinese_words() -> list[str]:
    """Chinese has no spaces, so the words that the rules know are found by name, the longest first."""
    lists = ("idioms", "numbers", "units", "units_after_a_number", "negations", "negative_words")
    lists_of_signs = ("operators_after_a_number", "comparisons", "conjunctions")
    words = {word.rstrip(",") for name in (*lists, *lists_of_signs) for word in WORDS.words(name)}
    return sorted((word for word in words if re.fullmatch(f"[{HAN}]{{2,}}", word)), key=len, reverse=True)


_TOKEN = re.compile(
    rf"(?=[{HAN}〇])(?:{'|'.join(_chinese_words())}|[{HAN_NUMERALS}]+|.)"
    r"|(?:(?<![\w.])\.)?\d+(?:[.,:]\d+)*(?:st|nd|rd|th)?(?:(?<=\d)|\b)"
    rf"|[^\W{HAN}]+(?:['.@][^\W{HAN}]+)*(?:\+\+|#)?"
    r"|[!=<>]=|\S"
)
# 能不能, 有没有 and a last 不 only ask, as "or not" does.
_EITHER_WAY = re.compile(rf"([{HAN}])[不没](?=\1)|(?:\bor not|\bили нет|(?<=[{HAN}])不)(?= ?[?.!]|$)")
_LIST_MARK = re.compile(r"^ {0,8}[-*•] ", re.MULTILINE)


class Token(NamedTuple):
    written: str
    word: str  # in lower case
    opens_a_sentence: bool
    is_attached: bool  # no space parts it from the one before


def evened(text: str) -> str:
    return text.translate(_EVENED).strip()


def tokens_in(text: str) -> list[Token]:
    text = _EITHER_WAY.sub("", _LIST_MARK.sub("", evened(text)))
    tokens = []
    end = 0
    opens_a_sentence = True
    for match in _TOKEN.finditer(text):
        written, gap = match[0], text[end : match.start()]
        opens_a_sentence |= "\n" in gap
        tokens.append(Token(written, written.lower(), opens_a_sentence, is_attached=bool(end) and not gap))
        opens_a_sentence = written in ".?!:" or (opens_a_sentence and written in "\"'(«")
        end = match.end()
    return tokens


def word_at(tokens: list[Token], at: int) -> str:
    """Empty beyond either end."""
    return tokens[at].word if 0 <= at < len(tokens) else ""
