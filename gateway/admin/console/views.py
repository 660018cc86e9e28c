"""What the pages for keys, prompts and the cache show."""

import asyncio

from starlette.requests import Request

from ...basics.jsonio import Json
from .overview import recent_usage
from .source import Source


async def keys(source: Source, request: Request) -> Json:
    flag, after = request.query_params.get("flag", ""), request.query_params.get("after", "")
    quotas, listed = await asyncio.gather(source.get("quotas"), source.get("keys", flag=flag, after=after))
    currency = quotas.rows[0]["currency"] if quotas.ok and quotas.rows else None
    return {"quotas": quotas, "keys": listed, "flag": flag, "currency": currency}


async def prompts(source: Source, request: Request) -> Json:
    catalog, wanted = await source.get("prompts"), request.query_params.get("id")
    chosen = next((prompt for prompt in catalog.rows if wanted in (None, prompt["id"])), None)
    if chosen is None:
        return {"catalog": catalog, "chosen": None}
    choices = await source.get("console/choices", id=chosen["id"])
    offered = choices.body or {"models": [], "versions": []}
    # One form fills every version, so it has the parameters of them all.
    parameters = dict(chosen["parameters"])
    for version in offered["versions"]:
        for name, kind in version["parameters"].items():
            parameters[name] = parameters.get(name) or kind
    return {
        "catalog": catalog,
        "chosen": chosen,
        "parameters": parameters,
        "currency": await source.currency(),
        "models": offered["models"],
        "versions": [version["version"] for version in offered["versions"]],
    }


async def cache(source: Source, request: Request) -> Json:
    statistics = await source.get("cache")
    matches = await source.get("cache/matches") if statistics.ok else statistics
    refusals = await source.get("cache/refusals") if statistics.ok else statistics
    usage = await recent_usage(source, request)
    return {"counts": statistics.body, "matches": matches, "refusals": refusals, **usage}
