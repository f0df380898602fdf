"""Takes polygons onto the grid, and cells back into polygons."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from osgeo import gdal, ogr
from qgis.core import (
    QgsFeature,
    QgsGeometry,
    QgsPoint,
    QgsRectangle,
)

from ...core.common.feedback import require
from ...core.records.grid import Extent, Grid
from ..run import Run
from .crs import Crs
from .gdal_calls import checked, quietly
from .projection import project_shape, transformer
from .rasters import geotransform, memory_raster


def read_polygons(run: Run, name: str, crs: Crs) -> list[QgsFeature]:
    features = read_shapes(run, name, crs)
    require(
        all(feature.geometry().constGet().dimension() == 2 for feature in features),
        f"'{run.tool.parameterDefinition(name).description()}' takes polygons. Choose such a "
        "layer.",
    )
    return features


def read_shapes(run: Run, name: str, crs: Crs) -> list[QgsFeature]:
    """The features of a parameter's layer that have a geometry, with it in the CRS."""
    source = run.inputs.vector(name)
    transform = transformer(run, source.crs, crs)
    features = [f for f in source.features.getFeatures(source.request) if f.hasGeometry()]
    require(
        features, f"The layer '{source.name}' has no features. Check the layer and its selection."
    )
    for feature in features if transform else ():
        shape = project_shape(feature.geometry(), transform)
        require(shape is not None, f"'{source.name}' cannot be put in {crs}. Check its CRS.")
        feature.setGeometry(shape)
    return features


def extent_of(features: Sequence[QgsFeature]) -> Extent:
    box = QgsRectangle(features[0].geometry().boundingBox())
    for feature in features:
        box.combineExtentWith(feature.geometry().boundingBox())
    return corners(box)


def corners(box: QgsRectangle) -> Extent:
    return box.xMinimum(), box.yMinimum(), box.xMaximum(), box.yMaximum()


def contains(features: Sequence[QgsFeature], x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Whether each point lies in any of the polygons."""
    inside = np.zeros(len(x), bool)
    for feature in features:
        shape = feature.geometry()
        engine = QgsGeometry.createGeometryEngine(shape.constGet())
        engine.prepareGeometry()
        west, south, east, north = corners(shape.boundingBox())
        for k in np.flatnonzero((x >= west) & (x <= east) & (y >= south) & (y <= north) & ~inside):
            inside[k] = engine.intersects(QgsPoint(float(x[k]), float(y[k])))
    return inside


def rasterize(features: Sequence[QgsFeature], grid: Grid) -> np.ndarray:
    """The position in `features` of the last polygon that holds each cell's centre, or -1."""
    _store, layer = _numbered_layer()
    box = QgsRectangle(*grid.extent)
    for number, feature in enumerate(features):
        if not box.intersects(feature.geometry().boundingBox()):
            continue
        row = ogr.Feature(layer.GetLayerDefn())
        shape = ogr.CreateGeometryFromWkb(bytes(feature.geometry().asWkb()))
        row.SetGeometry(shape.GetLinearGeometry())
        row.SetField(0, number)
        layer.CreateFeature(row)
    target = memory_raster(np.full(grid.shape, -1.0), geotransform(grid))
    # GDAL would warn that neither has a CRS.
    with quietly():
        checked("rasterize", gdal.RasterizeLayer, target, [1], layer, options=["ATTRIBUTE=number"])
    return np.asarray(target.ReadAsArray(), np.int32)


def polygonize(labels: np.ndarray, grid: Grid) -> dict[int, QgsGeometry]:
    """A multipolygon around the cells of each label that is not negative."""
    _store, layer = _numbered_layer()
    source = memory_raster(labels, geotransform(grid))
    checked("outline the zones", gdal.Polygonize, source.GetRasterBand(1), None, layer, 0)
    pieces: dict[int, list[QgsGeometry]] = {}
    for row in layer:
        piece = QgsGeometry()
        piece.fromWkb(bytes(row.GetGeometryRef().ExportToWkb()))
        pieces.setdefault(row.GetField(0), []).append(piece)
    return {n: QgsGeometry.collectGeometry(pieces[n]).makeValid() for n in sorted(pieces) if n >= 0}


def _numbered_layer() -> tuple[Any, Any]:
    """A layer in memory with one integer field, and its store, which must outlive it."""
    driver = gdal.GetDriverByName("MEM" if int(gdal.VersionInfo()) >= 3110000 else "Memory")
    store = driver.Create("", 0, 0, 0, gdal.GDT_Unknown)
    layer = store.CreateLayer("polygons")
    layer.CreateField(ogr.FieldDefn("number", ogr.OFTInteger))
    return store, layer
