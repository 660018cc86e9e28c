"""Starting the translation of a call for one of a provider's models."""

import functools
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

from ..config.providers import ProviderConfig
from ..core.call import Call
from ..core.routing import Target
from ..protocols.faces import Protocol
from ..protocols.fit import Fit, Profile
from .kinds import Kind
from .learning.learner import Learner
from .learning.notebook import Notebook
from .profiles import Profiles, Subject
from .translation import Translation

_MOST_TARGETS = 1024  # under a `*` route, callers choose the names


class Translator:
    """For one provider."""

    def __init__(
        self,
        config: ProviderConfig,
        kind: Kind,
        profiles: Profiles,
        protocols_in_use: Sequence[Protocol],
        kept: dict[Hashable, Any],
    ) -> None:
        """What is in `kept` outlasts a reload."""
        self._config = config
        self._kind = kind
        self._profiles = profiles
        self._base_profiles = {protocol: kind.profile(protocol) for protocol in kind.protocols}
        self._profile_for = functools.lru_cache(maxsize=_MOST_TARGETS)(self._configured_profile)
        self._protocols_in_use = protocols_in_use
        # What was learned holds for as long as the provider is the same server.
        server = (Notebook, config.kind, str(kind.base), config.adapt)
        self._notebook: Notebook = kept.setdefault(server, Notebook())

    def translation(self, call: Call, target: Target, protocol: Protocol) -> Translation:
        headers = call.headers if call.internals.protocol is protocol else {}
        subject = Subject(
            provider=target.provider,
            kind=self._config.kind,
            host=self._kind.base.host,
            protocol=protocol.name,
            api_version=self._kind.api_version(headers),
            model=target.model,
        )
        configured = self._profile_for(subject)
        profile = self._notebook.applied_to(configured, subject)
        neighbours = [each for each in self._protocols_in_use if each is not protocol]
        fit = Fit(profile, self._config.adapt != "never", self._callers_own(call, target, protocol))
        learner = Learner(self._notebook, subject, protocol.provider, configured.rules)
        return Translation(call, protocol, fit, neighbours, learner)

    def _configured_profile(self, subject: Subject) -> Profile:
        return replace(self._base_profiles[subject.protocol], rules=self._profiles.rules_for(subject))

    def _callers_own(self, call: Call, target: Target, protocol: Protocol) -> frozenset[str]:
        """What a caller wrote in the target's own protocol for its first choice of model is not changed."""
        payload = call.internals.payload
        if self._config.adapt == "always" or call.internals.protocol is not protocol or not payload.written:
            return frozenset()
        is_first_choice = call.internals.is_first_choice(call.model, target)
        return payload.still_as_written(call.body) if is_first_choice else frozenset()
