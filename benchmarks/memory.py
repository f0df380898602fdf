"""Sets each tool's estimate of its memory beside its peak: memory.py [TOOL ...].

The peak is the worker's, plus what QGIS grew by. The tools run on the example with fine cells.
"""

from __future__ import annotations

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from headless import start_qgis
from timing import peak_memory

_FEW = {"ITERATIONS": 200, "MESO_ITERATIONS": 200, "FINE_ITERATIONS": 200, "PRESET": 1}
# The cell size in metres, and settings that shorten the run but not its peak.
CASES: dict[str, tuple[float, dict[str, Any]]] = {
    **{
        name: (15, {})
        for name in (
            "gridpoints",
            "trend",
            "partition",
            "variogram",
            "fastflowmask",
            "massresidual",
        )
    },
    **{name: (20, {}) for name in ("kriging", "cokriging", "indicatorkriging")},
    **{name: (35, {"REALIZATIONS": 128}) for name in ("sgs", "cosimulation")},
    "crossvalidate": (40, {}),
    "glacierbed": (70, {"REALIZATIONS": 64, "FIELD_HOLDS": 2}),
    "glacierbed/outlines": (5, {"REALIZATIONS": 64}),
    "massconservingbed": (80, {"REALIZATIONS": 100}),
    **dict.fromkeys(("screenradar", "mesochain", "finechain", "mcmcensemble"), (80, _FEW)),
    **{f"{name}/automatic": (80, {**_FEW, "PRESET": 2}) for name in ("finechain", "mcmcensemble")},
    **{
        name: (50, {"REALIZATIONS": 2, "SCAN_FRACTION": 0.001})
        for name in ("directsampling", "nonstationarymps", "ranktrainingimages")
    },
    "comparemethods": (15, {"ZONE_COUNT": 2, "REALIZATIONS": 2}),
    **{
        name: (0, {})
        for name in (
            "ensemblestatistics",
            "icevolume",
            "waterrouting",
            "scoreensemble",
            "exportensemble",
        )
    },
}


def measure(case: str, folder: Path) -> None:
    start_qgis()
    import processing
    from bedsim.processing_algorithms.worker.client import stop_workers
    from qgis.core import QgsApplication, QgsProcessingFeedback

    name = case.partition("/")[0]
    size, settings = CASES[case]
    example = processing.run("bedsim:example", {"OUTPUT": str(folder / case.replace("/", "-"))})
    parameters = {key: example[key] for key in ("SURFACE", "VX", "VY", "SMB", "BED")}
    parameters.update(
        INPUT=example["RADAR"], FIELD="bed", EXTENT=example["BED"], CELL_SIZE=size, SEED=0
    )
    parameters.update(SECONDARY=example["SURFACE"], REFERENCE=example["BED"], THRESHOLD=0.0)
    parameters.update(TRAINING_IMAGE=example["TERRAIN"], TRAINING_IMAGES=[example["TERRAIN"]])
    parameters["ENSEMBLE"] = None if size else str(folder / "beds.tif")
    if name == "glacierbed":
        parameters.update(TRAINING_IMAGE=None)
    if case == "glacierbed/outlines":
        parameters = {
            key: example[f"MOUNTAIN_{example_key}"]
            for key, example_key in (
                ("INPUT", "RADAR"),
                ("SURFACE", "SURFACE"),
                ("OUTLINES", "OUTLINE"),
            )
        }
        parameters.update(FIELD="thickness", CELL_SIZE=size)
    if case.endswith("/automatic"):
        parameters["BED"] = None
    if name == "comparemethods":
        parameters["INPUT_RASTER"] = example["BED"]
    if name in ("sgs", "kriging"):
        parameters["VX"] = parameters["VY"] = None
    tool = QgsApplication.processingRegistry().algorithmById(f"bedsim:{name}")
    wanted = (
        definition
        for definition in tool.destinationParameterDefinitions()
        if definition.createByDefault()
    )
    parameters.update({definition.name(): "TEMPORARY_OUTPUT" for definition in wanted})
    stop_workers()
    before = peak_memory(os.getpid())
    log = QgsProcessingFeedback()
    processing.run(tool, {**parameters, **settings}, feedback=log)
    match = re.search(r"Grid: (\d+) × (\d+).*?about ([\d.]+) GB", log.textLog(), re.DOTALL)
    cells, estimate = (int(match[1]) * int(match[2]), float(match[3])) if match else (0, 0.0)
    peak = (peak_memory(os.getpid()) - before) * 2**20 / 1e9
    print(f"| `{case}` | {cells:,} | {estimate:.2f} | {peak:.2f} |")


def make_ensemble(folder: Path) -> None:
    start_qgis()
    import processing

    example = processing.run("bedsim:example", {"OUTPUT": str(folder / "example")})
    parameters = {
        "INPUT": example["RADAR"],
        "FIELD": "bed",
        "EXTENT": example["BED"],
        "CELL_SIZE": 17,
    }
    processing.run(
        "bedsim:sgs",
        {**parameters, "NEIGHBOURS": 8, "REALIZATIONS": 6, "OUTPUT": str(folder / "beds.tif")},
    )


def main(cases: list[str]) -> None:
    print("| tool | cells | estimate, GB | peak, GB |\n|---|---|---|---|", flush=True)
    with tempfile.TemporaryDirectory() as folder:
        for case in ["beds"] * any(not CASES[case][0] for case in cases) + cases:
            subprocess.run([sys.executable, __file__, "--one", case, folder], check=False)


if __name__ == "__main__":
    if sys.argv[1:2] != ["--one"]:
        main(sys.argv[1:] or list(CASES))
    elif sys.argv[2] == "beds":
        make_ensemble(Path(sys.argv[3]))
    else:
        measure(sys.argv[2], Path(sys.argv[3]))
