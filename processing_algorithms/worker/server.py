"""The worker's side: calls core functions as asked, until QGIS goes away."""

from __future__ import annotations

import logging
import os
import queue
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from typing import IO, Any

from ...core.common.feedback import METHOD, InputError, kind_of, log, on_progress
from .messages import from_core, receive, send

# Progress is passed on after so long, or at once if it has grown by so much.
_LARGE_STEP = 0.1
_SECONDS_BETWEEN_PROGRESS = 0.05


def serve(requests: IO[bytes], replies: IO[bytes]) -> None:
    """Answer calls one after the other, and pass on the core's log, until the pipe closes."""
    lock = threading.Lock()

    def reply(*message: Any) -> None:
        with lock:
            send(replies, *message)

    class Forward(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            reply(kind_of(record), record.getMessage())

    log.addHandler(Forward())
    log.setLevel(METHOD)
    log.propagate = False
    calls: queue.Queue[tuple[Any, ...]] = queue.Queue()
    threading.Thread(target=_listen, args=(requests, calls), daemon=True).start()

    def feed() -> Iterator[Any]:
        while True:
            reply("more", None)
            piece = calls.get()
            if not piece:
                return
            yield from piece

    while True:
        name, args, options, *fed = calls.get()
        _answer(reply, name, (feed(), *args) if any(fed) else args, options)


def _listen(requests: IO[bytes], calls: queue.Queue[tuple[Any, ...]]) -> None:
    """Keeps reading during a call too, so that the worker ends with QGIS, however that ends."""
    try:
        while True:
            calls.put(receive(requests))
    except EOFError:
        os._exit(0)
    except Exception:
        traceback.print_exc()
        os._exit(1)


def _answer(
    reply: Callable[..., None], name: str, args: tuple[Any, ...], options: dict[str, Any]
) -> None:
    """Call the named core function, and reply with its progress and its results or its error."""
    last = 0.0
    shown = 0.0

    def progress(share: float) -> None:
        nonlocal last, shown
        if time.monotonic() > last + _SECONDS_BETWEEN_PROGRESS or share > shown + _LARGE_STEP:
            last = time.monotonic()
            shown = share
            reply("progress", share)

    try:
        with on_progress(progress):
            result = from_core(name)(*args, **options)
            for item in result if isinstance(result, Iterator) else [result]:
                reply("item", item)
        reply("done", None)
    except InputError as error:
        reply("error", str(error))
    except MemoryError:
        reply("error", "The computer ran out of memory. Use larger cells or a smaller extent.")
    except ImportError as error:
        reply(
            "error",
            f"BedSim's worker, {sys.executable}, cannot load a library: {error}. Choose Plugins > "
            "BedSim > Install libraries, or name another Python under Options > Processing > "
            "Providers > BedSim.",
        )
    except Exception:
        reply("error", f"BedSim failed unexpectedly. Please report this:\n{traceback.format_exc()}")
