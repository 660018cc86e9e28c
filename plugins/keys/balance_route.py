"""`GET /v1/balance`: a caller reads what its key and its flag have left."""

import time

from starlette.requests import Request

from gateway import Call, CallerRoute, GatewayError, Reply

from .accounts import described_balance, described_limits
from .meter import Meter
from .tab import Tab


def balance_route(meter: Meter, currency: str) -> CallerRoute:
    """A `CallerRoute` stops before the limits, so it takes no place and a spent quota does not refuse it."""

    async def answer(call: Call, request: Request) -> Reply:
        tab: Tab | None = call.state.get("keys")
        if tab is None:
            raise GatewayError(400, "Only a proxy key has a balance. The operator's is /admin/quotas.")
        key, flag = tab.standing.terms.key, tab.standing.terms.flag
        balances = await meter.balances(key, flag)
        own_balance = described_balance(key.limits, balances.key) if key.limits.is_metered else None
        call.reply_headers["cache-control"] = "no-store"
        return Reply.from_json(
            {
                "key": {"id": key.id, "limits": described_limits(key.limits), "balance": own_balance},
                "flag": {
                    "name": key.flag,
                    "limits": described_limits(flag),
                    "balance": described_balance(flag, balances.flag),
                },
                "currency": currency,
                "resets_at": flag.period_at(time.time())[1],
            }
        )

    return CallerRoute("/v1/balance", answer)
