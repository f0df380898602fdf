"""Runs realizations, chains and tiles side by side: in threads, or on a cluster if one is set."""

from __future__ import annotations

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import closing
from typing import Any

from ..common.feedback import on_progress, report_progress, stage
from ..common.threads import is_inner, thread_count, using_threads
from .pool import SECONDS_BETWEEN_LOOKS, Pool

# One window is worked on while the next is read.
WINDOWS_AT_ONCE = 2


def scheduler() -> str:
    """The cluster's address. Work that is itself a piece of distributed work stays where it is."""
    return "" if is_inner() else os.environ.get("BEDSIM_SCHEDULER", "").strip()


def open_pool(work: Callable[[Any], Any], at_once: int | None = None) -> closing[Pool]:
    """On a cluster, `work` is sent once and pieces one by one. `at_once` limits this computer."""
    if scheduler():
        from .cluster import ClusterPool  # here, since Dask is optional

        return closing(ClusterPool(scheduler(), work))
    return closing(_ThreadPool(work, at_once))


def distribute(work: Callable[[Any], Any], pieces: Sequence[Any]) -> Iterator[Any]:
    """Yield each piece's result in order, and report their progress."""
    return distribute_lazily(work, pieces, len(pieces))


def distribute_lazily(
    work: Callable[[Any], Any], pieces: Iterable[Any], count: int, at_once: int | None = None
) -> Iterator[Any]:
    """`distribute` for `count` pieces that are made as they are needed."""
    with open_pool(work, at_once) as pool:
        yield from in_order(pool, pieces, count)


def within_memory(
    work: Callable[[Any], Any],
    pieces: Iterable[Any],
    count: int,
    at_once: int | None,
    on_disk: bool = False,
) -> Iterator[Any]:
    """Yield `work(piece)` for each of `count` pieces, in order.

    Pieces in memory run side by side, `at_once` at a time. Pieces `on_disk` run one after the
    other, since they share their scratch files.
    """
    if not on_disk:
        yield from distribute_lazily(work, pieces, count, at_once)
        return
    for done, piece in enumerate(pieces):
        with stage(done / count, (done + 1) / count):
            result = work(piece)
        yield result


def in_order(
    pool: Pool,
    pieces: Iterable[Any],
    count: int,
    progress: Callable[[float], None] = report_progress,
) -> Iterator[Any]:
    """Send the pieces to a pool, and yield their results in order.

    Only `pool.width()` pieces are under way at a time, which bounds the memory.
    """
    running: deque[tuple[int, Any]] = deque()

    def oldest_result() -> Any:
        done, handle = running[0]
        while not (outcome := pool.outcome(handle)):
            progress((done + sum(pool.shares.get(number, 0) for number, _ in running)) / count)
        running.popleft()
        progress((done + 1) / count)
        return outcome[0]

    pool.shares.clear()
    for number, piece in enumerate(pieces):
        running.append((number, pool.submit(number, piece, count)))
        while len(running) >= pool.width():
            yield oldest_result()
    while running:
        yield oldest_result()


class _ThreadPool:
    def __init__(self, work: Callable[[Any], Any], at_once: int | None) -> None:
        self.work = work
        self.threads = thread_count()
        self.at_once = min(at_once or self.threads, self.threads)
        self.executor = ThreadPoolExecutor(self.at_once)
        self.shares: dict[int, float] = {}

    def width(self) -> int:
        return self.at_once + 1

    def submit(self, number: int, piece: Any, count: int) -> Future[Any]:
        """Start a piece, which gets an equal share of the threads and reports its own progress."""

        def run() -> Any:
            threads_per_piece = -(-self.threads // min(count, self.at_once))
            with (
                using_threads(threads_per_piece),
                on_progress(lambda share: self.shares.update({number: share})),
            ):
                return self.work(piece)

        return self.executor.submit(run)

    def outcome(self, handle: Future[Any]) -> list[Any]:
        return [future.result() for future in wait([handle], SECONDS_BETWEEN_LOOKS).done]

    def close(self) -> None:
        self.executor.shutdown(cancel_futures=True)
