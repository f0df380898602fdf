"""The decorators that compile kernels, and where compiled code is kept."""

from __future__ import annotations

import os
import sys
import tempfile
from collections.abc import Callable
from contextvars import Context
from functools import wraps
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import event

from ..common.feedback import log
from .source import source_digest

# Kernels allocate nothing, so they can do without reference counting (_nrt), whose atomic
# updates of shared arrays would make threads wait for each other.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}

# numpy's flags for C order, Fortran order, aligned and writeable.
_LAYOUT_AND_ACCESS = 0x503


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls. The caller passes in all the arrays it needs."""
    previous = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = _CACHE
    try:
        compiled = numba.njit(cache=True, **_OPTIONS)(function)
    finally:
        numba.config.CACHE_DIR = previous
    entries: dict[object, Callable[..., Any]] = {}

    # numba's own dispatch takes a millisecond over long tuples, during which it holds the GIL.
    @wraps(function)
    def call(*args: Any) -> Any:
        kinds = _kind(args)
        if kinds not in entries:
            entries[kinds] = compiled.compile(tuple(map(numba.typeof, args)))
        return entries[kinds](*args)

    return call if "tuple" in function.__annotations__.values() else compiled


def helper(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call."""
    return numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function)


def _kind(value: Any) -> object:
    """All that numba's type of a value depends on."""
    if isinstance(value, np.ndarray):
        return value.dtype, value.ndim, value.flags.num & _LAYOUT_AND_ACCESS
    return (type(value), *map(_kind, value)) if isinstance(value, tuple) else type(value)


def _cache_folder() -> str:
    """A writable folder for compiled kernels, named after a digest of the core's source.

    numba notices changes only in a kernel's own file, and not in the helpers that it calls.
    """
    name = Path("bedsim", f"{source_digest()}-{numba.__version__}")
    default = "~/Library/Caches" if sys.platform == "darwin" else "~/.cache"
    variables = ("NUMBA_CACHE_DIR", "LOCALAPPDATA", "XDG_CACHE_HOME")
    base = next(filter(None, map(os.environ.get, variables)), os.path.expanduser(default))
    try:
        (base / name).mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=base / name).close()
    except OSError:
        log.warning(
            f"{base} cannot be written, so compiled code is not kept between runs. "
            "Set NUMBA_CACHE_DIR to a folder of yours."
        )
        return tempfile.mkdtemp(prefix="bedsim-")
    return str(base / name)


class _CompileNotice(event.Listener):
    """Explains the pause, once, when a kernel is not in the cache."""

    said = False

    def on_start(self, started: Any) -> None:
        module = started.data["dispatcher"].py_func.__module__
        if not self.said and module.startswith(__name__.rsplit(".", 2)[0]):
            self.said = True
            # In a context of its own, since side jobs are quiet and they too have to wait.
            Context().run(
                log.info, "Compiling for this computer. It takes some seconds, on first use only."
            )

    def on_end(self, ended: Any) -> None:
        pass


_CACHE = _cache_folder()
event.register("numba:compile", _CompileNotice())
