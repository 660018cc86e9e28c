"""Whether two texts have other numbers or units, be they in digits or in words."""

import re
from dataclasses import dataclass
from itertools import zip_longest

from .tokens import HAN_NUMERALS, WORDS, Token, meanings, word_at

_NUMBERS = meanings("numbers")
_MULTIPLIERS = meanings("multipliers")
_ORDINALS = meanings("ordinals")
_BARELY_NUMBERS = WORDS.words("barely_numbers")
_UNITS = meanings("units")
_UNITS_AFTER_A_NUMBER = _UNITS | meanings("units_after_a_number")

_HAN_DIGITS = dict(zip("零〇一二两三四五六七八九", "001223456789", strict=True))
_HAN_POWERS = {"十": 10, "百": 100, "千": 1000, "万": 10**4, "亿": 10**8}
_LONGEST_COMPUTED = 15  # characters. A longer number is compared as it is written.
_DIGITS = re.compile(r"(\.?\d[\d.,:]*)(?:st|nd|rd|th)?")
_GROUPED = re.compile(r"\d{1,3}(?:,\d{3})+(?:\.\d+)?")
_PLAIN = re.compile(r"\d+(?:\.\d+)?")


@dataclass(slots=True)
class _Quantity:
    value: str
    is_barely_one: bool = False
    unit: str = ""
    written_unit: str = ""


def number_difference(ours: list[Token], theirs: list[Token]) -> list[str]:
    """The numbers or units that differ. Their order counts."""
    left, right = _quantities(ours), _quantities(theirs)
    if [each.value for each in left] != [each.value for each in right]:
        left = [each for each in left if not each.is_barely_one]
        right = [each for each in right if not each.is_barely_one]
    for one, other in zip_longest(left, right):
        if one is None or other is None or one.value != other.value:
            return [each.value for each in (one, other) if each is not None]
        if _differ_in_unit(one, other):
            return [f"{each.value} {each.written_unit}" for each in (one, other)]
    our_units, their_units = _units(ours), _units(theirs)
    if our_units - their_units and their_units - our_units:  # "per month", "per year"
        return sorted(our_units ^ their_units)
    return []


def is_number(word: str) -> bool:
    return word[:1].isdigit() or word in _NUMBERS or (bool(word) and not word.strip(HAN_NUMERALS))


def is_unit(word: str) -> bool:
    return word in _UNITS


def _units(tokens: list[Token]) -> set[str]:
    return {_UNITS[token.word] for token in tokens if token.word in _UNITS}


def _differ_in_unit(one: _Quantity, other: _Quantity) -> bool:
    if not one.unit or not other.unit:
        return "k" in (one.unit, other.unit)  # it multiplies
    first, second = one.written_unit, other.written_unit
    # Mb is not MB, but mb may be either.
    differ_in_case = first != second and first.lower() == second.lower() and len(first) <= 4
    return one.unit != other.unit or (differ_in_case and not first.islower() and not second.islower())


def _quantities(tokens: list[Token]) -> list[_Quantity]:
    found = []
    at = 0
    while at < len(tokens):
        value, end = _number_at(tokens, at)
        if value:
            quantity = _Quantity(value, is_barely_one=value == "1" and tokens[at].word in _BARELY_NUMBERS)
            unit_at = end + (word_at(tokens, end) in ("-", "°"))
            if unit := _UNITS_AFTER_A_NUMBER.get(word_at(tokens, unit_at)):
                quantity.unit, quantity.written_unit = unit, tokens[unit_at].written
                end = unit_at + 1
            found.append(quantity)
        at = end
    return found


def _number_at(tokens: list[Token], at: int) -> tuple[str, int]:
    """Its value, or "" if there is no number, and the place of the next token."""
    word = tokens[at].word
    if digits := _DIGITS.fullmatch(word):
        value = digits[1].replace(",", "") if _GROUPED.fullmatch(digits[1]) else digits[1]
        following = word_at(tokens, at + 1)
        multiplier = _MULTIPLIERS.get(following) or _HAN_POWERS.get(following)
        if multiplier and _PLAIN.fullmatch(value) and len(value) <= _LONGEST_COMPUTED:
            return _shown(float(value) * int(multiplier)), at + 2
        return value, at + 1
    if word in _ORDINALS:
        is_a_time = word == "second" and word_at(tokens, at - 1) == "per"
        return "" if is_a_time else _ORDINALS[word], at + 1
    if not word.strip(HAN_NUMERALS):
        return _in_chinese(word), at + 1
    return _in_words(tokens, at)


def _in_words(tokens: list[Token], start: int) -> tuple[str, int]:
    """Such as "two hundred and forty-one". In "two three", the first number ends at the second."""
    total = group = 0.0
    room = float("inf")  # the next word must be worth less
    end = start
    for at in range(start, min(start + _LONGEST_COMPUTED, len(tokens))):
        word = tokens[at].word
        if word in _MULTIPLIERS:
            room = int(_MULTIPLIERS[word])
            group = (group or 1) * room
            if room >= 1000:
                total, group = total + group, 0
        elif word in _NUMBERS and (value := float(_NUMBERS[word])) < room:
            group += value
            room = 100 if value >= 100 else 10 if value >= 20 else 0
        elif at == end > start and (word == "-" or (word == "and" and room >= 100)):
            continue
        else:
            break
        end = at + 1
    return (_shown(total + group), end) if end > start else ("", start + 1)


def _in_chinese(numerals: str) -> str:
    if _HAN_POWERS.keys().isdisjoint(numerals) or len(numerals) > _LONGEST_COMPUTED:
        return "".join(_HAN_DIGITS.get(each, each) for each in numerals)  # as a year is read out
    total = group = digit = 0
    for numeral in numerals:
        power = _HAN_POWERS.get(numeral)
        if power is None:
            digit = digit * 10 + int(_HAN_DIGITS[numeral])
        elif power < _HAN_POWERS["万"]:
            group, digit = group + (digit or 1) * power, 0
        else:
            total, group, digit = total + (group + digit or 1) * power, 0, 0
    if len(numerals) > 1 and numerals[-2] in _HAN_POWERS:
        digit *= _HAN_POWERS[numerals[-2]] // 10  # 三百五 is 350
    return str(total + group + digit)


def _shown(value: float) -> str:
    return f"{value:.15g}"
