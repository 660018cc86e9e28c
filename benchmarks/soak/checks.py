"""What must hold once the calls have ended."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from ..rig import CHAT
from .answers import TOKENS, VOICES
from .books import Books
from .client import Client
from .traffic import FLAGS, MESSAGES, RESPONSES, STEADY
from .upstream import MARKER, Script


class Verdict(NamedTuple):
    name: str
    measured: str
    faults: Sequence[str]


async def charges(client: Client, admin_key: str, books: Books) -> Verdict:
    faults, total = [], 0
    for flag in FLAGS:
        stored = await keys_of(client, admin_key, flag)
        for account in books.accounts:
            record = stored.get(account.id)
            if record and not 0 <= record["calls"] - account.calls <= account.unknown:
                faults.append(f"{record} should have {account.calls} calls, or {account.unknown} more")
        if flag in STEADY:
            faults += await _token_faults(client, admin_key, flag, stored, books)
        quota = (await client.send(f"/admin/quotas/{flag}", admin_key)).json()["calls"]
        total += quota["used"]
        by_key = sum(record["calls"] for record in stored.values())
        if quota["held"] or quota["used"] != by_key or by_key > (quota["limit"] or by_key):
            faults.append(f"the keys of {flag} have {by_key} calls, and the flag {quota}")
    known, unknown = sum(a.calls for a in books.accounts), sum(a.unknown for a in books.accounts)
    return Verdict("charges", f"{total:,} charged; {known:,} known, {unknown:,} unknown", faults)


async def _token_faults(
    client: Client, admin_key: str, flag: str, keys: dict[str, Any], books: Books
) -> list[str]:
    """Less the estimates for streams that broke off, a flag's tokens are those that the upstream reported."""
    metrics = (await client.send("/metrics", admin_key)).body.decode()
    series = re.findall(
        rf'^promptway_estimated_tokens_total{{flag="{flag}".*}} (\S+)$', metrics, re.MULTILINE
    )
    reported = sum(record["tokens"] for record in keys.values()) - sum(map(float, series))
    cut = sum(account.cut for account in books.accounts if account.flag == flag)
    whole = sum(record["calls"] for record in keys.values()) - cut
    return [] if reported == whole * TOKENS else [f"{flag} has {reported:.0f} tokens for {whole} answers"]


async def writes(client: Client, admin_key: str, books: Books, log: str) -> Verdict:
    faults = list(books.lost)
    given_up = set(re.findall(r"(req_\w+): its response cannot be continued, as the store is down", log))
    faults += [f"the response to {each}" for each in books.not_continued if each not in given_up]
    ids = {each for flag in FLAGS for each in await keys_of(client, admin_key, flag)}
    faults += [f"key {account.id}" for account in books.accounts if account.id not in ids]
    for talk in books.conversations:
        answer = await client.send(f"/v1/memory/{talk.id}", talk.key)
        messages = answer.json().get("messages", [])
        asked = [MARKER.findall(each["content"])[0] for each in messages if each["role"] == "user"]
        kept = [marker for marker in asked if marker in talk.acknowledged]
        if kept != talk.acknowledged or len(messages) != 2 * len(asked) or {*asked} - {*talk.asked}:
            faults.append(f"a conversation has {asked} for {talk.acknowledged}")
    for key, name, text in books.prompts:
        answer = await client.send(f"/console/api/prompt/detail?type=personal&id={name}", key)
        if not answer.succeeded or answer.json()["data"]["prompt"] != text:
            faults.append(f"prompt {name}")
    turns = sum(len(talk.acknowledged) for talk in books.conversations)
    measured = f"{turns:,} turns, {len(books.prompts):,} prompts, {len(books.accounts):,} keys"
    return Verdict("writes", measured, faults)


def translation(books: Books) -> Verdict:
    """The other checks judge the answers. This one is that they had every pair of protocols to judge."""
    pairs = [(path, protocol) for path in (CHAT, MESSAGES, RESPONSES) for protocol in VOICES]
    faults = [
        f"{protocol} never answered {path}" for path, protocol in pairs if not books.routes[path, protocol]
    ]
    fewest = min(books.routes[pair] for pair in pairs)
    return Verdict("translation", f"{len(pairs)} pairs, each with {fewest:,} answers or more", faults)


def templates(books: Books) -> Verdict:
    faults = books.stale + (["no second edition was served"] if len(books.editions) < 2 else [])
    return Verdict(
        "templates", f"{len(books.editions)} editions in {books.editions.total():,} replies", faults
    )


async def tls(client: Client, books: Books, script: Script) -> Verdict:
    measured = f"{script.attempts:,} attempts on {script.handshakes:,} connections"
    faults = [] if 0 < script.handshakes < script.attempts / 2 else ["connections were not reused"]
    key = next(account.key for account in books.accounts if account.flag == "red")
    question = {"model": "untrusted", "messages": [{"role": "user", "content": "Who are you?"}]}
    answer = await client.send(CHAT, key, question)
    if b"certificate is not trusted" not in answer.body:
        faults.append(f"a provider with an unknown certificate gave {answer.status}")
    return Verdict("tls", measured, faults)


def errors(books: Books, log: str, span_batches: int) -> Verdict:
    """Also that the run did what it set out to, since a gateway that refuses everything loses nothing."""
    faults = list(books.unexpected)
    faults += [line[:2000] for line in log.splitlines() if "Traceback" in line]
    reloads = log.count("Config reloaded")
    endings = ("exact hit", "semantic hit", "error event", "response continued")
    wanted = {ending: books.endings[ending] for ending in (*endings, "capped ran out", "thrifty ran out")}
    wanted |= {"outage": books.endings["status 503"], "reload": reloads, "span": span_batches}
    faults += [f"there was no {name}" for name, count in wanted.items() if not count]
    if books.endings["answered"] < books.sent / 2:
        faults.append("under half of the calls were answered")
    return Verdict("errors", f"{reloads} reloads by workers, {span_batches} batches of spans", faults)


async def keys_of(client: Client, admin_key: str, flag: str) -> dict[str, Any]:
    found: dict[str, Any] = {}
    after = ""
    while after is not None:
        page = (await client.send(f"/admin/keys?flag={flag}&after={after}", admin_key)).json()
        found |= {record["id"]: record for record in page["data"]}
        after = page["next"]
    return found
