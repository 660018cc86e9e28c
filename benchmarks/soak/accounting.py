"""The log of calls against what callers saw, and every sum of money against that log."""

from collections import Counter
from typing import Any

from .books import Books
from .checks import Verdict, keys_of
from .client import Client
from .providers import BILLION, PROVIDERS, billionths
from .traffic import CACHE_HITS, FLAGS

Entry = dict[str, Any]
_NEEDED_FIELDS = ("id", "key", "status", "cost", "cache", "target", "input_tokens", "output_tokens")


async def read_log(client: Client, admin_key: str) -> list[Entry]:
    entries: list[Entry] = []
    before = ""
    while before is not None:
        page = (await client.send(f"/admin/calls?limit=1000&before={before}", admin_key)).json()
        entries += [{name: entry[name] for name in _NEEDED_FIELDS} for entry in page["data"]]
        before = page["next"]
    return entries


def log_of_calls(entries: list[Entry], books: Books) -> Verdict:
    by_id = {entry["id"]: entry for entry in entries}
    faults = [] if len(by_id) == len(entries) else [f"{len(entries) - len(by_id)} calls are there twice"]
    for request_id, receipt in books.receipts.items():
        entry = by_id.get(request_id)
        if entry is None or (entry["key"], entry["status"]) != (receipt.key_id, receipt.status):
            faults.append(f"{request_id} has {entry} for {receipt}")
    return Verdict("log", f"{len(entries):,} entries, {len(books.receipts):,} matched to a reply", faults)


async def money(client: Client, admin_key: str, entries: list[Entry], books: Books) -> Verdict:
    """In whole billionths, with no tolerance."""
    faults = [fault for entry in entries if (fault := _price_fault(entry, books))]
    logged: Counter[str] = Counter()
    for entry in entries:
        logged[entry["key"]] += billionths(entry["cost"])
    rows = (await client.send("/admin/usage?by=flag", admin_key)).json()["data"]
    usage = {row["flag"]: billionths(row["cost"]) for row in rows}

    total = 0
    for flag in FLAGS:
        keys = await keys_of(client, admin_key, flag)
        for key_id, record in keys.items():
            if billionths(record["cost"]) != logged[key_id]:
                faults.append(f"key {key_id} has spent {record['cost']}, and its calls {logged[key_id]}")
        spent = sum(logged[key_id] for key_id in keys)
        total += spent
        budget = (await client.send(f"/admin/quotas/{flag}", admin_key)).json()["budget"]
        if budget["held"] or billionths(budget["used"]) != spent or spent > billionths(budget["limit"]):
            faults.append(f"the calls of {flag} cost {spent}, and its budget is {budget}")
        if usage.get(flag) != spent:
            faults.append(f"the calls of {flag} cost {spent}, and its usage has {usage.get(flag)}")
    return Verdict("money", f"{total / BILLION:.9f} in the log, the keys, the flags and usage", faults)


def _price_fault(entry: Entry, books: Books) -> str | None:
    """A caller knows the cost of a whole answer. An estimate must be its tokens at its target's price."""
    cost = billionths(entry["cost"])
    receipt = books.receipts.get(entry["id"])
    has_tokens = entry["input_tokens"] or entry["output_tokens"]
    if receipt and receipt.cost is not None:
        wanted = receipt.cost
    elif has_tokens and entry["cache"] not in CACHE_HITS:  # a hit shows the tokens that it saved
        provider = PROVIDERS[entry["target"].partition("/")[0]]
        wanted = provider.cost_of(entry["input_tokens"], entry["output_tokens"])
    else:
        wanted = 0
    return None if cost == wanted else f"{entry} should cost {wanted}"
