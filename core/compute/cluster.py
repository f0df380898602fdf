"""This computer's side of a Dask cluster. `cluster_worker.py` is the workers' side."""

from __future__ import annotations

import asyncio
import secrets
import sys
import time
import warnings
from collections import Counter
from collections.abc import Callable
from concurrent.futures import CancelledError
from contextlib import suppress
from typing import Any

import cloudpickle
import distributed

from ..common.feedback import InputError, log, require
from .cluster_worker import forget, identity
from .pool import SECONDS_BETWEEN_LOOKS

_SECONDS_TO_CONNECT = 8
_SECONDS_BETWEEN_COUNTS = 1.0
_clients: dict[str, distributed.Client] = {}


class ClusterPool:
    def __init__(self, address: str, work: Callable[[Any], Any]) -> None:
        self.address = address
        self.client = _connect(address)
        self.job = f"bedsim-{secrets.token_hex(8)}"
        self.entry = _entry(identity())
        self.shares: dict[int, float] = {}
        self.said: set[str] = set()
        self.threads = -1
        self.counted = 0.0
        self.sent = 0
        self.workers: dict[str, int] = {}
        self.waiting: dict[distributed.Future, str | None] = {}
        self.client.subscribe_topic(self.job, lambda event: self.shares.update([event[1]]))
        # As a task, and not as scattered data, it can be made again if its worker is lost.
        self.work = self._submit(bytes, cloudpickle.dumps(work))

    def width(self) -> int:
        """How many pieces to have under way: twice the threads of the cluster's workers.

        So no worker waits for this computer. Workers may come and go, and a change is logged.
        """
        if time.monotonic() > self.counted + _SECONDS_BETWEEN_COUNTS:
            try:
                workers = self.workers = self.client.nthreads()
            except (OSError, AttributeError, CancelledError):
                raise self._lost() from None
            threads = sum(workers.values())
            self.counted = time.monotonic()
            if threads != self.threads and threads:
                log.info(f"The cluster has {len(workers)} workers with {threads} threads in all.")
            elif threads != self.threads:
                log.warning("The cluster has no workers. Waiting for some; start them, or cancel.")
            self.threads = threads
        return 2 * max(self.threads, 1)

    def submit(self, number: int, piece: Any, count: int) -> distributed.Future:
        """Send one of `count` pieces to the worker that is least busy for its threads."""
        threads = max(1, self.width() // 2 // count)
        # Left to itself, Dask queues pieces on the workers that already hold the function.
        busy = Counter(worker for future, worker in self.waiting.items() if not future.done())
        idlest = min(self.workers, key=lambda name: busy[name] / self.workers[name], default=None)
        arguments = self.job, self.work, cloudpickle.dumps(piece), number, threads
        future = self._submit(self.entry, *arguments, preferred=idlest)
        self.waiting[future] = idlest
        return future

    def outcome(self, handle: distributed.Future) -> list[Any]:
        """The piece's result in a list, which is empty until it is ready. Passes on its log."""
        try:
            handle.exception(SECONDS_BETWEEN_LOOKS)  # Waits, without fetching a result.
            answer = handle.result()
        except (asyncio.TimeoutError, TimeoutError):
            self.width()
            return []
        except distributed.KilledWorker:
            raise InputError(
                "Several of the cluster's workers died on the same piece of work, probably for "
                "lack of memory. Give them more, or fewer threads each."
            ) from None
        except (CancelledError, asyncio.CancelledError, OSError):
            raise self._lost() from None
        if isinstance(answer, str):
            raise InputError(answer)
        del self.waiting[handle]
        result, lines = cloudpickle.loads(answer)
        for level, text in lines:
            if text not in self.said:
                self.said.add(text)
                log.log(level, text)
        return [result]

    def close(self) -> None:
        if self.client.status == "running":
            with suppress(Exception):  # Tidying up must not hide why the run ended.
                self.client.cancel([*self.waiting, self.work])
                self.client.unsubscribe_topic(self.job)
                self.client.run(forget, self.job, on_error="ignore")

    def _submit(
        self, function: Callable[..., Any], *args: Any, preferred: str | None = None
    ) -> distributed.Future:
        """Send one call to the scheduler under a new key, to the `preferred` worker if possible."""
        if self.client.status != "running":
            raise self._lost()
        self.sent += 1
        place = {"workers": [preferred], "allow_other_workers": True} if preferred else {}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # Dask's advice to scatter large arguments
            return self.client.submit(function, *args, key=f"{self.job}-{self.sent}", **place)

    def _lost(self) -> InputError:
        _clients.pop(self.address, None)
        return InputError(
            f"The connection to the Dask scheduler at {self.address} was lost. Start it and run "
            "again. Chains and tiles resume where they were."
        )


def _connect(address: str) -> distributed.Client:
    """A client of the scheduler. It is kept for later runs, since connecting is slow."""
    if address not in _clients or _clients[address].status != "running":
        try:
            client = distributed.Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
        except Exception as error:  # Sockets, TLS and addresses each fail in their own ways.
            raise InputError(
                f"The Dask scheduler at {address} cannot be reached ({error}). Check its address "
                "and that it runs, or empty the setting to compute on this computer."
            ) from None
        _clients[address] = client
    _require_same_python(_clients[address])
    return _clients[address]


def _require_same_python(client: distributed.Client) -> None:
    """Refuse a cluster with another version of Python, which could not read our bytecode."""
    versions = client.get_versions()
    ours = "{}.{}".format(*sys.version_info)
    for name, reported in {"scheduler": versions["scheduler"], **versions["workers"]}.items():
        theirs = ".".join(reported["packages"]["python"].split(".")[:2])
        require(
            theirs == ours,
            f"The cluster's {name} has Python {theirs}, and this computer has {ours}. Use one "
            "version on all.",
        )


def _entry(ours: str) -> Callable[..., Any]:
    """The function that a worker calls for each piece. `ours` identifies this BedSim.

    It is nested so that it is sent with its code, and can also answer where BedSim is missing.
    """

    def entry(*args: Any) -> bytes | str:
        """Run a piece on a worker, or return a message if the worker has another BedSim."""
        import platform

        try:
            from bedsim.core.compute import cluster_worker

            theirs = cluster_worker.identity()
        except (ImportError, AttributeError) as error:
            theirs = f"no usable BedSim ({error})"
        if theirs == ours:
            return cluster_worker.run(*args)
        return (
            f"The cluster's worker on {platform.node()} has {theirs}, and this computer has "
            f"{ours}. Install the same version on both with pip, and restart the worker."
        )

    return entry
