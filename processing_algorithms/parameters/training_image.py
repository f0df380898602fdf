"""The training image of direct sampling, with the data and the area that go with it."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from qgis.core import QgsProcessingParameterFile

from ...core.common.feedback import InputError, require
from ...core.records.grid import Grid
from ...core.records.samples import Samples
from ...core.records.sampling import looks_categorical
from ..layers.crs import Crs
from ..layers.polygons import rasterize, read_polygons
from ..layers.projection import working_crs
from ..layers.rasters import Raster
from ..run import Run
from ..tool import Tool
from ..translation import tr
from ..worker import remote
from . import declare
from .area import Area, area_of, on_area, open_raster, open_rasters, read_area
from .survey import Survey, read_whole_survey

_GSLIB = (".gslib", ".sgems", ".gsl", ".dat", ".out")
# The source raster numbers the image's cells in Float32.
_MAX_CELLS = 2**24


@dataclass(frozen=True)
class Training:
    """The image has cells of the area's size. `place` is where it lies, if that is known."""

    image: np.ndarray
    place: Area | None
    samples: Samples
    area: Area


def add_training_image(tool: Tool) -> None:
    """Declare the training image, as a raster or as GSLIB text, and its mask."""
    tool.add(declare.raster("TRAINING_IMAGE", "Training image"))
    text = tr("GSLIB grids") + f" ({' '.join('*' + ending for ending in _GSLIB)} *.txt)"
    tool.add(
        QgsProcessingParameterFile(
            "TRAINING_FILE", tr("Training image as GSLIB text"), optional=True, fileFilter=text
        ),
        declare.features("TRAINING_MASK", "Train only inside these polygons", declare.POLYGONS),
        advanced=True,
    )


def gslib_as_file(parameters: dict[str, Any]) -> dict[str, Any]:
    """QGIS cannot open GSLIB text as a layer, but a script may well give it as the image."""
    image = parameters.get("TRAINING_IMAGE")
    if isinstance(image, str) and Path(image).suffix.lower() in _GSLIB:
        return {**parameters, "TRAINING_IMAGE": None, "TRAINING_FILE": image}
    return parameters


def read_training(run: Run, categorical: bool | None) -> Training:
    """The training image, with the measurements and the area to simulate.

    With no image, the surface or the input raster outside the mask is the image.
    """
    raster = open_raster(run, "TRAINING_IMAGE")
    text = (
        run.call(remote.read_gslib, run.file("TRAINING_FILE"))
        if run.given("TRAINING_FILE")
        else None
    )
    require(
        raster is None or text is None,
        "There are two training images. Give the raster or the text file.",
    )
    source = raster
    if raster is None and text is None:
        source = open_raster(run, "SURFACE") or open_raster(run, "INPUT_RASTER")
    if source is None and text is None:
        raise InputError("There is no training image. Choose one, or a DEM as the surface.")
    survey = _survey(run, source, text)
    samples = survey.samples
    area = survey.area
    require(
        not run.given("TRAINING_MASK") or (source is not None and source.georeferenced),
        "The training image has no place, so polygons cannot mask it. Leave them out.",
    )
    if source is None:
        return Training(np.asarray(text), None, samples, area)
    image, place = image_like(run, source, area, categorical)
    if place is None:
        return Training(image, None, samples, area)
    if source.stored.given.source in survey.surfaces:
        require(
            area.mask is not None,
            "With no mask, all of the surface is ice and none is terrain to learn from. Give the "
            "outline as the mask, or a training image.",
        )
        run.info("The raster outside the mask is the training image.")
        image[rasterize(read_polygons(run, "MASK", place.crs), place.grid) >= 0] = np.nan
    if run.given("TRAINING_MASK"):
        image[rasterize(read_polygons(run, "TRAINING_MASK", place.crs), place.grid) < 0] = np.nan
    return Training(image, place, samples, area)


def image_like(
    run: Run, source: Raster, area: Area, categorical: bool | None = None
) -> tuple[np.ndarray, Area | None]:
    """The whole image with cells of the area's size, and its place if it has one."""
    if not source.georeferenced:
        run.info("The training image has no georeferencing, and is taken cell for cell.")
        return source.whole(), None
    place = _place(run, source, area)
    image = source.on_grid(run, place.grid, place.crs, nearest=True)
    if not (looks_categorical(image) if categorical is None else categorical):
        image = source.on_grid(run, place.grid, place.crs)
    return image, place


def read_auxiliaries(run: Run, training: Training) -> list[tuple[np.ndarray, np.ndarray]]:
    """Pairs of a raster over the image and one over the area."""
    over_area, over_image = (
        open_rasters(run, name) for name in ("AUXILIARY", "TRAINING_AUXILIARY")
    )
    require(
        len(over_image) == len(over_area) or not over_image,
        "Each auxiliary raster needs its partner over the training image. Give as many of each.",
    )
    return [
        (
            image.whole()
            if training.place is None
            else image.on_grid(run, training.place.grid, training.place.crs),
            on_area(run, area, training.area),
        )
        for image, area in zip(over_image or over_area, over_area)
    ]


def _survey(run: Run, source: Raster | None, text: np.ndarray | None) -> Survey:
    """The measurements and their area. With none, the area is that of the training image."""
    placed = source if source is not None and source.georeferenced else None
    if run.given("INPUT") or run.given("INPUT_RASTER") or run.given("SURFACE"):
        return read_whole_survey(run, cells_of=placed)
    run.info("There are no measurements, so the simulation is unconditional.")
    nothing = Samples(*np.zeros((3, 0)))
    if placed is not None:
        return Survey(nothing, area_of(run, placed))
    rows, columns = np.asarray(text if source is None else source.whole()).shape
    cell = run.length("CELL_SIZE") or 1.0
    extent = run.inputs.extent("EXTENT")
    crs = run.inputs.crs("TARGET_CRS") or (extent.crs if extent else Crs())
    if crs.in_degrees and extent is not None:
        crs = working_crs(run, crs, np.array(extent.corners[::2]), np.array(extent.corners[1::2]))
    corners = Samples(np.array([0, columns * cell]), np.array([0, -rows * cell]), np.zeros(2))
    return Survey(nothing, read_area(run, crs, None, corners, cell))


def _place(run: Run, source: Raster, area: Area) -> Area:
    """A grid over the whole image, with the area's cells. A projected image keeps its own CRS."""
    crs = area.crs if source.crs.in_degrees else source.crs
    extent, width, height = source.footprint(run, crs)
    grid = Grid.covering(extent, area.grid.cell_width, area.grid.cell_height)
    require(
        grid.size <= _MAX_CELLS,
        f"The training image would have {grid.size:,} cells, and the maximum is {_MAX_CELLS:,}. "
        "Clip it, or use larger cells.",
    )
    if not np.allclose((width, height), (grid.cell_width, grid.cell_height), rtol=1e-6):
        run.info(
            f"The training image is resampled from cells of {width:g} to {grid.cell_width:g} "
            f"{run.unit}."
        )
    return Area(grid, crs)
