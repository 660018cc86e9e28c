"""From the model that a call names to the targets that may serve it."""

import functools
import hashlib
import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ..basics.errors import quoted
from ..basics.limits import MAX_MODEL_NAME


@dataclass(frozen=True, slots=True)
class Target:
    """One model at one provider. `model` is empty when the call names none, as a moderation may."""

    provider: str
    model: str
    # Changes with the provider's address and keys, so what was learnt about the old ones is let go.
    _account: int = field(default=0, repr=False)

    def for_name(self, requested: str) -> "Target":
        """With the requested name in place of `*`."""
        return Target(self.provider, self.model.replace("*", requested), self._account)

    def __str__(self) -> str:
        return f"{self.provider}/{self.model}"


class Holder(NamedTuple):
    """The provider that holds some stored state, and the id of the key that sees it."""

    provider: str
    key_id: str


class Member(NamedTuple):
    target: Target
    weight: float = 1

    def rank(self, seed: bytes) -> float:
        """Weighted rendezvous hashing: the lowest rank wins, with a chance in proportion to the weight.

        A rank depends on no other member, so a new one takes calls from the rest and moves none among them.
        """
        if not self.weight:
            return math.inf
        name = str(self.target).encode(errors="backslashreplace")
        draw = int.from_bytes(hashlib.sha256(seed + name).digest()[:6], "big")
        return -math.log((draw + 0.5) / 2**48) / self.weight


Group = Sequence[Member]


class Route:
    """The groups of one entry in `models`, best first. A plain target is a group of one."""

    def __init__(self, groups: Sequence[Group]) -> None:
        self.groups = groups
        self.targets = [member.target for group in groups for member in group]
        self.is_weighted = len(self.targets) > len(groups)

    def drawn_for(self, seed: bytes) -> list[Target]:
        ranked = (sorted(group, key=lambda member: member.rank(seed)) for group in self.groups)
        return [member.target for group in ranked for member in group]

    def __str__(self) -> str:
        return ", ".join(map(_shown, self.groups))


def _shown(group: Group) -> str:
    if len(group) == 1:
        return str(group[0].target)
    total = sum(member.weight for member in group)
    shares = (f"{member.target} {100 * member.weight / total:.3g}%" for member in group)
    return f"({', '.join(shares)})"


_NO_ROUTE = Route(())
_MOST_NAMES = 1024  # under a `*` route, callers choose them


class _Resolved(NamedTuple):
    """The route that a requested name matches."""

    route: Route
    targets: Sequence[Target]  # as written, with that name in place of `*`
    first_choices: Sequence[Target]


def _for_name(targets: Sequence[Target], requested: str) -> list[Target]:
    return [target.for_name(requested) if "*" in target.model else target for target in targets]


class Router:
    """Matches the exact name, then the longest prefix, then `*`."""

    def __init__(self, routes: Mapping[str, Route], providers: Collection[str]) -> None:
        self.routes = {name: route.targets for name, route in routes.items()}
        # Takes a `Call`, for its `default_output_limit`. Only the providers know it, so they set it.
        self.default_output_limit: Callable[[Any, Target], int | None] = lambda call, target: None
        self._by_name = routes
        self._providers = providers
        self._exact = {name: route for name, route in routes.items() if not name.endswith("*")}
        prefixes = [(name[:-1], route) for name, route in routes.items() if name.endswith("*")]
        self._prefixes = sorted(prefixes, key=lambda entry: -len(entry[0]))
        self._resolved = functools.lru_cache(maxsize=_MOST_NAMES)(self._resolve)

    def names(self) -> list[str]:
        return list(self._exact)

    def describe(self, name: str) -> str:
        """One of `routes`, with each member's share of its group."""
        return str(self._by_name[name])

    def targets_for(self, model: str, seed: Callable[[], bytes] | None = None) -> list[Target]:
        """Best first, with each `*` replaced by the requested name. Empty if no route matches.

        `seed` decides the order within each weighted group. Without it they are as written.
        """
        # A name too long for a call to have is not worth keeping.
        resolved = self._resolved(model) if len(model) <= MAX_MODEL_NAME else self._resolve(model)
        if seed and resolved.route.is_weighted:
            return _for_name(resolved.route.drawn_for(seed()), model)
        return [*resolved.targets]

    def is_first_choice(self, model: str, target: Target) -> bool:
        """Whether `target` is the first of the route as written, or the same model in the first group."""
        return target in self._resolved(model).first_choices

    def provider_hint(self, model: str) -> str:
        """For a model that was not found: a sentence to add if it is written as `provider/model`."""
        provider, _, bare_name = model.partition("/")
        if provider not in self._providers or not bare_name or model in self._exact:
            return ""
        rule = f" {quoted(provider)} is one of the gateway's providers, but a call names only the model"
        if any(target.provider == provider for target in self.targets_for(bare_name)):
            return f"{rule}: send {quoted(bare_name)}."
        return f"{rule}: send a name that `models` in gateway.yaml routes to {quoted(model)}."

    def _resolve(self, model: str) -> _Resolved:
        route = self._route_for(model)
        targets = _for_name(route.targets, model)
        first_group = targets[: len(route.groups[0])] if route.groups else []
        first_choices = [target for target in first_group if target.model in (targets[0].model, model)]
        return _Resolved(route, targets, first_choices)

    def _route_for(self, model: str) -> Route:
        if model in self._exact:
            return self._exact[model]
        for prefix, route in self._prefixes:
            if model.startswith(prefix):
                return route
        return _NO_ROUTE
