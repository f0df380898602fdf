"""Runs tools through real QGIS, and makes and reads their layers."""

import os
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from bedsim.core import Grid, write_variogram
from osgeo import gdal, osr
from qgis.core import (
    QgsApplication,
    QgsFeature,
    QgsGeometry,
    QgsProcessingAlgRunnerTask,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProject,
    QgsSettings,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QEventLoop

UTM = "EPSG:32632"


class Log(QgsProcessingFeedback):
    def __init__(self):
        super().__init__()
        self.text = ""
        self.warnings = ""
        self.percentages = []
        self.progressChanged.connect(self.percentages.append)

    def pushInfo(self, text):
        self.text += text + "\n"

    def pushWarning(self, text):
        self.warnings += text + "\n"

    def reportError(self, text, fatal=False):
        self.text += text + "\n"


def tools():
    """The provider's own algorithms, without the models that are made of them."""
    algorithms = QgsApplication.processingRegistry().providerById("bedsim").algorithms()
    return [tool for tool in algorithms if tool.group() != "Workflows"]


def run(tool, log=None, **parameters):
    import processing

    parameters = {"OUTPUT": "TEMPORARY_OUTPUT", **parameters}
    return processing.run(f"bedsim:{tool}", parameters, feedback=log or Log())


def in_background(tool, *runs):
    """Start each set of parameters as a task, as dialogs do. Returns their contexts and results."""
    algorithm = QgsApplication.processingRegistry().createAlgorithmById(f"bedsim:{tool}")
    contexts = [QgsProcessingContext() for _ in runs]
    logs = []
    results = []
    loop = QEventLoop()

    def finished(succeeded, result):
        results.append(succeeded and result)
        if len(results) == len(runs):
            loop.quit()

    for context, parameters in zip(contexts, runs):
        context.setProject(QgsProject.instance())
        logs.append(Log())
        task = QgsProcessingAlgRunnerTask(algorithm, parameters, context, logs[-1])
        task.executed.connect(finished)
        QgsApplication.taskManager().addTask(task)
    loop.exec()
    assert all(results), [log.text for log in logs]
    return contexts, results


def read(path):
    return gdal.Open(str(path)).ReadAsArray()


def grid_of(path):
    dataset = gdal.Open(str(path))
    west, width, _, north, _, height = dataset.GetGeoTransform()
    return Grid(west, north, width, -height, dataset.RasterYSize, dataset.RasterXSize)


def extent(grid, crs=UTM):
    west, south, east, north = grid.extent
    return f"{west},{east},{south},{north} [{crs}]"


def memory_layer(address, rows):
    """Rows are a geometry as WKT, or None, and then the attributes."""
    layer = QgsVectorLayer(address, "memory layer", "memory")
    features = []
    for shape, *attributes in rows:
        features.append(QgsFeature(layer.fields()))
        features[-1].setGeometry(QgsGeometry.fromWkt(shape) if shape else QgsGeometry())
        features[-1].setAttributes(attributes)
    assert layer.dataProvider().addFeatures(features)[0]
    layer.updateExtents()
    return layer


def points(samples, crs=UTM):
    """The `INPUT` and `FIELD` for samples. The field `error` holds their errors."""
    columns = (c.tolist() for c in (samples.x, samples.y, samples.values, samples.error))
    rows = [(f"Point({x!r} {y!r})", *rest) for x, y, *rest in zip(*columns)]
    layer = memory_layer(f"Point?crs={crs}&field=z:double&field=error:double", rows)
    return {"INPUT": layer, "FIELD": "z"}


def box(west, south, east, north):
    return f"Polygon(({west} {south},{east} {south},{east} {north},{west} {north},{west} {south}))"


def raster(path, values, grid, crs=UTM, south_up=False):
    dataset = gdal.GetDriverByName("GTiff").Create(
        str(path), *values.shape[::-1], 1, gdal.GDT_Float64
    )
    top, step = (grid.extent[1], grid.cell_height) if south_up else (grid.north, -grid.cell_height)
    dataset.SetGeoTransform((grid.west, grid.cell_width, 0, top, 0, step))
    if crs:
        reference = osr.SpatialReference()
        reference.SetFromUserInput(crs)
        dataset.SetProjection(reference.ExportToWkt())
    dataset.GetRasterBand(1).SetNoDataValue(-9999)
    dataset.GetRasterBand(1).WriteArray(np.nan_to_num(values, nan=-9999)[:: -1 if south_up else 1])
    return str(path)


def variogram_file(folder, variogram, name="variogram.json"):
    write_variogram(variogram, folder / name)
    return str(folder / name)


@contextmanager
def configured(name, value):
    """One of the provider's settings, for the length of a block."""
    QgsSettings().setValue(f"Processing/Configuration/{name}", value)
    try:
        yield
    finally:
        QgsSettings().remove(f"Processing/Configuration/{name}")


def workers(parent=None):
    """The ids of the live worker processes that a process has started."""
    found = []
    for folder in Path("/proc").glob("[0-9]*"):
        try:
            state, owner = (folder / "stat").read_text().rpartition(")")[2].split()[:2]
            is_worker = b"start.py" in (folder / "cmdline").read_bytes()
        except OSError:
            continue
        if is_worker and int(owner) == (parent or os.getpid()) and state != "Z":
            found.append(int(folder.name))
    return found


def at_progress(percent, action):
    log = Log()
    log.progressChanged.connect(lambda now: action(log) if now > percent else None)
    return log


def moved(x, y, source, target):
    references = [osr.SpatialReference(), osr.SpatialReference()]
    for reference, name in zip(references, (source, target)):
        reference.SetFromUserInput(name)
        reference.SetAxisMappingStrategy(osr.OAMS_TRADITIONAL_GIS_ORDER)
    return np.array(osr.CoordinateTransformation(*references).TransformPoints(np.c_[x, y])).T[:2]
