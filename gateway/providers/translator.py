"""Starting the translation of a call for one of a provider's models."""

import functools
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

from ..config.providers import ProviderConfig
from ..core.call import Call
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
        is_clients_protocol = call.internals.protocol is protocol
        api_version = self._kind.api_version(call.headers if is_clients_protocol else {})
        plan = self._plan_for(target.provider, target.model, protocol.name, api_version)
        adapt = self._config.adapt
        fit = Fit(self._notebook.applied_to(plan.configured, plan.subject), adapt != "never")
        if is_clients_protocol and adapt != "always" and call.internals.payload.written:
            fit.callers_own = _CallersOwn(call, target)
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


class _CallersOwn:
    """What a caller wrote in the target's own protocol for its first choice of model is not changed.

    The names of those fields are found only once a rule wants to change one.
    """

    __slots__ = ("_call", "_model", "_names", "_target")

    def __init__(self, call: Call, target: Target) -> None:
        self._call = call
        self._model = call.model
        self._target = target
        self._names: frozenset[str] | None = None

    def __contains__(self, name: object) -> bool:
        if self._names is None:
            self._names = self._find_names()
        return name in self._names

    def _find_names(self) -> frozenset[str]:
        internals = self._call.internals
        if not internals.router.is_first_choice(self._model, self._target):
            return frozenset()
        return internals.payload.still_as_written(self._call.body)
