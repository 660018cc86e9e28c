"""What a target accepts, and the record of what was changed in one request so that it does."""

from collections.abc import Container
from dataclasses import dataclass, field

from ..config.profiles import Rules
from .wire.shapes import Untranslatable

_MOST_NAMES = 32  # a caller chooses them, where a target takes no unknown field


@dataclass(frozen=True, slots=True)
class Profile:
    """What a target accepts, beyond what its protocol says."""

    rules: Rules = field(default_factory=Rules)
    default_max_tokens: int = 4096  # for a protocol in which a limit is required
    reports_stream_usage: bool = True  # it takes `stream_options.include_usage`
    takes_reasoning_back: bool = True  # of earlier turns, where the protocol has items for it
    gives_reasoning_summaries: bool = True
    takes_openai_options: bool = False  # the developer role, `verbosity`, `prompt_cache_key` and the like
    takes_any_effort: bool = False  # `none` too, since the gateway puts it in the model's own words
    takes_file_urls: bool = False
    takes_anthropic_blocks: bool = False  # signed thinking, a document by address, media in a tool's result


@dataclass(slots=True)
class Fit:
    """One request on its way to one target. Fitting copies what it changes, as the next target needs it."""

    profile: Profile = field(default_factory=Profile)
    may_adapt: bool = True
    # What the caller wrote in the target's own protocol for its first choice, by its name in the chain.
    callers_own: Container[str] = frozenset()
    adapted: list[str] = field(default_factory=list)  # the names of what was dropped or changed
    tool_names: dict[str, str] = field(default_factory=dict)  # the caller's own, by the name that was sent
    headers: dict[str, str] = field(default_factory=dict)  # items that the request needs in these lists

    @property
    def rules(self) -> Rules:
        return self.profile.rules

    def may_change(self, name: str) -> bool:
        return name not in self.callers_own

    def adapt(self, name: str) -> None:
        """Notes a change to what was asked. Raises `Untranslatable` if the operator wants none."""
        if not self.may_adapt:
            raise Untranslatable(f"`{name}`", name, "The provider has `adapt: never`.")
        self.repair(name)

    def repair(self, name: str) -> None:
        """Notes a change that leaves the question as it is, such as to another vendor's ids."""
        if name not in self.adapted and len(self.adapted) < _MOST_NAMES:
            self.adapted.append(name)
