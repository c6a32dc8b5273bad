"""Work shared out over every core, with its results in order."""

import gc
import multiprocessing
import os
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import (
    BrokenExecutor,
    Executor,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
)
from typing import Self, TypeVar

from setwatt_host.errors import CheckError

Owner = TypeVar("Owner")
Result = TypeVar("Result")

# Starting the workers takes about this long, so less work is done without them.
ALONE_S = 0.7


class Workers:
    def __init__(self, processes: bool) -> None:
        """Processes are faster than threads, but each imports the main script again."""
        self._processes = processes
        self._count = cores()
        self._pool: Executor | None = None
        self._spent_s = 0.0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._pool:
            self._pool.shutdown(cancel_futures=True)

    def run(
        self, jobs: Iterable[tuple[Owner, Callable[[], Result]]]
    ) -> Iterator[tuple[Owner, Result]]:
        """Jobs are drawn only as they are needed, so that memory stays bounded."""
        waiting: deque[tuple[Owner, Future[Result]]] = deque()
        try:
            for owner, job in jobs:
                if self._spent_s < ALONE_S or self._count == 1:
                    began_s = time.monotonic()
                    yield owner, job()
                    self._spent_s += time.monotonic() - began_s
                    continue
                waiting.append((owner, self._started().submit(job)))
                if len(waiting) > 2 * self._count:
                    owner, future = waiting.popleft()
                    yield owner, future.result()
            for owner, future in waiting:
                yield owner, future.result()
        except BrokenExecutor:
            raise CheckError("A worker process died. Check the memory, and try again.") from None

    def _started(self) -> Executor:
        if self._pool is None and self._processes:
            # Not forked: a child must not share the database's connection.
            context = multiprocessing.get_context("spawn")
            self._pool = ProcessPoolExecutor(
                self._count, context, _follow_parent, gc.get_threshold()
            )
        self._pool = self._pool or ThreadPoolExecutor(self._count)
        return self._pool


def cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return min(os.cpu_count() or 1, 61)  # the most that Windows can wait for


def _follow_parent(*gc_thresholds: int) -> None:
    """Ctrl-C is the parent's to handle, and a parent that is killed leaves no worker behind."""

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    gc.set_threshold(*gc_thresholds)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
