"""Runs the soak, and exits with 1 if a check fails."""

import argparse
import asyncio
import signal
import tempfile
import time
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

import uvloop

from . import checks
from .books import Books
from .client import Client
from .stack import Footprint, Stack
from .traffic import FLAGS, Caller
from .upstream import Script, Upstream

_CALLERS = ["red"] * 18 + ["blue"] * 17 + ["capped"] + ["leaving"] * 6 + ["hasty"] * 6
_CALLS_PER_RELOAD = 2500
_OUTAGES_AT = (30, 60)  # in hundredths of the run


async def _soak(folder: Path, calls: int, seed: int, *, sabotage: bool) -> list[checks.Verdict]:
    script, books = Script(seed), Books()
    loop, task = asyncio.get_running_loop(), asyncio.current_task()
    assert task
    loop.add_signal_handler(signal.SIGTERM, task.cancel)  # so that the gateway and the store end too
    upstream = await loop.create_server(lambda: Upstream(script), "127.0.0.1", 0, backlog=1024)
    flags: dict[str, Any] = {flag: {"quota": 2 * calls} for flag in FLAGS}
    flags["capped"] = {"quota": calls // 200}
    with closing(Stack(folder, upstream.sockets[0].getsockname()[1], flags, leaky=sabotage)) as stack:
        async with asyncio.timeout(120 + calls / 50):
            stack.start_store()
            stack.start_gateway()
            await _until_ready(stack)
            script.crosses = sabotage
            began = time.monotonic()
            async with asyncio.TaskGroup() as group:
                for number, flag in enumerate(_CALLERS):
                    caller = Caller(stack.port, stack.admin_key, books, script, f"{seed}/{number}")
                    group.create_task(caller.run(flag, calls))
                samples = group.create_task(_sample(stack, books, calls))
                group.create_task(_restart_store(stack, books, calls))
                group.create_task(_reload(stack, books, calls))
            print(f"{books.sent:,} calls in {time.monotonic() - began:.0f} s")
            print(f"Callers saw: {dict(books.endings.most_common())}")
            print(f"The upstream played: {dict(script.fates.most_common())}")
            await _until_ready(stack)
            await asyncio.sleep(2)  # for charges that waited out an outage
            client = Client(stack.port)
            if sabotage:
                await _tamper(client, stack, books)
            return [
                checks.Verdict("crossed", f"{len(books.crossed)} replies", books.crossed),
                await checks.charges(client, stack.admin_key, books),
                await checks.writes(client, stack.admin_key, books),
                *checks.flatness(samples.result()),
                checks.errors(books, stack.log.read_text(), script.span_batches),
            ]


async def _until_ready(stack: Stack) -> None:
    for _ in range(600):
        client = Client(stack.port)
        with suppress(OSError):
            answer = await client.send("/readyz", "")
            client.hang_up()
            if answer.succeeded:
                return
        await asyncio.sleep(0.1)
    raise RuntimeError(f"The gateway is not ready:\n{stack.log.read_text()[-2000:]}")


async def _until_sent(books: Books, count: int) -> None:
    while books.sent < count:
        await asyncio.sleep(0.02)


async def _sample(stack: Stack, books: Books, calls: int) -> list[Footprint]:
    samples = []
    for hundredth in range(1, 101):
        await _until_sent(books, calls * hundredth // 100)
        samples.append(now := stack.footprint())
        if hundredth % 5 == 0:
            print(f"{hundredth}%: {now.megabytes:.0f} MB, {now.sockets} sockets", flush=True)
    return samples


async def _restart_store(stack: Stack, books: Books, calls: int) -> None:
    for hundredth in _OUTAGES_AT:
        await _until_sent(books, calls * hundredth // 100)
        stack.kill("store")
        await asyncio.sleep(1)
        stack.start_store()


async def _reload(stack: Stack, books: Books, calls: int) -> None:
    step = min(_CALLS_PER_RELOAD, calls // 5)
    for edition, count in enumerate(range(step, calls, step), 1):
        await _until_sent(books, count)
        stack.write_config(edition, faulty=edition % 4 == 3)


async def _tamper(client: Client, stack: Stack, books: Books) -> None:
    """A charge that no caller knows of, a lost conversation, and a crash in the log."""
    next(account for account in books.accounts if account.flag == "red" and account.calls).calls -= 1
    talk = next(each for each in books.conversations if each.acknowledged)
    await client.send(f"/v1/memory/{talk.id}", talk.key, method="DELETE")
    with stack.log.open("a") as log:
        log.write("Traceback, planted\n")


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.soak", description=__doc__)
    parser.add_argument("--calls", type=int, default=100_000)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--sabotage", action="store_true", help="plant a fault for every check to find")
    options = parser.parse_args()
    if options.calls < 1000:
        parser.error("--calls must be at least 1000")
    with tempfile.TemporaryDirectory(prefix="promptway-soak-") as folder:
        verdicts = uvloop.run(_soak(Path(folder), options.calls, options.seed, sabotage=options.sabotage))
    for name, measured, faults in verdicts:
        print(f"{'FAIL' if faults else 'pass'}  {name}: {measured}")
        for fault in faults[:5]:
            print(f"        {fault}")
        if len(faults) > 5:
            print(f"        and {len(faults) - 5:,} more")
    return int(any(verdict.faults for verdict in verdicts))


if __name__ == "__main__":
    raise SystemExit(main())
