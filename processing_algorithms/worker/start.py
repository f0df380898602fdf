"""The script that the worker runs. It loads the plugin folder as `bedsim`, whatever its name.

Its first argument is the private library folder. With more, it only checks those libraries.
"""

import os
import sys
from importlib import import_module, util
from pathlib import Path


def main(private: str, *libraries: str) -> None:
    # The pipes move aside before any library loads, so that nothing can print into them, and so
    # that no DLL's start-up waits on a standard input that is being read.
    requests, replies = os.fdopen(os.dup(0), "rb", buffering=0), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    here = Path(__file__).resolve().parent
    sys.path[:] = [entry for entry in sys.path if Path(entry).resolve() != here]
    if os.path.isdir(private):
        _use_only(private)
    if libraries:
        replies.write(" ".join(name for name in libraries if not _loads(name)).encode())
        replies.close()
        return
    spec = util.spec_from_file_location("bedsim", here.parents[1] / "__init__.py")
    if spec is None or spec.loader is None:
        sys.exit("The plugin's folder is incomplete. Install BedSim again.")
    sys.modules["bedsim"] = package = util.module_from_spec(spec)
    spec.loader.exec_module(package)
    if not _loads("numpy"):
        sys.exit("It lacks numpy. Choose Plugins > BedSim > Install libraries.")
    import_module("bedsim.processing_algorithms.worker.server").serve(requests, replies)


def _use_only(folder: str) -> None:
    """Hide QGIS's packages. Built for another numpy, they break libraries that merely try them."""
    homes = {"site-packages", "dist-packages"}
    sys.path[:] = [folder, *(entry for entry in sys.path if not homes & set(Path(entry).parts))]
    sys.modules.pop("mpl_toolkits", None)  # Older matplotlibs plant this at start-up.


def _loads(name: str) -> bool:
    try:
        import_module(name)
    except Exception:
        return False
    return True


if __name__ == "__main__":
    main(*sys.argv[1:])
