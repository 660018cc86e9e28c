"""The many ways to open one English question, and the name that each comes to."""

import re

ADVICE_FRAMES = frozenset(("HOW", "WHERE-TO"))

_ANYONE = "(?:i|you|we|one|a person|someone|somebody|anyone|people)"
_MAY = "(?:do|does|can|could|should|would|shall|may|might)"
_WHAT_IS = "(?:what|which) (?:is|are|would be|should be|could be|can be)"
_GOOD = "(?:(?:the|an?|some|any|few|your|most|best|good|great|effective|possible|different|various|right) )*"
_SWIFT = "(?:(fastest|quickest|easiest|simplest|quick|easy|simple|efficient) )?"
_WAY = "(?:ways?|methods?|tips?|steps?|techniques?|tricks?|strateg(?:y|ies)|procedures?|approach|advice)"
_TO = (
    f"(?:(?:on|about) )?(?:how to|to|for {_ANYONE} to|(?:that )?{_ANYONE} {_MAY}|(?:for|of|on)(?= \\w+ing ))"
)
_ASKING = "(?=(?:how|what|why|where) )"
_CHIEF = "(?:(?:the|some|main|major|key|basic|common|possible) )*"
_VIEW = "(?:do you (?:think|feel)|(?:is|are) your (?:opinion|view|thought|take)s?)"

_REWRITES = (
    (
        "^(?:(?:can|could) you )?(?:tell me|do you know) (?:what (the .*) is$|(the \\w+ of .*))",
        r"what is \1\2",
    ),
    (f"^(?:(?:can|could|would) (?:you|anyone|someone) )?(?:tell me|explain(?: to me)?) {_ASKING}", ""),
    (f"^(?:do you know|does anyone know|i (?:want|would like|need) to know|i wonder) {_ASKING}", ""),
    ("^(?:can|could|would) you (?=write|give|list|show|suggest|recommend|explain|describe|tell|summari)", ""),
    # Here "you" may be the model, or the company that it speaks for.
    ("^how (?:do you|can you(?= help)) ", "HOW-DO-YOU "),
    ("^where do you ", "WHERE-DO-YOU "),
    (f"^(?:(?:{_WHAT_IS}|is there|are there) )?{_GOOD}{_SWIFT}{_GOOD}{_WAY} {_TO} ", r"HOW \1 "),
    (f"^what (?:{_WAY} |things )?{_MAY} {_ANYONE} (?:need to |have to )?(?:do|take|follow) to ", "HOW "),
    (f"^(?:in )?what ways? {_MAY} {_ANYONE} |^what {_MAY} be done to ", "HOW "),
    (f"^how (?:exactly )?(?:{_MAY} {_ANYONE}|{_ANYONE} {_MAY}|to|is it possible to) (?:go about )?", "HOW "),
    ("^(?:suggest|recommend|name|list)(?: me)? (?=(?:some|a|a few|the) (?:good|best|great))", "what "),
    (f"^where (?:(?:do|can|could|should) {_ANYONE}|to) ", "WHERE-TO "),
    ("^WHERE-TO find ", "WHERE-TO get "),
    ("^what is (?:the meaning of|the definition of|meant by) (?:the (?:term|word|phrase) )?", "MEANING "),
    ("^what (?:does|do) (?:the (?:term|word|phrase) )?(.*) means?$", r"MEANING \1"),
    (f"^what {_VIEW} (?:of|on|about) ", "OPINION "),
    (f"^what (?:is|are) {_CHIEF}(?:causes?|reasons?) (?:of|for|behind) |^what causes ", "CAUSE "),
    ("^(?:what|how) (?:is it|does it feel) (?:like )?(?:to be|being) ", "BEING "),
    ("^(?:what is it like|(?:what|how) does it feel(?: like)?) to ", "DOING "),
    (f"^(?:what (?:is |are )?)?{_CHIEF}differences? between ", "DIFFERENCE "),
    ("^how (?:is|are) (.*) different (?:from|than|to) ", r"DIFFERENCE \1 and "),
    ("^how (?:does|do) (.*) differ from ", r"DIFFERENCE \1 and "),
    ("^(?:is it possible(?: for me)? to|(?:can|could) (?:i|we|one)) ", "POSSIBLE "),
    ("^how much (?:does|do) (.*) cost$|^what is the (?:price|cost) of (.*)", r"PRICE \1\2"),
    ("^(?:is|are) there ", "EXISTS "),
    ("^which ", "what "),
)
_COMPILED = [(re.compile(pattern), replacement) for pattern, replacement in _REWRITES]

FRAME_NAMES = frozenset(replacement.split()[0] for _, replacement in _REWRITES if replacement)


def framed(sentence: str) -> str:
    """`sentence` is its tokens, in lower case and joined by spaces."""
    for pattern, replacement in _COMPILED:
        sentence = pattern.sub(replacement, sentence, count=1)
    return sentence
