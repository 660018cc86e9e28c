"""The many ways to open one English question, and the name in capitals that each comes to."""

import re
from typing import NamedTuple

from . import words
from .tools import MARK
from .typing_habits import any_of

HOW = "HOW"
DIFFERENCE = "DIFFERENCE"
MEANING = "MEANING"
RECOMMEND = "RECOMMEND"


class Frame(NamedTuple):
    example: str  # which the tests hold it to
    pattern: str
    replacement: str


_ANYONE = "(?:i|you|we|one|a person|someone|somebody|anyone|people)"
_MAY = "(?:do|does|can|could|should|would|shall|may|might)"
_WHAT_IS = "(?:what|which) (?:is|are|would be|should be|could be|can be)"
_GOOD = (
    "(?:(?:the|an?|some|of|any|few|your|most|best|good|great|effective|possible|different|various|right) )"
)
_SWIFT = "(?:(fastest|quickest|easiest|simplest|quick|easy|simple|efficient) )?"
_WAY = "(?:ways?|methods?|tips?|steps?|techniques?|tricks?|strateg(?:y|ies)|procedures?|approach|advice)"
_TO = (
    rf"(?:(?:on|about) )?(?:how to|to|for {_ANYONE} to|(?:that )?{_ANYONE} {_MAY}|(?:for|of|on)(?= \w+ing ))"
)
_ASKING = "(?=(?:how|what|why|where) )"
_CHIEF = "(?:(?:the|some|main|major|key|basic|common|possible) ){0,4}"
_TELL_ME = "(?:(?:can|could|would) (?:you|anyone|someone) )?(?:tell me|show me|explain(?: to me)?)"
_WISH = "(?:(?:i|we) )?(?:want|need|would like|am trying) to"
_A_TASK = rf"(?={any_of(words.TASKS)} )(?!.* {any_of(words.GRAVE_OBJECTS)}(?: |$))"
_WITH_A_TOOL = f"(?=.*(?:{MARK}| {any_of(words.TOOLS | words.SYSTEMS)}(?: |$)))"
_AN_OFFER = rf"(?=(?:\S+ ){{0,3}}{any_of(words.OFFERS)}(?: |$))"
_A_RECOMMENDABLE = rf"(?=(?:\S+ ){{0,3}}{any_of(words.RECOMMENDABLES)}(?:s|es)?(?: |$))"

# Each is tried in turn, on what the earlier ones have left.
FRAMES = (
    # What leads up to the question
    Frame(
        "could you tell me what the time is",
        r"^(?:(?:can|could) you )?(?:tell me|do you know) (?:what (the .*) is$|(the \w+ of .*))",
        r"what is \1\2",
    ),
    Frame("can you tell me why it is", f"^{_TELL_ME} {_ASKING}", ""),
    Frame(
        "i want to know why it is",
        f"^(?:do you know|(?:does )?anyone know|any idea|{_WISH} know|i wonder|i was wondering) {_ASKING}",
        "",
    ),
    Frame(
        "can you write a poem",
        "^(?:can|could|would) you (?=write|give|list|show|suggest|recommend|explain|describe|tell|summari)",
        "",
    ),
    Frame("can not login", "^(?=(?:can not|did not|have not|forgot|lost my) )", "i "),
    Frame("i am unable to pay", "^(?:i am )?unable to ", "i can not "),
    Frame(
        "the code does not work", "(?<!^why) (?:(?:is|are) not working|(?:does|do) not work)$", " not working"
    ),
    Frame("@python how to sort", rf"^({MARK}\S+) (?:, )?(.+)", r"\2 \1"),
    # How something is done
    Frame(
        "i forgot my password , how do i reset it",
        "^i forgot my password (?:, )?(how .* reset) it$",
        r"\1 my password",
    ),
    Frame(
        "i want to pay , how do i do that",
        f"^{_WISH} (.*?) (?:, )?how (?:do|can) i(?: do (?:that|it|this|so))?$",
        r"HOW \1",
    ),
    Frame("i want to cancel my order", f"^{_WISH} {_A_TASK}", "HOW "),
    Frame("help me reset my password", f"^(?:(?:can|could) you )?help me (?:to )?{_A_TASK}", "HOW "),
    Frame("how do you sort @python", f"^{_WITH_A_TOOL}how (?:do|would|can) you ", "HOW "),
    Frame("command to list files @linux", f"^{_WITH_A_TOOL}(?:what is the )?(?:command|syntax) to ", "HOW "),
    Frame("how do you bake bread", f"^how do you (?={any_of(words.EVERYDAY_VERBS)} )(?!.* your )", "HOW "),
    # Elsewhere "you" may be the model, or the company that it speaks for.
    Frame("how do you store passwords", "^how (?:do you|can you(?= help)) ", "HOW-DO-YOU "),
    Frame(
        "what is the best way to learn",
        f"^(?:(?:{_WHAT_IS}|is there|are there) )?{_GOOD}{{0,5}}{_SWIFT}{_GOOD}{{0,2}}{_WAY} {_TO} ",
        r"HOW \1 ",
    ),
    Frame(
        "what should i do to learn",
        f"^what (?:{_WAY} |things )?{_MAY} {_ANYONE} (?:need to |have to )?(?:do|take|follow) to ",
        "HOW ",
    ),
    Frame(
        "in what way can i help", f"^(?:in )?what ways? {_MAY} {_ANYONE} |^what {_MAY} be done to ", "HOW "
    ),
    Frame(
        "how can i learn",
        f"^how (?:exactly )?(?:{_MAY} {_ANYONE}|{_ANYONE} {_MAY}|to|is it possible to) (?:go about )?",
        "HOW ",
    ),
    # Where
    Frame("where do you live", "^where do you ", "WHERE-DO-YOU "),
    Frame("where can i buy it", f"^where (?:(?:do|can|could|should) {_ANYONE}|to) ", "WHERE-TO "),
    Frame("WHERE-TO find it", "^WHERE-TO find ", "WHERE-TO get "),
    # What
    Frame("what exactly is it", "^(what|who|where|why) exactly ", r"\1 "),
    Frame(
        "what are some good books",
        f"^(?:{_WHAT_IS}|suggest(?: me)?|recommend(?: me)?|name|list)? ?"
        f"(?:(?:some of|some|a few|an?|the) ){{0,2}}(?:best|good|great) {_A_RECOMMENDABLE}",
        "RECOMMEND ",
    ),
    Frame(
        "which laptop is best for games",
        f"^(?:what|which) {_A_RECOMMENDABLE}(\\S+) (?:is|are) (?:the )?(?:best|good) ",
        r"RECOMMEND \1 ",
    ),
    Frame("what are some of the risks", f"^({_WHAT_IS}) some of (?=the |your )", r"\1 "),
    Frame("what are some risks", f"^({_WHAT_IS}) some ", r"\1 the "),
    Frame(
        "what is the meaning of it",
        "^(?:what is (?:the meaning of|the definition of|meant by)|meaning of|definition of|define) "
        "(?:the (?:term|word|phrase) )?",
        "MEANING ",
    ),
    Frame("what does it mean", "^what (?:does|do) (?:the (?:term|word|phrase) )?(.*) means?$", r"MEANING \1"),
    Frame(
        "what do you think of it",
        "^what (?:do you (?:think|feel)|(?:is|are) your (?:opinion|view|thought|take)s?) (?:of|on|about) ",
        "OPINION ",
    ),
    Frame(
        "what are the causes of it",
        f"^what (?:is|are) {_CHIEF}(?:causes?|reasons?) (?:of|for|behind) |^what causes ",
        "CAUSE ",
    ),
    Frame(
        "what is it like to be old",
        "^(?:what|how) (?:is it|does it feel) (?:like )?(?:to be|being) ",
        "BEING ",
    ),
    Frame("what is it like to fly", "^(?:what is it like|(?:what|how) does it feel(?: like)?) to ", "DOING "),
    Frame("why is it so hard", r"^(why .*) so (?=\w+(?: to |$))(?!much|many|that)", r"\1 "),
    # Differences
    Frame(
        "explain the difference between x and y",
        f"^(?:what (?:is |are )?|explain |tell me )?{_CHIEF}differences? between ",
        "DIFFERENCE ",
    ),
    Frame(
        "how is x different from y", "^how (?:is|are) (.*) different (?:from|than|to) ", r"DIFFERENCE \1 and "
    ),
    Frame("how does x differ from y", "^how (?:does|do) (.*) differ from ", r"DIFFERENCE \1 and "),
    Frame("x vs y difference", r"^(\S+) (?:vs|versus|and) (\S+) differences?\b", r"DIFFERENCE \1 and \2"),
    Frame(
        "let vs const @javascript", rf"^(\S+) (?:vs|versus) (\S+) (?={MARK}\S+$)", r"DIFFERENCE \1 and \2 "
    ),
    # Shops and services
    Frame("do you offer a trial", f"^do you (?:offer|have|provide) (?:any )?{_AN_OFFER}", "EXISTS "),
    Frame("can you ship to peru", "^can you (?=ship to )", "do you "),
    Frame("when are you open", "^(?:when|what hours) are you open$", "what are your business hours"),
    Frame("how much is the plan", f"^how much (?:is|are) {_AN_OFFER}", "PRICE "),
    Frame(
        "how much does it cost",
        "^how much (?:does|do) (.*) cost$|^(?:what is the )?(?:price|cost) of (.*)",
        r"PRICE \1\2",
    ),
    # Whether
    Frame(
        "is it possible to pay",
        "^(?:is it possible(?: for me)? to|am i able to|(?:can|could) (?:i|we|one)) ",
        "POSSIBLE ",
    ),
    Frame("is there a fee", "^(?:is|are) there (?:any )?", "EXISTS "),
    Frame("which one", "^which ", "what "),
)
_COMPILED = [(re.compile(frame.pattern), frame.replacement) for frame in FRAMES]

NAMES = frozenset(name for frame in FRAMES for name in re.findall("^[A-Z-]+", frame.replacement))


def framed(clause: str) -> str:
    for pattern, replacement in _COMPILED:
        clause = pattern.sub(replacement, clause, count=1)
    return clause
