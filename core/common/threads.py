"""Runs pieces of work on a pool of threads, in an order that does not depend on their number."""

from __future__ import annotations

import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import Context, ContextVar
from typing import TypeVar

from .feedback import report_progress

Piece = TypeVar("Piece")
Result = TypeVar("Result")

# Set within a piece of work that runs beside others: its own share of the threads, or 0 for all.
_share: ContextVar[int | None] = ContextVar("threads", default=None)


@contextmanager
def using_threads(count: int) -> Iterator[None]:
    token = _share.set(count)
    try:
        yield
    finally:
        _share.reset(token)


def is_inner() -> bool:
    return _share.get() is not None


def thread_count() -> int:
    """The environment variable BEDSIM_THREADS, or else the cores that this process may use."""
    asked = str(_share.get() or os.environ.get("BEDSIM_THREADS", ""))
    if asked.isdigit() and int(asked) > 0:
        return int(asked)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def in_threads(
    work: Callable[[Piece], Result], pieces: Sequence[Piece], threads: int = 0
) -> Iterator[Result]:
    """Yield each piece's result in order. Only a few run ahead, which bounds the memory."""
    threads = threads or thread_count()
    if threads == 1:
        # A pool's thread would work beside the caller's. The new context is like that thread's.
        context = Context()
        context.run(_share.set, 1)
        yield from (context.run(work, piece) for piece in pieces)
        return
    threads_per_piece = max(threads // max(len(pieces), 1), 1)
    with ThreadPoolExecutor(threads, initializer=_share.set, initargs=(threads_per_piece,)) as pool:
        running: deque[Future[Result]] = deque()
        for piece in pieces:
            running.append(pool.submit(work, piece))
            if len(running) > threads:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()


def for_each(work: Callable[[Piece], Result], pieces: Sequence[Piece]) -> list[Result]:
    """The results of all pieces, reporting progress on the way."""
    results = []
    for result in in_threads(work, pieces):
        results.append(result)
        report_progress(len(results) / len(pieces))
    return results


def slices(count: int, size: int) -> list[slice]:
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]
