"""What holds for every call to one of a provider's models in one protocol, worked out once."""

from collections.abc import Sequence
from dataclasses import dataclass

from ..protocols.faces import Protocol
from ..protocols.fit import Profile
from .learning.learner import Learner
from .learning.notebook import Notebook
from .profiles import Subject


@dataclass(frozen=True, slots=True)
class Plan:
    protocol: Protocol
    subject: Subject
    configured: Profile  # without the lessons in `notebook`
    notebook: Notebook
    neighbours: Sequence[Protocol]  # the others in use, in which a conversation's earlier turns may be

    def new_learner(self) -> Learner:
        return Learner(self.notebook, self.subject, self.protocol.provider, self.configured.rules)
