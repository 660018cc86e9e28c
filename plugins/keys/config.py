"""The keys of the `keys` plugin."""

import re
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from functools import cached_property, lru_cache
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, JsonValue, model_validator

from gateway import Duration, Settings, Strings

MOST = 10**14  # Redis's Lua counts in floating point, and prints larger numbers inexactly
BILLION = 10**9  # money is counted in whole billionths of the currency
LARGEST_BUDGET = 10**12
FLAG_NAME = re.compile(r"[A-Za-z0-9][\w.-]{0,63}", re.ASCII)

Lifetime = Annotated[Duration, Field(gt=0, le=100 * 365 * 86400)]
Amount = Annotated[int, Field(ge=0, lt=MOST)]
Budget = Annotated[Decimal, Field(ge=0, le=LARGEST_BUDGET, decimal_places=9)]


def to_billionths(amount: Decimal) -> int:
    return int(amount * BILLION)


def from_billionths(billionths: int) -> Decimal:
    return Decimal(billionths) / BILLION


def _flag_name(name: str) -> str:
    if not FLAG_NAME.fullmatch(name) or name.startswith("proxy_"):
        raise ValueError(
            "a flag is up to 64 letters, digits, dots and dashes, and does not start with proxy_"
        )
    return name


def _web_address(url: str) -> str:
    parts = urlsplit(url)
    if parts.scheme not in ("http", "https") or not parts.hostname:
        raise ValueError("write an address that starts with http:// or https://")
    return url


class Limits(Settings):
    """What a flag and a key can both be held to."""

    quota: Amount | None = None
    token_quota: Amount | None = None
    budget: Budget | None = None
    requests_per_minute: Amount | None = None
    tokens_per_minute: Amount | None = None
    models: Strings | None = None

    @cached_property
    def budget_billionths(self) -> int | None:
        return None if self.budget is None else to_billionths(self.budget)

    @cached_property
    def is_metered(self) -> bool:
        """Whether it has a limit that needs a balance."""
        limits = (self.quota, self.token_quota, self.budget, self.requests_per_minute, self.tokens_per_minute)
        return any(limit is not None for limit in limits)

    @property
    def limits_tokens(self) -> bool:
        return self.token_quota is not None or self.tokens_per_minute is not None

    def allows(self, model: str) -> bool:
        return self.models is None or any(
            model.startswith(pattern[:-1]) if pattern.endswith("*") else model == pattern
            for pattern in self.models
        )


class KeyLimits(Limits):
    """A key's own limits. They run for its flag's period, and the flag's limits apply too."""


NO_LIMITS = KeyLimits()


class Flag(Limits):
    quota_period: Literal["none", "day", "month"] = "none"
    key_lifetime: Lifetime | None = None
    self_service: bool = False
    template: Annotated[str, Field(min_length=1)] | None = None
    properties: dict[str, JsonValue] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _properties_have_a_template(self) -> Self:
        if self.properties and self.template is None:
            raise ValueError("`properties` fill the flag's `template`, and it names none")
        return self

    def period_at(self, now: float) -> tuple[int, int | None]:
        """When the period around `now` began and when it ends, in UTC."""
        if self.quota_period == "none":
            return 0, None
        return _period_around(int(now // 86400), self.quota_period)


@lru_cache(maxsize=8)
def _period_around(day: int, length: Literal["day", "month"]) -> tuple[int, int]:
    start = datetime.fromtimestamp(day * 86400, UTC)
    end = start + timedelta(days=1)
    if length == "month":
        start = start.replace(day=1)
        end = (start + timedelta(days=31)).replace(day=1)
    return int(start.timestamp()), int(end.timestamp())


class AlertsConfig(Settings):
    # A webhook's address is often its password.
    webhook: Annotated[str, AfterValidator(_web_address)] | None = Field(default=None, repr=False)
    secret: Annotated[str, Field(min_length=1)] | None = Field(default=None, repr=False)


class KeysConfig(Settings):
    flags: dict[Annotated[str, AfterValidator(_flag_name)], Flag] = Field(default_factory=dict)
    fail_open: bool = False
    alerts: AlertsConfig = Field(default_factory=AlertsConfig)
