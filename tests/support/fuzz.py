"""Seeded damage. FUZZ_SCALE multiplies the rounds."""

import copy
import os
import random
import re

import httpx

SCALE = int(os.environ.get("FUZZ_SCALE", "1"))
ODD_VALUES = [None, True, False, 0, -1, 1.5, 10**30, 1e308, "", " ", "x", "*", "a/", "é😀", "\0", "{{", "("]
ODD_VALUES += [[], {}, [None], [[]], [{}], ["x"], {"x": None}, {"type": []}, "x" * 300]


def rounds(count):
    """Each round has its own seed, so a larger scale repeats the smaller one's cases."""
    return map(random.Random, range(count * SCALE))


def places_in(value):
    for key in list(value) if isinstance(value, dict) else range(len(value)):
        yield value, key
        if isinstance(value[key], dict | list):
            yield from places_in(value[key])


def mutated(value, chance, odd=ODD_VALUES):
    """A copy with a value or two removed, replaced or moved."""
    value = copy.deepcopy(value)
    for _ in range(chance.choice([1, 1, 2])):
        if not (places := list(places_in(value))):
            break
        (holder, key), (other, other_key) = chance.choices(places, k=2)
        if (draw := chance.random()) < 0.15:
            del holder[key]
        else:
            holder[key] = copy.deepcopy(other[other_key] if draw < 0.3 else chance.choice(odd))
    return value


def mangled(text, chance, bits):
    for _ in range(chance.randint(1, 2)):
        at = chance.randrange(len(text) + 1)
        text = text[:at] + chance.choice(bits) + text[at + chance.randrange(3) :]
    return text


def client_of(app):
    return httpx.AsyncClient(transport=httpx.ASGITransport(app), base_url="http://localhost")


def assert_is_clear(error, case):
    # The loader wraps whatever a plugin raises, so a crash arrives as a `ConfigError` too.
    assert not re.search(r"cannot be loaded: (?!ModuleNotFound)", str(error)), case
