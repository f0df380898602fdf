"""Runs example → variogram → SGS through QGIS, and draws the result."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import Any

import numpy as np
from headless import start_qgis
from matplotlib.colors import LightSource, LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure
from osgeo import gdal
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
    return dict(processing.run(f"bedsim:{tool}", parameters, feedback=Console()))


def draw(truth: np.ndarray, beds: np.ndarray, picture: Path) -> None:
    from bedsim.processing_algorithms.layers.styles import RAMPS

    terrain, spread = (
        LinearSegmentedColormap.from_list(n, RAMPS[n]) for n in ("terrain", "spread")
    )
    truth = np.where(np.isnan(beds[0]), np.nan, truth)
    scale = Normalize(np.nanmin(truth), np.nanmax(truth))
    figure = Figure(figsize=(10, 6.2), constrained_layout=True)
    panels: Any = figure.subplots(2, 2).ravel()
    titles = ("True bed", "Realization 1", "Realization 2")
    for axes, title, bed in zip(panels, titles, (truth, beds[0], beds[1])):
        image = axes.imshow(bed, cmap=terrain, norm=scale)
        shade = LightSource().hillshade(np.nan_to_num(bed, nan=1000), vert_exag=0.02)
        axes.imshow(np.where(np.isnan(bed), np.nan, shade), cmap="gray", alpha=0.3)
        axes.set_title(title)
    figure.colorbar(image, ax=panels[1], label="elevation (m)", shrink=0.8)
    image = panels[3].imshow(beds.std(axis=0), cmap=spread)
    panels[3].set_title(f"Standard deviation of {len(beds)} realizations")
    figure.colorbar(image, ax=panels[3], label="standard deviation (m)", shrink=0.8)
    for axes in panels:
        axes.set_axis_off()
    figure.savefig(picture, dpi=100)


def main(folder: Path) -> None:
    start_qgis()
    glacier = run("example", OUTPUT=str(folder / "example"))
    radar = {"INPUT": glacier["RADAR"], "FIELD": "bed", "EXTENT": glacier["BED"], "CELL_SIZE": 200}
    report, picture = folder / "variogram.html", folder / "beds.png"
    fitted = run(
        "variogram", **radar, OUTPUT=str(folder / "variogram.json"), OUTPUT_REPORT=str(report)
    )
    ensemble = run(
        "sgs",
        **radar,
        MASK=glacier["OUTLINE"],
        VARIOGRAM=fitted["OUTPUT"],
        REALIZATIONS=50,
        SEED=1,
        OUTPUT=str(folder / "beds.tif"),
    )["OUTPUT"]
    draw(gdal.Open(glacier["BED"]).ReadAsArray(), gdal.Open(ensemble).ReadAsArray(), picture)
    print(f"Ensemble: {ensemble}\nPicture:  {picture}\nReport:   {report}")


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
