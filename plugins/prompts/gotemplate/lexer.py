"""From a template's text to its tokens."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from .errors import Position, TemplateSyntaxError

_SPACE = " \t\r\n"
_TOKEN = re.compile(
    r"""(?P<close>[ \t\r\n]+-\}\}|\}\}) | (?P<space>[ \t\r\n]+)
      | (?P<string>"(?:[^"\\\n]|\\.)*") | (?P<raw>`[^`]*`) | (?P<char>'(?:[^'\\\n]|\\.)+')
      | (?P<number>[-+]?(?:0[xX][0-9a-fA-F_.]*(?:[pP][-+]?[0-9_]*)?
                       |\.?[0-9][0-9_]*\.?[0-9_]*(?:[eE][-+]?[0-9_]*)?)\w*)
      | (?P<field>\.\w+) | (?P<dot>\.) | (?P<variable>\$\w*) | (?P<word>\w+) | (?P<mark>:=|[=|(),])""",
    re.VERBOSE,
)
_COMMENT_END = re.compile(r"\*/(?:([ \t\r\n]-)?(\}\}))?")
_ESCAPE = re.compile(r"\\(?:([0-3][0-7]{2})|x([0-9a-fA-F]{2})|u([0-9a-fA-F]{4})|U([0-9a-fA-F]{8})|(.))")
_SIMPLE_ESCAPES = dict(zip("abfnrtv\\", "\a\b\f\n\r\t\v\\", strict=True))
_WORDS = {"true": True, "false": False}


class Token(NamedTuple):
    kind: str  # text, open, close, constant, field, dot, variable, word, or the mark itself
    value: Any
    offset: int
    spaced: bool = False  # white space comes before it


def tokens_of(source: str) -> Iterator[Token]:
    at, trim = 0, False
    while True:
        opening = source.find("{{", at)
        text = source[at:] if opening < 0 else source[at:opening]
        trims_before = opening >= 0 and source[opening + 2 : opening + 4] in ("- ", "-\t", "-\r", "-\n")
        text = text.lstrip(_SPACE) if trim else text
        if text := text.rstrip(_SPACE) if trims_before else text:
            yield Token("text", text, at)
        if opening < 0:
            return
        at = opening + (4 if trims_before else 2)
        if source.startswith("/*", at):
            end = _COMMENT_END.search(source, at + 2)
            if end is None or not end[2]:
                raise TemplateSyntaxError("a comment must end with */}}", Position(source, opening))
            at, trim = end.end(), bool(end[1])
            continue
        yield Token("open", None, opening)
        at, trim = yield from _action(source, at, opening)


def _action(source: str, at: int, opening: int) -> Any:
    spaced = True
    while True:
        match = _TOKEN.match(source, at)
        if match is None:
            raise TemplateSyntaxError(_complaint(source[at : at + 1]), Position(source, min(at, len(source))))
        kind, text = str(match.lastgroup), match[0]
        if kind == "close":
            yield Token("close", None, at)
            return match.end(), text != "}}"
        if kind in ("string", "raw", "char", "number"):
            try:
                yield Token("constant", _constant(kind, text), at, spaced)
            except (ValueError, OverflowError):
                raise TemplateSyntaxError(f"this {kind} is malformed", Position(source, at)) from None
        elif text in _WORDS:
            yield Token("constant", _WORDS[text], at, spaced)
        elif kind != "space":
            yield Token(text if kind == "mark" else kind, text, at, spaced)
        at, spaced = match.end(), kind == "space"


def _complaint(character: str) -> str:
    if not character:
        return "an action is not closed with }}"
    return "a quotation is not closed" if character in "\"'`" else f"unexpected {character!r}"


def _constant(kind: str, text: str) -> Any:
    if kind == "raw":
        return text[1:-1].replace("\r", "")
    if kind == "number":
        return _number(text)
    # \x and octal escapes are bytes, which may add up to one character.
    unescaped = _ESCAPE.sub(lambda escape: _unescape(escape, text[0], kind), text[1:-1])
    if kind == "char":
        if len(unescaped) != 1:
            raise ValueError(text)
        return ord(unescaped)
    return unescaped.encode(errors="surrogateescape").decode(errors="replace")


def _unescape(escape: re.Match[str], quote: str, kind: str) -> str:
    octal, byte, short, long, letter = escape.groups()
    if octal or byte:
        code = int(octal, 8) if octal else int(byte, 16)
        return chr(code if code < 128 or kind == "char" else 0xDC00 + code)
    if short or long:
        return chr(int(short or long, 16)).encode().decode()
    if letter == quote:
        return quote
    if letter not in _SIMPLE_ESCAPES:
        raise ValueError(letter)
    return _SIMPLE_ESCAPES[letter]


def _number(text: str) -> int | float:
    digits = text.lstrip("+-").lower()
    if not text.isascii() or len(text) > 400:
        raise ValueError(text)
    if digits.startswith("0x") and "p" in digits:
        return float.fromhex(text.replace("_", ""))
    if not digits.startswith("0x") and ("." in digits or "e" in digits):
        if abs(number := float(text)) == float("inf"):
            raise ValueError(text)
        return number
    whole = int(text, 8 if re.fullmatch(r"0[0-9_]+", digits) else 0)
    if not -(2**63) <= whole < 2**63:
        raise ValueError(text)
    return whole
