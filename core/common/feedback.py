"""How the core talks to its caller: errors, log lines and progress."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from .wording import with_singulars

log = logging.getLogger("bedsim")
# The level of the sentences for a methods paragraph. It is below INFO, so they stay out of the log.
METHOD = logging.INFO - 1

_listener: ContextVar[Callable[[float], None] | None] = ContextVar("progress", default=None)
_is_quiet = ContextVar("quiet", default=False)
_lines: ContextVar[list[tuple[int, str]] | None] = ContextVar("lines", default=None)


def _is_heard(record: logging.LogRecord) -> bool:
    wanted = record.levelno >= logging.WARNING or not _is_quiet.get()
    lines = _lines.get()
    if wanted and lines is not None:
        lines.append((record.levelno, record.getMessage()))
    return wanted and lines is None


def _correct_singulars(record: logging.LogRecord) -> bool:
    record.msg = with_singulars(str(record.msg))
    return True


log.addFilter(_correct_singulars)
log.addFilter(_is_heard)


def record_method(sentence: str) -> None:
    """State a choice that was made, as the methods section of a paper would."""
    log.log(METHOD, sentence)


def kind_of(record: logging.LogRecord) -> str:
    """One of "warning", "info" and "method"."""
    if record.levelno >= logging.WARNING:
        return "warning"
    return "method" if record.levelno == METHOD else "info"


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


@contextmanager
def collected() -> Iterator[list[tuple[int, str]]]:
    """Keep the block's log lines in a list, with their levels, to be passed on from elsewhere."""
    lines: list[tuple[int, str]] = []
    token = _lines.set(lines)
    try:
        yield lines
    finally:
        _lines.reset(token)
