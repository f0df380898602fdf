"""Reads the surveyed glaciers: twenty with rasters, and a table of soundings on others."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np
from bedsim.core.glacier.mountain.expected import predictors
from bedsim.core.glacier.mountain.glaciers import GlacierModel
from bedsim.core.records.glacier import Site
from bedsim.core.records.grid import Grid
from bedsim.core.records.samples import Samples
from headless import SHARED_DATA
from osgeo import gdal, ogr

# With fewer cells of radar, a glacier's scores are those of a single spot.
_MIN_CELLS = 5


@dataclass(frozen=True)
class Glacier:
    """`splits` gives each radar cell's fold, for Blocks and for Halves."""

    name: str
    model: GlacierModel
    radar: Samples
    splits: dict[str, np.ndarray]

    @property
    def places(self) -> np.ndarray:
        """Those of the radar among the ice's cells."""
        cell = self.model.site.grid.cell_of(self.radar.x, self.radar.y)
        return np.searchsorted(self.model.cells, cell)


@dataclass(frozen=True)
class Soundings:
    """One glacier's thickness, the `predictors` of the expected one, and any consensus estimate."""

    name: str
    thickness: np.ndarray
    predictors: np.ndarray
    consensus: np.ndarray | None = None


@cache
def twenty_glaciers() -> list[Glacier]:
    return [load(folder) for folder in sorted((SHARED_DATA / "glaciers").glob("RGI*"))]


def as_soundings(glacier: Glacier) -> Soundings:
    model = glacier.model
    columns = np.empty((len(model.cells), model.shapes[0].predictors.shape[1]))
    for shape, places in zip(model.shapes, model.places):
        columns[places] = shape.predictors
    return Soundings(glacier.name, glacier.radar.values, columns[glacier.places])


@cache
def table_of_soundings() -> list[Soundings]:
    cells, glaciers = (
        np.genfromtxt(
            SHARED_DATA / "soundings" / name, None, delimiter=",", names=True, encoding="utf-8"
        )
        for name in ("cells.csv", "glaciers.csv")
    )
    table = []
    for glacier in glaciers:
        rows = cells[cells["glacier"] == glacier["glacier"]]
        height_range = glacier["highest"] - glacier["lowest"]
        relative = ((rows["surface"] - glacier["lowest"]) / height_range).clip(0, 1)
        columns = predictors(
            rows["slope"],
            rows["margin_distance"],
            height_range,
            relative,
            1e6 * glacier["area_km2"],
        )
        if len(rows) >= _MIN_CELLS:
            table.append(
                Soundings(glacier["glacier"], rows["thickness"], columns, rows["consensus"])
            )
    return table


@cache
def large_glaciers() -> list[Soundings]:
    """They are no fair sample, so they help to fit the prior, but test nothing."""
    path = SHARED_DATA / "soundings" / "large.csv"
    cells = np.genfromtxt(path, None, delimiter=",", names=True, encoding="utf-8")
    table = []
    for name in np.unique(cells["glacier"]):
        rows = cells[cells["glacier"] == name]
        columns = predictors(
            rows["slope"],
            rows["margin_distance"],
            rows["height_range"][0],
            rows["relative_height"].clip(0, 1),
            1e6 * rows["area_km2"][0],
        )
        table.append(Soundings(name, rows["thickness"], columns))
    return table


def read_site(surface: Path, outlines: Path) -> Site:
    """On the DEM's grid, with each feature as an outline."""
    dem = gdal.Open(str(surface))
    source = ogr.Open(str(outlines))
    west, width, _, north, _, height = dem.GetGeoTransform()
    grid = Grid(west, north, width, -height, dem.RasterYSize, dem.RasterXSize)
    layer = source.GetLayer()
    labels = gdal.Translate("", dem, format="MEM", outputType=gdal.GDT_Int32)
    labels.GetRasterBand(1).Fill(-1)
    for number, feature in enumerate([feature.GetFID() for feature in layer]):
        layer.SetAttributeFilter(f"FID = {feature}")
        gdal.RasterizeLayer(labels, [1], layer, burn_values=[number])
    return Site(grid, dem.ReadAsArray().astype(float), labels.ReadAsArray())


def load(folder: Path) -> Glacier:
    site = read_site(folder / "surface.tif", folder / "outline.geojson")
    parts = [gdal.Open(str(path)).ReadAsArray() for path in sorted(folder.glob("v[xy].tif"))]
    site, grid = replace(site, speed=np.hypot(*parts) if parts else None), site.grid
    table = np.genfromtxt(folder / "radar.csv", delimiter=",", names=True)
    cell = grid.cell_of(table["x"], table["y"])
    table = table[np.argsort(cell)][site.ice.take(np.sort(cell))]
    radar = Samples(table["x"], table["y"], table["thickness"])
    model = GlacierModel.of(site, np.ones(grid.shape, bool))
    return Glacier(folder.name, model, radar, {"Blocks": table["fold"], "Halves": table["half"]})


def south_glacier() -> tuple[Site, Samples]:
    """From its own files, with every point of radar."""
    folder = SHARED_DATA / "south_glacier"
    dem = folder / "dem_SouthGlacier.tif"
    crs = gdal.Open(str(dem)).GetProjection()
    points = gdal.VectorTranslate(
        "", str(folder / "IceThick_SouthGlacier.shp"), format="Memory", dstSRS=crs
    )
    rows = [(*point.geometry().GetPoint_2D(), point["thick"]) for point in points.GetLayer()]
    return read_site(dem, folder / "SouthGlacier.shp"), Samples(*np.transpose(rows))
