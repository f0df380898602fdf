"""Runs the main tool on the mountain glacier through QGIS, and goes on to lakes and a survey."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import Any

from headless import start_qgis
from qgis.core import QgsProcessingFeedback


class Console(QgsProcessingFeedback):
    def pushInfo(self, text: str) -> None:
        if not text.startswith("Results"):
            print(" ", text)

    def pushWarning(self, text: str) -> None:
        print("  Warning:", text)


def run(tool: str, **parameters: Any) -> dict[str, str]:
    import processing

    print(f"bedsim:{tool}")
    paths = {
        name: str(value) if isinstance(value, Path) else value for name, value in parameters.items()
    }
    return dict(processing.run(f"bedsim:{tool}", paths, feedback=Console()))


def main(folder: Path) -> None:
    start_qgis()
    glacier = run("example", OUTPUT=folder / "example")
    report = folder / "report.html"
    beds = run(
        "glacierbed",
        INPUT=glacier["MOUNTAIN_RADAR"],
        FIELD="thickness",
        SURFACE=glacier["MOUNTAIN_SURFACE"],
        OUTLINES=glacier["MOUNTAIN_OUTLINE"],
        SEED=1,
        OUTPUT=folder / "beds.tif",
        OUTPUT_MEAN=folder / "thickness.tif",
        OUTPUT_REPORT=report,
    )["OUTPUT"]
    for tool in "lakes", "plansurvey":
        run(
            tool,
            ENSEMBLE=beds,
            OUTPUT=folder / f"{tool}.gpkg",
            OUTPUT_REPORT=folder / f"{tool}.html",
        )
    print(f"Beds:   {beds}\nReport: {report}, with lakes.html and plansurvey.html beside it")


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
