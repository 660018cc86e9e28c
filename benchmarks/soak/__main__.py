"""Runs the soak, and exits with 1 if a check fails."""

import argparse
import asyncio
import signal
import tempfile
import time
from contextlib import closing
from pathlib import Path
from typing import Any

import uvloop

from ..rig import CHAT, machine
from . import accounting, checks, growth
from .books import Books, Receipt
from .client import Client
from .probe import readings_in
from .stack import MOST_LOGGED, Setup, Stack, server_tls
from .traffic import FLAGS, Caller
from .troubles import Troubles
from .upstream import Script, Upstream

_CALLERS = ["red"] * 16 + ["blue"] * 16 + ["capped"] + ["thrifty"] * 3 + ["leaving"] * 6 + ["hasty"] * 6


async def _soak(folder: Path, calls: int, seed: int, *, sabotage: bool) -> list[checks.Verdict]:
    script, books = Script(seed), Books()
    loop, task = asyncio.get_running_loop(), asyncio.current_task()
    assert task
    loop.add_signal_handler(signal.SIGTERM, task.cancel)  # so that the gateway and the store end too
    tls = server_tls(folder)
    providers = await loop.create_server(lambda: Upstream(script), "127.0.0.1", 0, backlog=1024, ssl=tls)
    spans = await loop.create_server(lambda: Upstream(script), "127.0.0.1", 0)
    setup = Setup(_port_of(providers), _port_of(spans), _flags(calls), sabotage)
    with closing(Stack(folder, setup)) as stack:
        async with asyncio.timeout(180 + calls / 30):
            stack.start_store()
            stack.start_gateway()
            await stack.until_ready()
            await stack.publish(0)
            await asyncio.sleep(2)  # for the workers to see it
            if sabotage:
                script.crosses = True
                books.due_edition = 1  # before it is published
            troubles = Troubles(stack, books, calls)
            began, cpu_before = time.monotonic(), time.process_time()
            async with asyncio.TaskGroup() as group:
                for number, flag in enumerate(_CALLERS):
                    caller = Caller(stack.port, stack.admin_key, books, script, f"{seed}/{number}")
                    group.create_task(caller.run(flag, calls))
                group.create_task(troubles.run())
            seconds, cpu = troubles.samples[-1].time - began, time.process_time() - cpu_before
            print(f"{calls:,} calls in {seconds:.0f} s, {calls / seconds:.0f} a second, on {machine()}")
            print(f"The callers and the upstream took {cpu / calls * 1000:.2f} ms of CPU a call.")
            print(f"Callers saw: {dict(books.endings.most_common())}")
            print(f"The upstream played: {dict(script.fates.most_common())}")
            await asyncio.sleep(2)  # for charges that waited out an outage, and the workers' last writes
            workers = readings_in(folder)
            print(growth.reload_pauses(troubles.edits, workers), flush=True)
            if sabotage:
                await _tamper(stack, books)
            levels = [growth.memory(troubles.samples, workers), growth.sockets(troubles.samples)]
            return [*await _check(stack, books, script), *levels]


def _port_of(server: asyncio.Server) -> int:
    return int(server.sockets[0].getsockname()[1])


def _flags(calls: int) -> dict[str, Any]:
    """Two flags run out, each after about one in 200 of all the calls."""
    flags: dict[str, Any] = {flag: {"quota": 2 * calls, "budget": calls} for flag in FLAGS}
    flags["capped"]["quota"] = calls // 200
    flags["thrifty"]["budget"] = round(0.001 + calls // 200 * 0.00003, 9)
    return flags


async def _check(stack: Stack, books: Books, script: Script) -> list[checks.Verdict]:
    client, admin_key = Client(stack.port), stack.admin_key
    log = stack.log.read_text()
    entries = await accounting.read_log(client, admin_key)
    return [
        checks.Verdict("crossed", f"{len(books.crossed)} replies", books.crossed),
        checks.translation(books),
        await checks.charges(client, admin_key, books),
        await accounting.money(client, admin_key, entries, books),
        accounting.log_of_calls(entries, books),
        await checks.writes(client, admin_key, books, log),
        checks.templates(books),
        await checks.tls(client, books, script),  # after the accounts, since it makes a call
        checks.errors(books, log, script.span_batches),
    ]


async def _tamper(stack: Stack, books: Books) -> None:
    """Plants a fault for each check that has none from the run itself."""
    account = next(each for each in books.accounts if each.flag == "red")
    account.calls -= account.unknown + 1
    request_id, receipt = next(each for each in books.receipts.items() if each[1].cost)
    books.receipts[request_id] = receipt._replace(cost=(receipt.cost or 0) + 1)
    books.receipts["never-logged"] = Receipt(receipt.key_id, 200, None)
    del books.routes[CHAT, "gemini"]
    talk = next(each for each in books.conversations if each.acknowledged)
    await Client(stack.port).send(f"/v1/memory/{talk.id}", talk.key, method="DELETE")
    with stack.log.open("a") as log:
        log.write("Traceback, planted\n")


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.soak", description=__doc__)
    parser.add_argument("--calls", type=int, default=300_000)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--sabotage", action="store_true", help="plant a fault for every check to find")
    options = parser.parse_args()
    if not 1000 <= options.calls <= MOST_LOGGED:
        parser.error(f"--calls must be from 1,000 to {MOST_LOGGED:,}")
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
