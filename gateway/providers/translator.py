"""Starting the translation of a call for one of a provider's models."""

import functools
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

from ..config.providers import ProviderConfig
from ..core.call import Call
from ..core.payload import StillAsWritten
from ..core.routing import Target
from ..protocols.faces import Protocol
from ..protocols.fit import Fit
from ..protocols.registry import PROTOCOLS
from .kinds import Kind
from .learning.notebook import Notebook
from .plan import Plan
from .profiles import Profiles, Subject
from .translation import Translation

_MOST_TARGETS = 1024  # under a `*` route, callers choose the names
_LONGEST_VERSION = 64  # callers choose this too, and plans and lessons keep it. Rules read only its date.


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
        self._plan_for = functools.lru_cache(maxsize=_MOST_TARGETS)(self._new_plan)
        self._protocols_in_use = protocols_in_use
        # What was learned holds for as long as the provider is the same server.
        server = (Notebook, config.kind, str(kind.base), config.adapt)
        self._notebook: Notebook = kept.setdefault(server, Notebook())

    def translation(self, call: Call, target: Target, protocol: Protocol) -> Translation:
        internals = call.internals
        is_clients_protocol = internals.protocol is protocol
        api_version = self._kind.api_version(call.headers if is_clients_protocol else {})
        if api_version:
            api_version = api_version[:_LONGEST_VERSION]
        plan = self._plan_for(target.provider, target.model, protocol.name, api_version)
        fit = Fit(self._notebook.applied_to(plan.configured, plan.subject), self._config.adapt != "never")
        # What a caller wrote in the target's own protocol for its first choice of model is not changed.
        written = internals.payload.written
        may_be_callers_own = is_clients_protocol and written and self._config.adapt != "always"
        if may_be_callers_own and internals.router.is_first_choice(call.model, target):
            fit.callers_own = StillAsWritten(written, call.body)
        return Translation(call, plan, fit)

    def _new_plan(self, provider: str, model: str, protocol_name: str, api_version: str | None) -> Plan:
        subject = Subject(
            provider=provider,
            kind=self._config.kind,
            host=self._kind.base.host,
            protocol=protocol_name,
            api_version=api_version,
            model=model,
        )
        protocol = PROTOCOLS[protocol_name]
        configured = replace(self._base_profiles[protocol_name], rules=self._profiles.rules_for(subject))
        neighbours = [each for each in self._protocols_in_use if each is not protocol]
        return Plan(protocol, subject, configured, self._notebook, neighbours)
