"""Keeping a worker's memory level under glibc's malloc."""

import ctypes
import os
import platform

_M_ARENA_MAX = -8  # from malloc.h


def share_one_heap() -> None:
    """glibc gives each thread a heap of its own, and what is freed in one is of no use to the others.

    Work passes among the threads of a pool, so each heap slowly grows to the most that any work has needed.
    Python's threads take turns anyway, and gain little from separate heaps. Call this before any has started.
    """
    is_chosen = "MALLOC_ARENA_MAX" in os.environ or "arena_max" in os.environ.get("GLIBC_TUNABLES", "")
    if platform.libc_ver()[0] == "glibc" and not is_chosen:
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)
