"""Runs tools as tasks, with pauses in which their threads expire. It needs a fresh process."""

import sys
import threading
import time
from pathlib import Path

from headless import start_qgis
from qgis.core import (
    QgsApplication,
    QgsCoordinateReferenceSystem,
    QgsProcessingUtils,
    QgsRasterLayer,
)
from qgis.PyQt.QtCore import QThreadPool


def in_a_thread(work):
    found = []
    thread = threading.Thread(target=lambda: found.append(work()))
    thread.start()
    thread.join()
    return found[0]


def pause():
    time.sleep(0.6)
    QgsApplication.processEvents()


def main(folder):
    from bedsim.core import Samples
    from osgeo import gdal
    from support import scattered
    from toolbox import grid_of, in_background, points

    manager = QgsApplication.taskManager()
    for pool in QThreadPool.globalInstance(), getattr(manager, "threadPool", QThreadPool)():
        pool.setExpiryTimeout(100)
    survey = scattered(40, 0.1)
    kept = []
    grids = []
    degrees = points(Samples(survey.x - 45, survey.y + 75, survey.values), "EPSG:4326")
    for turn in range(2):
        path = str(folder / f"{turn}.tif")
        in_background("kriging", {**degrees, "OUTPUT": path})
        (context,), (result,) = in_background(
            "crossvalidate", {**degrees, "TOOL": 0, "OUTPUT": "TEMPORARY_OUTPUT"}
        )
        errors = QgsProcessingUtils.mapLayerFromString(result["OUTPUT"], context)
        kept += [
            QgsRasterLayer(path).crs(),
            errors.crs(),
            QgsCoordinateReferenceSystem("EPSG:3413"),
        ]
        grids.append(grid_of(path))
        pause()
    assert grids[0] == grids[1]
    assert grids[0].north < -1e6
    assert all("3413" in in_a_thread(crs.toWkt) for crs in kept)

    # Someone else's task builds the CRS first, which spoils it for every later thread.
    built = threading.Event()
    used = threading.Event()
    other = threading.Thread(
        target=lambda: (QgsCoordinateReferenceSystem("EPSG:3031"), built.set(), used.wait())
    )
    other.start()
    built.wait()
    given = points(scattered(40), "EPSG:3031")
    given["INPUT"].crs().toWkt()
    used.set()
    other.join()
    pause()
    in_background("kriging", {**given, "OUTPUT": path})
    in_background("crossvalidate", {**given, "TOOL": 0, "OUTPUT": str(folder / "errors.shp")})
    assert "3031" in gdal.Open(path).GetProjection()
    assert "Antarctic" in (folder / "errors.prj").read_text()
    print("all held", flush=True)


if __name__ == "__main__":
    start_qgis()
    main(Path(sys.argv[1]))
