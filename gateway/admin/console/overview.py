"""What the overview shows."""

import asyncio
from collections import Counter
from collections.abc import Callable
from functools import partial

from starlette.requests import Request

from ...basics.jsonio import Json
from .charts import bar_chart
from .formats import money, whole
from .periods import CHART_PERIODS, Period, chosen_period
from .source import Answer, Source

_SPENT = ("calls", "errors", "input_tokens", "output_tokens", "cost", "unpriced_calls", "estimated_calls")
_SAVED = ("cache_hits", "own_calls", "saved_tokens", "saved_cost")


async def overview(source: Source, request: Request) -> Json:
    status, figures = await asyncio.gather(source.get("status"), recent_usage(source, request))
    has_circuits = status.ok and "fallback" in status.body["plugins"]
    circuits = (await source.get("circuits")).rows if has_circuits else []
    return {"status": status, "targets": _targets(status, circuits), **figures}


async def recent_usage(source: Source, request: Request) -> Json:
    """The cache's page shows these figures too, so that the two cannot disagree."""
    period = chosen_period(request, CHART_PERIODS)
    usage = await source.get("usage", days=str(period.days), by=f"{period.unit},flag,model")
    figures = await asyncio.to_thread(_figures, usage.rows, period, usage.currency)
    return {"period": period, "periods": CHART_PERIODS, "usage": usage, "currency": usage.currency, **figures}


def _figures(rows: list[Json], period: Period, currency: str) -> Json:
    starts = period.starts()
    labels = {period.key_of(start): period.label_of(start) for start in starts}
    rows = [row for row in rows if row[period.unit] in labels]
    periods = {key: Counter[str]() for key in labels} | _sums(rows, period.unit)
    total: Counter[str] = sum(periods.values(), Counter())
    # Without prices, tokens are the nearest thing to spend.
    is_priced = bool(total["cost"] or total["saved_cost"])
    in_currency = partial(money, currency=currency)
    series: dict[str, tuple[str, Callable[[float], str]]] = {
        "traffic": ("calls", whole),
        "errors": ("errors", whole),
        "spend": ("cost", in_currency) if is_priced else ("tokens", whole),
        "savings": ("saved_cost", in_currency) if is_priced else ("saved_tokens", whole),
    }
    charts = {
        name: bar_chart([*labels.values()], [periods[key][field] for key in labels], spell)
        for name, (field, spell) in series.items()
    }
    return {
        "starts": starts,
        "total": total,
        "is_priced": is_priced,
        "charts": charts,
        "flags": _sums(rows, "flag"),
        "models": _sums(rows, "model"),
    }


def _sums(rows: list[Json], by: str) -> dict[str, Counter[str]]:
    """The dearest first, and among equals the busiest."""
    sums: dict[str, Counter[str]] = {}
    for row in rows:
        amounts = {field: row[field] or 0 for field in (*_SPENT, *_SAVED)}
        tokens = row["input_tokens"] + row["output_tokens"]
        sums.setdefault(row[by], Counter()).update(amounts, tokens=tokens)
    return dict(sorted(sums.items(), key=lambda item: (-item[1]["cost"], -item[1]["calls"])))


def _targets(status: Answer, circuits: list[Json]) -> list[Json]:
    if not status.ok:
        return []
    configured = (name for names in status.body["models"].values() for name in names if "*" not in name)
    troubled = {circuit["target"]: circuit for circuit in circuits}
    tried = {target["target"]: target for target in status.body["targets"]}
    return [
        {"attempts": 0, "failures": 0, **tried.get(name, {}), "target": name, "circuit": troubled.get(name)}
        for name in dict.fromkeys([*troubled, *sorted({*tried, *configured})])
    ]
