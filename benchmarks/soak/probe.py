"""A plugin that notes what each worker has allocated, and how long its event loop stands still."""

import asyncio
import ctypes
import json
import os
import sys
import time
from pathlib import Path
from typing import NamedTuple

from gateway import Plugin

from . import slow_tables

FOLDER_VARIABLE = "SOAK_READINGS"

_TICK_SECONDS = 0.005
_READING_SECONDS = 0.25
_tasks: list[asyncio.Task[None]] = []  # one for the process, whatever is reloaded


class Reading(NamedTuple):
    time: float  # by the monotonic clock, which all processes share
    pause: float  # the longest since the reading before, in seconds
    objects: int  # Python's allocated blocks
    heap: int  # bytes in use from malloc: large objects, arrays, and whatever C and Rust hold


class _Mallinfo(ctypes.Structure):
    _fields_ = [
        (name, ctypes.c_size_t)
        for name in (
            *("arena", "ordblks", "smblks", "hblks", "hblkhd"),
            *("usmblks", "fsmblks", "uordblks", "fordblks", "keepcost"),
        )
    ]


class Probe(Plugin):
    async def start(self) -> None:
        if not _tasks:
            slow_tables.shrink()
            await slow_tables.fill_the_tokenizer()
            path = Path(os.environ[FOLDER_VARIABLE], f"{os.getpid()}.readings")
            _tasks.append(asyncio.create_task(_take_readings(path)))


async def _take_readings(path: Path) -> None:
    mallinfo = ctypes.PyDLL(None).mallinfo2
    mallinfo.restype = _Mallinfo
    with path.open("w", buffering=1) as file:
        while True:
            pause = await _longest_pause()
            malloc = mallinfo()
            heap = malloc.uordblks + malloc.hblkhd
            print(json.dumps(Reading(time.monotonic(), pause, sys.getallocatedblocks(), heap)), file=file)


async def _longest_pause() -> float:
    longest = 0.0
    began = before = time.monotonic()
    while before - began < _READING_SECONDS:
        await asyncio.sleep(_TICK_SECONDS)
        now = time.monotonic()
        longest = max(longest, now - before - _TICK_SECONDS)
        before = now
    return longest


def readings_in(folder: Path) -> list[list[Reading]]:
    """A list for each worker. A last line may be half written."""
    files = [path.read_text().split("\n")[:-1] for path in sorted(folder.glob("*.readings"))]
    return [[Reading(*json.loads(line)) for line in lines] for lines in files]
