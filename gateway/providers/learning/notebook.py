"""What has been learned about one server's models."""

import time
from collections import OrderedDict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace

from ...basics.jsonio import Json
from ...config.profiles import Rules
from ...protocols.fit import Profile
from ..profiles import Subject, with_rules

_MOST_TARGETS = 1024  # under a `*` route, callers choose the names
_MOST_LESSONS = 32
_LIFETIME = 3600.0  # servers are upgraded, and to ask again costs one refused request


@dataclass(slots=True)
class _Page:
    expires_at: float
    configured: Rules  # under which the lessons were learned
    merged: Rules  # the lessons over those
    lessons: list[Json] = field(default_factory=list)
    gives_reasoning_summaries: bool = True


class Notebook:
    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._pages: OrderedDict[Subject, _Page] = OrderedDict()

    def applied_to(self, profile: Profile, subject: Subject) -> Profile:
        page = self._page(subject, profile.rules) if self._pages else None
        if page is None:
            return profile
        gives_summaries = profile.gives_reasoning_summaries and page.gives_reasoning_summaries
        return replace(profile, rules=page.merged, gives_reasoning_summaries=gives_summaries)

    def note(
        self, subject: Subject, configured: Rules, lessons: Iterable[Json], *, gives_reasoning_summaries: bool
    ) -> None:
        page = self._page(subject, configured) or _Page(self._clock() + _LIFETIME, configured, configured)
        for lesson in lessons:
            if lesson and lesson not in page.lessons and len(page.lessons) < _MOST_LESSONS:
                page.lessons.append(lesson)
        page.merged = with_rules(configured, page.lessons)
        page.gives_reasoning_summaries &= gives_reasoning_summaries
        self._pages[subject] = page
        if len(self._pages) > _MOST_TARGETS:
            self._pages.popitem(last=False)

    def _page(self, subject: Subject, configured: Rules) -> _Page | None:
        """Lessons end when a reload changes the target's rules, or they would overrule the new ones."""
        page = self._pages.get(subject)
        if page is None:
            return None
        has_same_rules = page.configured is configured or page.configured == configured
        if not has_same_rules or page.expires_at <= self._clock():
            del self._pages[subject]
            return None
        page.configured = configured  # the next comparison is quick
        return page
