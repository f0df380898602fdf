"""The decorators that compile kernels, and where compiled code is kept."""

from __future__ import annotations

import os
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import event

from ..feedback import log
from .source import source_digest

# Kernels allocate nothing, so they can do without reference counting (_nrt), whose atomic
# updates of shared arrays would make threads wait for each other.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls. The caller passes in all the arrays it needs."""
    previous = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = _CACHE
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    finally:
        numba.config.CACHE_DIR = previous


def helper(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call."""
    return numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function)


def _cache_folder() -> str:
    """A writable folder named after the core's source. numba watches only a kernel's own file."""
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
            log.info("Compiling for this computer. It takes some seconds, on first use only.")

    def on_end(self, ended: Any) -> None:
        pass


_CACHE = _cache_folder()
event.register("numba:compile", _CompileNotice())
