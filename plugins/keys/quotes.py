"""What a call of a caller with a budget may cost, and which targets it may reach."""

from gateway import Call, GatewayError, Prices, Target, quoted

from . import sizes
from .config import BILLION, LARGEST_BUDGET
from .limits import other_models
from .records import Quote

_DEAREST = 10 * LARGEST_BUDGET * BILLION  # beyond any budget, and within what both stores count exactly


async def quote_for(call: Call, prices: Prices, budget_holder: str) -> Quote:
    """At the dearest of the call's targets. It also keeps the call away from those that have no price.

    Raises `GatewayError` if none has one.
    """
    _check_names_one_model(call, budget_holder)
    targets = [call.target] if call.target else call.targets()
    # Looking through a large request would hold up other calls, so it is taken to reach every rate.
    request = call.body if call.is_json and not call.is_large else None
    answers = sizes.number_of_answers(call.body) if call.is_json else None
    most_prompt = 0
    quotes: dict[Target, Quote] = {}
    for target in targets:
        limit = await _output_limit(call, target) if answers else None
        if limit and answers:
            most_prompt = most_prompt or await call.compute(sizes.most_prompt_tokens, call.body)
            cost = await prices.most_cost(target, most_prompt, limit * answers, request)
        else:
            cost = await prices.most_cost(target, await call.estimate_prompt(), 0, request)
        if cost is not None:
            quotes[target] = Quote(min(cost, _DEAREST), is_bounded=limit is not None)
    if not quotes:
        raise _unpriced(call, targets, budget_holder)
    call.keep_to(quotes)
    if call.is_dry_run:
        call.notes += [
            f"leaves out {target}, which has no price" for target in targets if target not in quotes
        ]
    dearest = max(quote.cost for quote in quotes.values())
    return Quote(dearest, is_bounded=all(quote.is_bounded for quote in quotes.values()))


def _check_names_one_model(call: Call, budget_holder: str) -> None:
    """A provider could answer with the other model, and the call would be held and billed as this one."""
    for other in other_models(call):
        if other != call.model:
            message = (
                f"{budget_holder} has a budget, and only the request's `model` is priced. "
                f"Leave out the field that names {quoted(other)}."
            )
            raise GatewayError(403, message, code="model_not_priced", param="model")


async def _output_limit(call: Call, target: Target) -> int | None:
    stated = sizes.output_limit(call.body)
    if stated and sizes.has_own_limit(call.endpoint, call.body):
        return stated
    default = await call.default_output_limit(target)
    return max(stated or 0, default or 0) or None


def _unpriced(call: Call, targets: list[Target], budget_holder: str) -> GatewayError:
    priceable = next((target for target in targets if target.model), None)
    if priceable is None:
        fault = "a call that names no model has no price. Name one, or use a key that has no budget"
    else:
        fault = (
            f"the model {quoted(call.model)} has no price. The operator can list {quoted(str(priceable))} "
            "under `prices` in gateway.yaml, with an `input` and `output` of 0 if it is free. "
            "Once there are `prices`, the built-in ones apply only with `currency: USD`"
        )
    message = f"{budget_holder} has a budget, and {fault}."
    return GatewayError(403, message, code="model_not_priced", param="model")
