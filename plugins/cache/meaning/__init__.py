"""Whether two texts ask the same thing, judged by their words and never by a score.

Each text is read into terms. Two texts agree only if every term has a partner, in the same role and the
same order. The lexicons list what may differ (articles, politeness, synonyms), not what may not, so a
number, a name, a negation or a word that nobody thought of is refused by default.
"""

from .capitals import may_hide_a_name
from .refusal import Refusal
from .spelling import asks_about_wording, normalise
from .verifier import LONGEST_JUDGED, Verifier, respelling_refusal

__all__ = [
    "LONGEST_JUDGED",
    "Refusal",
    "Verifier",
    "asks_about_wording",
    "may_hide_a_name",
    "normalise",
    "respelling_refusal",
]
