"""Numbers, times and texts as the pages show them."""

import json
import re
import time

from ...basics.jsonio import Json

# Chinese and Japanese have no spaces, so there each character counts as a word.
_WORDS = re.compile(r"[\u3040-\u9fff]|[^\W\u3040-\u9fff]+|\W+")


def whole(number: float) -> str:
    return f"{number:,.0f}"


def short(number: float) -> str:
    if number < 0:
        return f"-{short(-number)}"
    for size, suffix in ((1e12, "T"), (1e9, "B"), (1e6, "M"), (1e3, "k")):
        if number >= size * 0.9995:
            return f"{number / size:.3g}{suffix}"
    return f"{number:.6f}".rstrip("0").rstrip(".")


def money(amount: float, currency: str = "") -> str:
    if amount < 0:  # savings, where a judge has cost more
        return f"-{money(-amount, currency)}"
    if 0 < amount < 0.000001:
        number = "<0.000001"
    elif 0 < amount < 1:
        # One call often costs a small part of a cent, and two such costs must still compare.
        decimals = f"{amount:.{6 if amount < 0.01 else 4}f}"
        number = decimals.rstrip("0").ljust(len("0.00"), "0")
    else:
        number = f"{amount:,.2f}"
    return f"{number} {currency}".rstrip()


def cost_of_call(call: Json, currency: str) -> str:
    if call["cost"]:
        return money(call["cost"], currency)
    has_used_a_model = call["attempts"] and (call["input_tokens"] or call["output_tokens"])
    if not has_used_a_model:
        return "–"
    return "unpriced" if call["cost"] is None else money(0, currency)


def hit_rate(usage: Json) -> str:
    """The share of clients' calls that the cache answered. Every page computes it here."""
    return share_of(usage["cache_hits"], usage["calls"] - usage["own_calls"])


def duration(milliseconds: float | None) -> str:
    if milliseconds is None:
        return "–"
    return f"{milliseconds:.0f} ms" if milliseconds < 999.5 else f"{milliseconds / 1000:,.2f} s"


def instant(seconds: float) -> str:
    return time.strftime("%Y-%m-%d %H:%M:%S", time.gmtime(seconds))


def readable(captured: object) -> str:
    """Captured text, with JSON indented. What was cut short no longer parses, and stays as it is."""
    if isinstance(captured, list):
        return "\n".join(readable(each) for each in captured if each)
    try:
        value = json.loads(captured) if isinstance(captured, str) else captured
        text = json.dumps(value, indent=2, ensure_ascii=False)
    except (ValueError, RecursionError):
        text = str(captured)
    return text.encode(errors="backslashreplace").decode()  # JSON may hold half of a surrogate pair


def share_of(part: float, total: float) -> str:
    return f"{part / total:.1%}" if total else "0%"


def moment(seconds: float) -> str:
    return time.strftime("%Y-%m-%d %H:%M UTC", time.gmtime(seconds))


def against(text: str, other: str) -> list[tuple[str, bool]]:
    """The pieces of `text`, each with whether it is a word that `other` lacks."""
    known = {word.casefold() for word in _WORDS.findall(other)}
    return [(word, word.isalnum() and word.casefold() not in known) for word in _WORDS.findall(text)]
