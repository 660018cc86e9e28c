"""SQLite, shared by all workers on one machine.

Short transactions run on the event loop, where they never wait: a lock that is taken is tried again
later, and a commit only writes to the page cache. In a thread they would hold the database's lock while
queueing for Python's. What is slow (syncing, checkpoints, migrations, bulk work) does run in a thread.

The outage to detect is a lock that another process keeps, so the usual time limit is on that wait alone.
"""

import asyncio
import contextlib
import sqlite3
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TypeVar

from ..basics.errors import ConfigError
from . import sqlite_file
from .base import MIGRATION_TIMEOUT, TIMEOUT, Store
from .sqlite_file import Work, is_busy, transaction
from .time_limit import TimeLimit

T = TypeVar("T")

_SYNC_SECONDS = 1.0
_WRITES_PER_CHECKPOINT = 2000
_WRITES_PER_BULK_WRITE = 100  # what a write in the thread counts as
_ROWS_PER_WRITE = 8  # a transaction of many rows fills the log as several small ones do
_LONGEST_WORK_IN_THREAD = 30.0
# The pause between two tries for the lock grows by a step each time.
_PAUSE_STEP = 0.0005
_LONGEST_PAUSE = 0.01
_LONGEST_COUNTED_PAUSE = 0.025  # a longer one is the doing of a busy loop


class SqliteStore(Store):
    _connect_timeout = MIGRATION_TIMEOUT

    def __init__(self, path: Path) -> None:
        super().__init__(str(path))
        self._path = path
        self._loop_db: sqlite3.Connection | None = None
        self._thread_db: sqlite3.Connection | None = None
        self._thread: ThreadPoolExecutor | None = None
        self._thread_slot = asyncio.Semaphore(1)
        self._thread_has_lock = False
        self._polling_slot = asyncio.Semaphore(1)  # one caller polls for the lock, and the rest queue
        self._upkeep: asyncio.Task[None] | None = None
        self._is_synced = True
        self._writes_since_checkpoint = 0

    async def read(self, work: Work[T]) -> T:
        """Runs `work`, which must take well under a millisecond. Each of its statements stands alone."""
        return await self._guarded(lambda: self._run_on_loop(work))

    async def write(self, work: Work[T]) -> T:
        """Runs `work`, which must take well under a millisecond, as one transaction."""

        def commit(db: sqlite3.Connection) -> T:
            rows_before = db.total_changes
            result = transaction(db, work)
            self._count_writes(1 + (db.total_changes - rows_before) // _ROWS_PER_WRITE)
            return result

        return await self._guarded(lambda: self._run_on_loop(commit))

    async def in_thread(self, work: Work[T], *, write: bool = False) -> T:
        """As `read` or `write`, for work that may take longer. A write that runs out of time is not made."""
        # The thread goes on when nobody waits for it any more. So it takes this to commit, and the
        # event loop to give up, and only the first of them gets it.
        last_word = threading.Lock()

        def work_unless_given_up(db: sqlite3.Connection) -> T:
            result = work(db)
            if not last_word.acquire(blocking=False):
                raise sqlite3.OperationalError("it was given up")
            return result

        def run(db: sqlite3.Connection) -> T:
            return self._transaction_in_thread(db, work_unless_given_up) if write else work(db)

        result = await self._guarded(
            lambda: self._queue_for(
                self._thread_slot, lambda: self._run_in_thread_within_limit(run, last_word)
            )
        )
        if write:
            self._count_writes(_WRITES_PER_BULK_WRITE)
        return result

    @property
    def has_a_file(self) -> bool:
        """False until something has needed the store."""
        return self._path.exists()

    @property
    def _outages(self) -> tuple[type[BaseException], ...]:
        return (sqlite3.DatabaseError, OSError)

    async def _prepare(self) -> None:
        try:
            await self._run_in_thread(self._migrate)
            if self._loop_db is None:
                self._loop_db = sqlite_file.connect(self._path, wait_for_lock=0)
        except (sqlite3.DatabaseError, OSError) as error:
            has_never_opened = self._loop_db is None
            if has_never_opened and not is_busy(error):
                reason = error.strerror if isinstance(error, OSError) else error
                raise ConfigError(f"{self.label}: the store cannot be opened: {reason}.") from None
            raise
        if self._upkeep is None:
            self._upkeep = asyncio.create_task(self._keep_up())

    async def _ping(self) -> None:
        await self._guarded(lambda: self._run_on_loop(lambda db: transaction(db, lambda db: None)))

    async def _disconnect(self) -> None:
        upkeep, loop_db, thread = self._upkeep, self._loop_db, self._thread
        self._upkeep = self._loop_db = self._thread = None
        if upkeep is not None:
            upkeep.cancel()
        if loop_db is not None:
            loop_db.close()
        if thread is not None:
            await asyncio.get_running_loop().run_in_executor(thread, self._close_thread_db)
            thread.shutdown()

    # On the event loop.

    async def _run_on_loop(self, work: Work[T]) -> T:
        try:
            return self._try_on_loop(work)
        except sqlite3.OperationalError as error:
            if not is_busy(error):
                raise
        return await self._queue_for(self._polling_slot, lambda: self._poll_for_lock(work))

    def _try_on_loop(self, work: Work[T]) -> T:
        if self._loop_db is None:
            raise sqlite3.OperationalError("it is closed")
        return work(self._loop_db)

    async def _poll_for_lock(self, work: Work[T]) -> T:
        waited = pause = 0.0
        while waited < TIMEOUT:
            try:
                return self._try_on_loop(work)
            except sqlite3.OperationalError as error:
                if not is_busy(error):
                    raise
            is_our_own_lock = self._thread_has_lock
            paused_at = time.monotonic()
            await asyncio.sleep(pause)
            if not is_our_own_lock:
                waited += min(time.monotonic() - paused_at, _LONGEST_COUNTED_PAUSE)
            pause = min(pause + _PAUSE_STEP, _LONGEST_PAUSE)
        raise TimeoutError("another process keeps it locked")

    # In the thread.

    async def _run_in_thread_within_limit(self, work: Work[T], last_word: threading.Lock) -> T:
        running = self._run_in_thread(work)
        try:
            async with TimeLimit(_LONGEST_WORK_IN_THREAD):
                return await asyncio.shield(running)
        except TimeoutError:
            if not last_word.acquire(blocking=False):
                return await running  # it is committing
            running.cancel()
            if self._thread_db is not None:
                self._thread_db.interrupt()  # or an endless query would keep the thread for good
            raise TimeoutError(f"one operation took over {_LONGEST_WORK_IN_THREAD:g} s") from None

    def _run_in_thread(self, work: Work[T]) -> asyncio.Future[T]:
        def run() -> T:
            if self._thread_db is None:
                self._thread_db = sqlite_file.connect(self._path, wait_for_lock=TIMEOUT)
            return work(self._thread_db)

        if self._thread is None:
            self._thread = ThreadPoolExecutor(1, "promptway-sqlite")
        return asyncio.get_running_loop().run_in_executor(self._thread, run)

    def _transaction_in_thread(self, db: sqlite3.Connection, work: Work[T]) -> T:
        def run(db: sqlite3.Connection) -> T:
            self._thread_has_lock = True
            return work(db)

        try:
            return transaction(db, run)
        finally:
            self._thread_has_lock = False

    def _migrate(self, db: sqlite3.Connection) -> None:
        formats = self._formats.copy()  # the event loop may add one meanwhile
        sqlite_file.use_write_ahead_log(db)
        self._transaction_in_thread(db, lambda db: sqlite_file.migrate(db, formats, self.label))

    def _checkpoint(self, db: sqlite3.Connection) -> bool:
        self._thread_has_lock = True
        try:
            return sqlite_file.checkpoint(db)
        finally:
            self._thread_has_lock = False

    def _close_thread_db(self) -> None:
        db, self._thread_db = self._thread_db, None
        if db is not None:
            with contextlib.suppress(OSError):
                sqlite_file.sync_log(self._path)
            db.close()

    # Upkeep.

    def _count_writes(self, count: int) -> None:
        self._is_synced = False
        self._writes_since_checkpoint += count

    async def _keep_up(self) -> None:
        while True:
            await asyncio.sleep(_SYNC_SECONDS)
            if self._is_synced:
                continue
            self._is_synced = True
            # Another worker's checkpoint or a full disk: the round after the next write tries again.
            with contextlib.suppress(sqlite3.DatabaseError, OSError):
                if self._writes_since_checkpoint < _WRITES_PER_CHECKPOINT:
                    await self._run_in_thread(lambda db: sqlite_file.sync_log(self._path))
                elif await self._run_in_thread(self._checkpoint):
                    self._writes_since_checkpoint = 0
