"""The script that the worker runs. It loads the plugin folder as `bedsim`, whatever its name.

Its first argument is the private library folder. With more, it only checks those libraries. Any
Python 3 must get far enough in it to say that it is too old.
"""

import json
import os
import re
import sys
from contextlib import suppress
from importlib import import_module, util
from pathlib import Path
from typing import IO

MIN_PYTHON = (3, 9)
# Each module's package, and its oldest version that works.
LIBRARIES = {
    "numpy": ("numpy", "1.24"),
    "numba": ("numba", "0.56"),
    "scipy": ("scipy", "1.9"),
    "sklearn": ("scikit-learn", "1.1"),
    "matplotlib": ("matplotlib", "3.5"),
    "distributed": ("distributed", "2024.1"),
}


def main(private: str, *libraries: str) -> None:
    """Serve calls, with the libraries in any `private` folder.

    If `libraries` are named, only report which of them cannot be used, and end.
    """
    # The pipes move aside before any library loads, so that nothing can print into them, and so
    # that no DLL's start-up waits on a standard input that is being read.
    requests = os.fdopen(os.dup(0), "rb", buffering=0)
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    if sys.platform == "linux":
        _widen(requests, replies)
    if sys.version_info[:2] < MIN_PYTHON:
        sys.exit(f"It is Python {sys.version.split()[0]}, and BedSim needs 3.9 or later.")
    here = Path(__file__).resolve().parent
    sys.path[:] = [entry for entry in sys.path if Path(entry).resolve() != here]
    if os.path.isdir(private):
        _use_only(private)
    if libraries:
        problems = {name: problem_with(name) for name in libraries}
        if not any(problems.values()):
            problems["numba"] = _problem_with_compiling()
        replies.write(json.dumps({name: text for name, text in problems.items() if text}).encode())
        replies.close()
        return
    spec = util.spec_from_file_location("bedsim", here.parents[1] / "__init__.py")
    if spec is None or spec.loader is None:
        sys.exit("The plugin's folder is incomplete. Install BedSim again.")
    sys.modules["bedsim"] = package = util.module_from_spec(spec)
    spec.loader.exec_module(package)
    problem = problem_with("numpy")
    if problem:
        sys.exit(f"numpy: {problem}\nChoose Plugins > BedSim > Install libraries.")
    import_module("bedsim.processing_algorithms.worker.server").serve(requests, replies)


def problem_with(name: str) -> str:
    """Why a library cannot be used, or nothing."""
    try:
        version = import_module(name).__version__
    except Exception as error:
        # numpy wraps the system's own reason in a page of advice.
        cause = error.__cause__ or error.__context__ or error
        return f"{type(cause).__name__}: {str(cause).strip()[-600:]}"
    if is_too_old(name, version):
        return f"Version {version} is too old, as {LIBRARIES[name][1]} is needed."
    return ""


def is_too_old(name: str, version: str) -> bool:
    installed, least = (re.findall(r"\d+", text)[:2] for text in (version, LIBRARIES[name][1]))
    return list(map(int, installed)) < list(map(int, least))


def _problem_with_compiling() -> str:
    """A signed program may load numba and still not be allowed to run what that compiles."""
    try:
        kernel = import_module("numba").njit(lambda x: 6 * x)
        return "" if kernel(7) == 42 and kernel.signatures else "It does not compile."
    except Exception as error:
        return f"It cannot run compiled code. {type(error).__name__}: {str(error)[-600:]}"


def _widen(*pipes: IO[bytes]) -> None:
    """Through a pipe of 1 MB, and not 64 kB, rasters pass with far fewer switches of process."""
    fcntl = import_module("fcntl")
    for pipe in pipes:
        with suppress(OSError):
            fcntl.fcntl(pipe, getattr(fcntl, "F_SETPIPE_SZ", 1031), 2**20)


def _use_only(folder: str) -> None:
    """Hide QGIS's packages. Built for another numpy, they break libraries that merely try them."""
    homes = {"site-packages", "dist-packages"}
    sys.path[:] = [folder, *(entry for entry in sys.path if not homes & set(Path(entry).parts))]
    sys.modules.pop("mpl_toolkits", None)  # Older matplotlibs plant this at start-up.


if __name__ == "__main__":
    main(*sys.argv[1:])
