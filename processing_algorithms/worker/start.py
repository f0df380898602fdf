"""The script that the worker runs. It loads the plugin folder as `bedsim`, whatever its name."""

import os
import sys
from importlib import import_module, util
from pathlib import Path


def main() -> None:
    # The pipes move aside before any library loads, so that nothing can print into them, and so
    # that no DLL's start-up waits on a standard input that is being read.
    requests, replies = os.fdopen(os.dup(0), "rb", buffering=0), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    here = Path(__file__).resolve().parent
    sys.path[:] = [entry for entry in sys.path if Path(entry).resolve() != here]
    spec = util.spec_from_file_location("bedsim", here.parents[1] / "__init__.py")
    if spec is None or spec.loader is None:
        sys.exit("The plugin's folder is incomplete. Install BedSim again.")
    sys.modules["bedsim"] = package = util.module_from_spec(spec)
    spec.loader.exec_module(package)
    import_module("bedsim.processing_algorithms.worker.server").serve(requests, replies)


if __name__ == "__main__":
    main()
