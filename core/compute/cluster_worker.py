"""What runs on a Dask cluster's workers."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable
from typing import Any

import cloudpickle
import distributed
import numpy as np

from ... import __version__
from ..common.feedback import METHOD, collected, log, on_progress
from ..common.threads import using_threads
from .source import source_digest

_SECONDS_BETWEEN_REPORTS = 0.3
# The latest job's function. It may hold a plan that all its pieces share.
_latest: dict[str, Callable[[Any], Any]] = {}
_lock = threading.Lock()


def identity() -> str:
    """What must be the same on all computers. numpy 1 cannot read the pickles of numpy 2."""
    return f"BedSim {__version__} ({source_digest()}) with numpy {np.__version__.partition('.')[0]}"


def run(job: str, work: bytes, piece: bytes, number: int, threads: int) -> bytes:
    """A piece's result and its log lines. It stops early if its caller has gone."""
    worker = distributed.get_worker()
    last = time.monotonic()
    key = worker.get_current_task()

    def progress(share: float) -> None:
        nonlocal last
        if time.monotonic() > last + _SECONDS_BETWEEN_REPORTS:
            last = time.monotonic()
            if getattr(worker.state.tasks.get(key), "state", "cancelled") == "cancelled":
                forget(job)
                raise InterruptedError("Cancelled.")
            worker.log_event(job, (number, float(share)))

    with _lock:
        if job not in _latest:
            _latest.clear()
            _latest[job] = cloudpickle.loads(work)
        function = _latest[job]
    log.setLevel(METHOD)
    usable_threads = min(threads, worker.state.nthreads)
    with using_threads(usable_threads), on_progress(progress), collected() as lines:
        result = function(cloudpickle.loads(piece))
    return bytes(cloudpickle.dumps((result, lines)))


def forget(job: str) -> None:
    with _lock:
        _latest.pop(job, None)
