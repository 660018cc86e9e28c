"""The gateway's providers. Each has its own price, so a charge at the wrong one shows."""

from typing import Any, NamedTuple

BILLION = 10**9


class Provider(NamedTuple):
    protocol: str
    settings: dict[str, Any]
    input_price: int  # in billionths, for a token
    output_price: int

    def cost_of(self, input_tokens: int, output_tokens: int) -> int:
        return input_tokens * self.input_price + output_tokens * self.output_price


PROVIDERS = {
    "first": Provider("chat", {"protocols": ["chat"]}, 1237, 2971),
    "second": Provider("chat", {"protocols": ["chat"]}, 1109, 3301),
    "claude": Provider("messages", {"kind": "anthropic"}, 3001, 7013),
    "responder": Provider("responses", {"protocols": ["responses"]}, 1753, 4409),
    "google": Provider("gemini", {"kind": "gemini"}, 307, 2503),
    "amazon": Provider("converse", {"kind": "bedrock", "region": "us-east-1"}, 811, 3203),
}
# A fallback crosses protocols too.
MODELS = {
    "m": ["first/m", "second/m"],
    "claude": ["claude/m", "responder/m"],
    "responder": ["responder/m", "google/m"],
    "google": ["google/m", "amazon/m"],
    "amazon": ["amazon/m", "claude/m"],
}


def billionths(amount: float | None) -> int:
    """Exact, since the gateway shows up to 15 digits."""
    return round((amount or 0) * BILLION)


def provider_config(address: str, *, trusts_all: bool) -> dict[str, Any]:
    """`untrusted` is not told of the upstream's certificate authority, so no call must get through."""
    common = {"api_key": "k" * 40, "timeout": "2s", "idle_timeout": "1s"}
    trust = {"ca_file": "ca.pem"}
    providers = {
        name: {"base_url": f"{address}/{name}/v1", **common, **trust, **each.settings}
        for name, each in PROVIDERS.items()
    }
    providers["untrusted"] = {"base_url": f"{address}/first/v1", **common, **(trust if trusts_all else {})}
    prices = {
        f"{name}/m": {"input": each.input_price / 1000, "output": each.output_price / 1000}
        for name, each in PROVIDERS.items()
    }
    prices["untrusted/m"] = {"input": 0, "output": 0}
    return {"providers": providers, "models": {**MODELS, "untrusted": "untrusted/m"}, "prices": prices}
