"""The ways to put one Russian question, each rewritten to a single form."""

from ..lexicon import Lexicon
from ..names import TOOLS_OUTSIDE_ENGLISH as TOOLS

Words = list[str]

LEXICON = Lexicon("russian")
PREPOSITIONS = LEXICON.words("prepositions")
QUESTION_WORDS = LEXICON.words("question_words")


def _phrases(*lists: str) -> list[Words]:
    """Longest first, so that "спасибо большое" is found before "спасибо"."""
    phrases = [phrase.split() for name in lists for phrase in LEXICON.phrases(name)]
    return sorted(phrases, key=len, reverse=True)


_COURTESIES = _phrases("greetings", "thanks")
_OPENINGS = _phrases("greetings", "lead_ins")
_THANKS = _phrases("thanks")
_WISHES = _phrases("wishes")
_ACTIONS = LEXICON.words("actions")
_ACTIONS_AS_NOUNS = LEXICON.replacements("actions_as_nouns")
_TAKE_A_RECIPIENT = LEXICON.words("take_a_recipient")
_OWNERS = LEXICON.words("owners")
_TROUBLES = LEXICON.words("troubles")
_ABOUT_WORDS = LEXICON.words("about_words")
_AFTER_AN_IDLE_COMMA = LEXICON.words("after_an_idle_comma")
_NOT_PLAIN = LEXICON.words("scope_words") | QUESTION_WORDS | {",", "‖", "ли"}
_LONGEST_SUBJECT = 3


def reframe(words: Words) -> Words:
    if _ABOUT_WORDS.isdisjoint(words):
        words = _without_courtesies(words)
    for rewrite in (
        _without_idle_commas,
        _wish_as_how_to,
        _search_as_how_to,
        _without_the_asker,
        _definition,
        _what_to_do_last,
        _subject_before_its_trouble,
    ):
        words = rewrite(words)
    return words


def _after(words: Words, phrases: list[Words]) -> Words | None:
    """What follows the phrase that the words begin with. None if they begin with none."""
    return next((words[len(phrase) :] for phrase in phrases if words[: len(phrase)] == phrase), None)


def _after_all(words: Words, phrases: list[Words]) -> Words:
    """What follows the opening phrases and their commas."""
    while (rest := _after(words, [*phrases, [","]])) is not None:
        words = rest
    return words


def _without_courtesies(words: Words) -> Words:
    """In "привет, подскажите как войти, спасибо" only "как войти" is asked."""
    if not _after_all(words, _COURTESIES):
        return []
    request = _after_all(words, _OPENINGS)
    if not QUESTION_WORDS.isdisjoint(request[:1]) or _after(request, _WISHES):
        words = request
    for phrase in _COURTESIES:
        words = _after(words, [[*phrase, ","]]) or words
    for phrase in _THANKS:  # only after a comma: "бонусы спасибо" are a bank's points
        if words[-len(phrase) - 1 :] == [",", *phrase]:
            words = words[: -len(phrase) - 1]
    match words:
        case [order, ",", "пожалуйста", ",", *rest] | [order, "пожалуйста", *rest] if rest:
            return [order, *rest]
        case ["пожалуйста", *rest]:
            return rest
    return words


def _without_idle_commas(words: Words) -> Words:
    """People leave out the comma of "что делать, если". That of "отменить, нельзя оставить" counts."""
    return [
        word
        for word, after in zip(words, [*words[1:], ""], strict=False)
        if word != "," or (after and after not in _AFTER_AN_IDLE_COMMA)
    ]


def _wish_as_how_to(words: Words) -> Words:
    """So "хочу отменить заказ" is "как отменить заказ". An order, "отмени заказ", is not."""
    wished = _after(words, _WISHES)
    if wished and wished[0] in _ACTIONS and _NOT_PLAIN.isdisjoint(wished):
        return ["как", *wished]
    return words


def _search_as_how_to(words: Words) -> Words:
    """So "python развернуть список" is "как развернуть список в python"."""
    match words:
        case [tool, "как", verb] if tool in TOOLS and verb in _ACTIONS:
            return ["как", verb, tool]
        case [tool, "как", verb, *target] | [tool, verb, *target] if (
            tool in TOOLS and _is_an_infinitive(verb) and target and _NOT_PLAIN.isdisjoint(target)
        ):
            return ["как", verb, *target, "в", tool]
        case [noun, tool] if noun in _ACTIONS_AS_NOUNS and tool in TOOLS:
            return ["как", _ACTIONS_AS_NOUNS[noun], tool]
    return words


def _without_the_asker(words: Words) -> Words:
    """So "как мне удалить свой аккаунт" is "как удалить аккаунт"."""
    match words:
        case ["как" | "где" as asking, "мне" | "можно", verb, *target] if (
            _is_an_infinitive(verb) and verb not in _TAKE_A_RECIPIENT and (target or verb in _ACTIONS)
        ):
            words = [asking, verb, *target]
    match words:
        case ["как", verb, owner, *target] if verb in _ACTIONS and owner in _OWNERS and target:
            return ["как", verb, *target]
    return words


def _definition(words: Words) -> Words:
    """So "docker это что" is "что такое docker"."""
    match words:
        case [*subject, "это", "что"] | [*subject, "что", "это"] | [*subject, "что", "это", "такое"] if (
            subject and _is_a_plain_subject(subject)
        ):
            return ["что", "такое", *subject]
    return words


def _what_to_do_last(words: Words) -> Words:
    """So "что делать, если я забыл пароль" is "забыл пароль, что делать"."""
    match words:
        case ["что", "делать", "если", *trouble] | [*trouble, "что", "делать"] if trouble:
            is_in_the_past = trouble[0] == "я" and len(trouble) > 2 and trouble[1].endswith(("л", "ла"))
            return [*(trouble[1:] if is_in_the_past else trouble), "что", "делать"]
    return words


def _subject_before_its_trouble(words: Words) -> Words:
    """So "почему не работает промокод" is "почему промокод не работает"."""
    opening = words[:1] if words[:1] == ["почему"] else []
    ending = words[-2:] if words[-2:] == ["что", "делать"] else []
    match words[len(opening) : len(words) - len(ending)]:
        case ["не", verb, *subject] if verb in _TROUBLES and _is_a_plain_subject(subject):
            return [*opening, *subject, "не", verb, *ending]
    return words


def _is_a_plain_subject(words: Words) -> bool:
    return len(words) <= _LONGEST_SUBJECT and _NOT_PLAIN.isdisjoint(words) and PREPOSITIONS.isdisjoint(words)


def _is_an_infinitive(word: str) -> bool:
    return word.endswith(("ть", "ться", "йти", "ести", "чь")) and not word.endswith("ость")
