"""How the core talks to its caller: errors, log lines and progress."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

log = logging.getLogger("bedsim")

_listener: ContextVar[Callable[[float], None] | None] = ContextVar("progress", default=None)
_is_quiet = ContextVar("quiet", default=False)
log.addFilter(lambda record: record.levelno >= logging.WARNING or not _is_quiet.get())


class InputError(ValueError):
    """Input that cannot be used. The message names the cause and the cure."""


def require(condition: object, message: str) -> None:
    """Raise `InputError` with the message unless the condition holds."""
    if not condition:
        raise InputError(message)


@contextmanager
def on_progress(listener: Callable[[float], None]) -> Iterator[None]:
    """Call the listener with the share done, 0 to 1, of the work inside the block."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def report_progress(share: float) -> None:
    listener = _listener.get()
    if listener is not None:
        listener(share)


@contextmanager
def stage(start: float, end: float) -> Iterator[None]:
    """Count the progress inside the block as the part from `start` to `end` of the whole."""
    outer = _listener.get() or (lambda share: None)
    with on_progress(lambda share: outer(start + share * (end - start))):
        yield
    outer(end)


@contextmanager
def quiet() -> Iterator[None]:
    """Keep a side job's progress, and its log lines short of warnings, from the caller."""
    token = _is_quiet.set(True)
    try:
        with on_progress(lambda share: None):
            yield
    finally:
        _is_quiet.reset(token)
