"""What a provider bills for, beyond the plain counts of `Tokens`."""

from collections.abc import Mapping
from decimal import Decimal
from types import MappingProxyType
from typing import Any, NamedTuple

from ...basics.jsonio import Json, objects_in
from .tokens import BARE_USAGE, Tokens, count_in

MEDIA = ("audio", "image", "video")
_NO_MEDIA: Mapping[str, int] = MappingProxyType({})
_TICKS_PER_DOLLAR = 10**10  # xAI's unit
_LONGEST_TIER = 32


class Billing(NamedTuple):
    """The counts of tokens here are parts of those in the same work's `Tokens`."""

    cache_writes: int = 0
    hour_cache_writes: int = 0  # a part of `cache_writes`
    input_media: Mapping[str, int] = _NO_MEDIA  # tokens, by medium
    cached_media: Mapping[str, int] = _NO_MEDIA  # a part of `input_media`
    output_media: Mapping[str, int] = _NO_MEDIA
    web_searches: int = 0
    tier: str = ""  # of service, such as flex, priority or fast
    dollars: Decimal | None = None  # the provider's own figure for all of it
    side_work: tuple["SideWork", ...] = ()
    prompt_size: int = 0  # in tokens, if some of the prompt was charged earlier
    is_countless: bool = False  # a picture or a recording with no usage, whose estimate says nothing


class SideWork(NamedTuple):
    """A step that the answer's own usage leaves out, such as a compaction."""

    model: str  # empty for the model that answered
    tokens: Tokens
    billing: Billing


PLAIN = Billing()


def billing_in(value: Json) -> Billing:
    """Of an answer, a chunk, or an event that holds a response, in chat's words or those of Responses."""
    response = value.get("response")
    answer = response if isinstance(response, dict) else value
    usage = answer.get("usage")
    if not isinstance(usage, dict):
        return PLAIN
    if BARE_USAGE.issuperset(usage) and "service_tier" not in answer and "output" not in answer:
        return PLAIN
    read = (
        usage.get("prompt_tokens_details")
        or usage.get("input_tokens_details")
        or usage.get("input_token_details")  # a transcription's
    )
    written = usage.get("completion_tokens_details") or usage.get("output_tokens_details")
    return Billing(
        cache_writes=count_in(read, "cache_write_tokens") or count_in(usage, "cache_creation_input_tokens"),
        hour_cache_writes=count_in(usage.get("cache_creation"), "ephemeral_1h_input_tokens"),
        input_media=media_in(read),
        output_media=media_in(written),
        web_searches=_searches_in(answer.get("output")),
        tier=tier_named(answer.get("service_tier")),
        dollars=dollars_in(usage),
    )


def media_in(details: Any) -> Mapping[str, int]:
    if not details:
        return _NO_MEDIA
    return {medium: count for medium in MEDIA if (count := count_in(details, f"{medium}_tokens"))}


def tier_named(name: Any) -> str:
    return name[:_LONGEST_TIER].lower() if isinstance(name, str) else ""


def dollars_in(usage: Json) -> Decimal | None:
    """As xAI, Perplexity or OpenRouter states it."""
    cost = usage.get("cost")
    if cost is None:
        ticks = _amount(usage.get("cost_in_usd_ticks"))
        return None if ticks is None else ticks / _TICKS_PER_DOLLAR
    if isinstance(cost, dict):
        return _amount(cost.get("total_cost"))
    dollars = _amount(cost)
    if dollars is None or usage.get("is_byok") is not True:
        return dollars
    # With the operator's own key behind OpenRouter, `cost` is only its fee, and the vendor bills the rest.
    details = usage.get("cost_details")
    at_vendor = _amount(details.get("upstream_inference_cost")) if isinstance(details, dict) else None
    return None if at_vendor is None else dollars + at_vendor


def _amount(value: Any) -> Decimal | None:
    if type(value) not in (int, float) or not 0 <= value < 10**18:
        return None
    return Decimal(str(value))


def _searches_in(output: Any) -> int:
    """Opening a page and looking within one are items of the same type, and are free."""
    if not output:
        return 0
    actions = [item.get("action") for item in objects_in(output) if item.get("type") == "web_search_call"]
    return sum(not isinstance(action, dict) or action.get("type") == "search" for action in actions)
