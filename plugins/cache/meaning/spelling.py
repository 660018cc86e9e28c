"""Evening out spacing, punctuation width and case, wherever they cannot carry meaning.

Stored entries are found by what `normalise` gives, so a change to it empties every cache. Where it evens out
too much, add a rule to `respelling_refusal`.
"""

import re
import unicodedata

from .lexicon import Lexicon

HAN = "\u3400-\u9fff"

# Not NFKC, which would also turn x² into x2.
_NARROW = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | str.maketrans(
    {"\u3000": " ", "\u00a0": " ", "。": ".", "’": "'", "‘": "'", "“": '"', "”": '"'}
)
QUOTED = re.compile(r"""("[^"]*"|`[^`]*`|«[^»]*»|《[^》]*》|「[^」]*」|(?<![^\s(:])'[^']*'(?!\w))""")
_CODE = re.compile(
    r"[{}\[\]<>=|\\~^_]|\$[A-Za-z(]|\w\(|\);|&&|\n[ \t]+\S|\S\t(?:(?!\S\t).)*\n"
    r"|(?<!\S)--?[A-Za-z]|(?<!\S)\.{0,2}/\w|\b(SELECT|FROM|WHERE)\b.{0,200}[*;]"
)
# Here the words themselves are the subject, so none may be exchanged for another.
_ABOUT_FORM = re.compile(
    r"\b(translat|spell|grammar|grammatic|punctuat|capitali[sz]|(upper|lower|title|camel|snake)[ -]?case"
    r"|proofread|rephras|paraphras|rewrit|reword|rhym|anagram|palindrom|syllab|verbatim|pronounce|synonym"
    r"|antonym|plural|singular|typo|regex|base64|md5|sha-?\d|encode|decode|tokeni[sz]|whitespace"
    r"|how many (words|letters|characters|spaces|vowels|capitals)|length of|correct english|"
    r"how (do (you|i)|to) say"
    r"|перев[еоё]д|орфограф|пунктуац|ударени|рифм|синоним|антоним|заглавн|по буквам)"
    r"|^\W*(please )?(say|repeat|reverse|echo|print|type|count|correct|fix|complete|continue|reply|respond)\b"
    r"|^\W*(исправь|повтори|скажи|продолжи)\b"
    r"|翻译|拼音|读音|语法|标点|病句|错别字|近义词|反义词|同义词|造句|组词|重复|几个字",
    re.IGNORECASE,
)
_WORDING_TASKS = re.compile(
    "translat|grammar|spell|typo|punctuat|proofread|rephras|paraphras|rewrite|verbatim"
    "|correct (the|my|english)|tradu|übersetz|korrigier|corrig|переведи|перевод|орфограф|исправ"
    "|翻译|语法|改写|纠正|润色"
)
# In these, Long is not long.
_ABOUT_CODE = re.compile(
    r"\b(java(script)?|typescript|python|rust|kotlin|swift|scala|ruby|haskell|sql|json|yaml|css|html|bash|git"
    r"|class|variable|function|method|keyword|type|column|table|field|folder|file|named|called|rename|username)\b"
    r"|password \w",
    re.IGNORECASE,
)
_LISTS = Lexicon("spelling")
_LANGUAGES = _LISTS.words("languages")
_PLAINLY_ENGLISH_OR_NOT_LATIN = re.compile(
    r"\b(the|of|and|to|is|are|what|how|why|who|where|my|you|for|can|me|about)\b|[^\x00-\u024f]", re.IGNORECASE
)
_CAPITONYMS = _LISTS.words("capitonyms")
_SHORT_WORDS = _LISTS.words("short_words")
_WORD = re.compile(r"(?<![\w./@#:-])[^\W\d_]+(?:['-][^\W\d_]+)*(?![\w/@]|\.\w)")
_LOOSE_SPACE = re.compile(rf"(?<=[{HAN}]) (?=[{HAN}\w])|(?<=\w) (?=[{HAN}])|(?<=[^\W\d]) (?=[?!,.;:](?: |$))")
_SPACE_AFTER_MARK = re.compile(rf"(?<=[{HAN}][?!,.;:]) ")
_AFTER_NUMBER = re.compile(r"\d ?$")
_SENTENCE_START = re.compile(r"(^|[.?!] |\n)$")


def is_code(text: str) -> bool:
    return _CODE.search(QUOTED.sub("", text)) is not None or "```" in text


def asks_about_wording(instruction: str) -> bool:
    """Whether an instruction makes a task of the exact words that follow it."""
    return _WORDING_TASKS.search(instruction.lower()) is not None


def is_about_form(text: str) -> bool:
    return _ABOUT_FORM.search(text) is not None


def normalise(text: str) -> str:
    """Texts with the same result are the same question. Code and quotations stay as they are."""
    if is_code(text) or is_about_form(text):
        return text
    text = unicodedata.normalize("NFC", text).translate(_NARROW).replace("\r\n", "\n").strip()
    if is_code(text):
        return text
    shouted = text.isupper() and text.count(" ") >= 2
    # In German, Weg is not weg either.
    capitals_count = bool(_ABOUT_CODE.search(text)) or not _PLAINLY_ENGLISH_OR_NOT_LATIN.search(text)
    pieces = QUOTED.split(text)
    for index in range(0, len(pieces), 2):
        # Several lines may be a table, where columns are told apart by their spacing.
        piece = pieces[index] if "\n" in text else re.sub("[ \t]+", " ", pieces[index])
        piece = _SPACE_AFTER_MARK.sub("", _LOOSE_SPACE.sub("", piece))
        pieces[index] = _WORD.sub(lambda word: _folded(word, shouted, capitals_count), piece)
    return "".join(pieces)


def _folded(match: re.Match[str], shouted: bool, capitals_count: bool) -> str:
    word = match[0]
    lower = word.lower()
    if word == lower:
        return word
    before = match.string[max(match.start() - 2, 0) : match.start()]
    if _AFTER_NUMBER.search(before) and len(word) <= 4:
        return word  # a unit: 5 Mb, 3 Pa
    if shouted or lower == "i" or lower.startswith("i'"):
        return lower
    if any(not (part.istitle() or part.islower()) for part in re.split("['-]", word)):
        return word  # US, iOS, getUser
    if lower.partition("'")[0] in _CAPITONYMS:
        return lower if lower in ("may", "go") and not before else word
    is_a_symbol = len(word) <= 2 and lower not in _SHORT_WORDS
    if _SENTENCE_START.search(before):
        return word if is_a_symbol and match.end() + 1 >= len(match.string) else lower
    return word if is_a_symbol or (capitals_count and lower not in _LANGUAGES) else lower
