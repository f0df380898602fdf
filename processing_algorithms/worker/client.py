"""QGIS's side: keeps worker processes warm, and calls core functions in them."""

from __future__ import annotations

import atexit
import contextlib
import subprocess  # nosec B404
import tempfile
import threading
from collections.abc import Generator, Iterator
from itertools import islice
from typing import Any

from qgis.core import QgsProcessingException, QgsProcessingFeedback

from ..feedback import RunFeedback
from ..settings import PLACE, worker_variables
from .launch import START, interpreter, killed_on_cancel, launch, private_folder
from .messages import receive, send


class Cancelled(QgsProcessingException):
    def __init__(self) -> None:
        super().__init__("Cancelled.")


def stream(
    name: str, args: tuple[Any, ...], options: dict[str, Any], feedback: QgsProcessingFeedback
) -> Generator[Any, None, None]:
    """Start a core function. Yield what it yields, or its one result, and pass on log and progress.

    If the first argument is an iterator, its items are sent as the function asks for them. So one
    piece is read while the worker computes the last.
    """
    exchange = _exchange(name, args, options, feedback)
    next(exchange)
    return exchange


def warm_up(name: str, *args: Any) -> None:
    """Start the worker on a function whose result is not wanted, and do not wait for it."""
    with contextlib.suppress(QgsProcessingException, OSError):
        worker = _take()
        try:
            if (name, args) not in worker.warmed:
                worker.warmed.add((name, args))
                send(worker.requests, name, args, {}, False)
                worker.unanswered += 1
        finally:
            _release(worker, reusable=True)


def _exchange(
    name: str, args: tuple[Any, ...], options: dict[str, Any], feedback: QgsProcessingFeedback
) -> Generator[Any, None, None]:
    """Its first item only says that the request is sent."""
    feed = args[0] if args and isinstance(args[0], Iterator) else None
    if feedback.isCanceled():
        raise Cancelled
    worker = _take()
    kind = ""
    try:
        with killed_on_cancel(worker.process, feedback):
            send(
                worker.requests, name, args if feed is None else args[1:], options, feed is not None
            )
            yield None
            while worker.unanswered:
                earlier, content = receive(worker.replies)
                worker.unanswered -= earlier in ("done", "error")
                if earlier == "info":
                    feedback.pushInfo(content)
            while kind != "done":
                kind, content = receive(worker.replies)
                if kind == "item":
                    yield content
                elif kind == "more":
                    send(worker.requests, *islice(feed or (), 1))
                elif kind == "progress":
                    feedback.setProgress(100 * content)
                elif kind == "info":
                    feedback.pushInfo(content)
                elif kind == "warning":
                    feedback.pushWarning(content)
                elif kind == "method" and isinstance(feedback, RunFeedback):
                    feedback.record_method(content)
                elif kind == "error":
                    raise QgsProcessingException(content)
    except (EOFError, OSError):
        raise (Cancelled() if feedback.isCanceled() else worker.post_mortem()) from None
    finally:
        _release(worker, reusable=kind in ("done", "error"))


@atexit.register
def stop_workers() -> None:
    with _lock:
        while _idle:
            _idle.pop().stop()


class _Worker:
    def __init__(self, setup: tuple[str, dict[str, str]]) -> None:
        self.setup = setup
        self.unanswered = 0
        self.warmed: set[object] = set()
        # A file, since a full pipe that nobody reads would stall the worker.
        self.output = tempfile.TemporaryFile()  # noqa: SIM115 (closed by `stop`)
        try:
            self.process = launch([START, str(private_folder())], self.output, None, **setup[1])
        except QgsProcessingException:
            self.output.close()
            raise
        self.requests: Any = self.process.stdin
        self.replies: Any = self.process.stdout

    def stop(self) -> None:
        self.process.kill()
        self.process.wait()
        for file in (self.requests, self.replies, self.output):
            with contextlib.suppress(OSError):
                file.close()

    def post_mortem(self) -> QgsProcessingException:
        """The error for a worker that has ended, with its exit code and its last output."""
        with contextlib.suppress(subprocess.TimeoutExpired):
            self.process.wait(2)
        self.output.seek(0)
        last_words = self.output.read()[-2000:].decode(errors="replace")
        return QgsProcessingException(
            f"BedSim's worker, {self.setup[0]}, ended with code {self.process.returncode}. If it "
            "ran out of memory, use larger cells or a smaller extent. If it cannot start, choose "
            f"Plugins > BedSim > Check installation, or name another Python {PLACE}.\n{last_words}"
        )


_idle: list[_Worker] = []
_lock = threading.Lock()


def _take() -> _Worker:
    """The warm worker if it is free, or else a new one, so that tools can run side by side."""
    setup = interpreter(), worker_variables()
    with _lock:
        while _idle:
            worker = _idle.pop()
            if worker.setup == setup and worker.process.poll() is None:
                return worker
            worker.stop()
    return _Worker(setup)


def _release(worker: _Worker, reusable: bool) -> None:
    with _lock:
        if reusable and not _idle:
            _idle.append(worker)
            return
    worker.stop()
