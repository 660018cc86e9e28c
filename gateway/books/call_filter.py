"""Which entries of the log of calls a search wants."""

from dataclasses import dataclass

from ..basics.jsonio import Json
from .record import CACHE_HITS

NO_NAME = "-"  # as a flag or a model: the calls that have none
ANY_MODEL = "*"  # every call that usage counts


@dataclass(frozen=True, slots=True)
class CallFilter:
    """None leaves a field open."""

    flag: str | None = None
    key: str | None = None
    user: str | None = None
    template: str | None = None  # NAME or NAME@VERSION
    target: str | None = None  # provider/model or provider/*
    model: str | None = None  # the row of usage that counts the call
    status: int | None = None
    is_error: bool | None = None
    is_cache_hit: bool | None = None

    def matches(self, entry: Json) -> bool:
        return (
            self.flag in (None, entry["flag"] or NO_NAME)
            and self.key in (None, entry["key"])
            and self.user in (None, entry["user"])
            and self.status in (None, entry["status"])
            and self.is_error in (None, entry["ending"] == "failed")  # as usage counts errors
            and self._matches_cache(entry["cache"])
            and self._matches_template(entry["template"] or "")
            and self._matches_target(entry)
            and self._matches_model(entry["model"])
        )

    def _matches_model(self, model: str | None) -> bool:
        if self.model is None:
            return True
        return model is not None and self.model in (ANY_MODEL, model or NO_NAME)

    def _matches_cache(self, result: str | None) -> bool:
        if self.is_cache_hit is None:
            return True
        return result in CACHE_HITS if self.is_cache_hit else result == "miss"

    def _matches_template(self, template: str) -> bool:
        return self.template is None or self.template in (template, template.rpartition("@")[0])

    def _matches_target(self, entry: Json) -> bool:
        if self.target is None:
            return True
        targets = [entry["target"] or "", *(attempt["target"] for attempt in entry["attempts"])]
        if self.target.endswith("/*"):
            return any(target.startswith(self.target[:-1]) for target in targets)
        return self.target in targets
