"""A library of training images, and its ranking."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...core.common.feedback import require
from ...core.records.library import Library, Ranking
from ...core.records.samples import Samples
from ..inputs import RasterInput
from ..layers.crs import Crs
from ..layers.rasters import Raster
from ..run import Run
from ..settings import own_folder
from ..tool import Tool
from ..worker import remote
from . import declare
from .area import Area, open_rasters

_ENDINGS = (".tif", ".tiff", ".asc", ".img", ".vrt", ".nc")
_MAX_IMAGES = 1000
_MAX_GAPS = 0.3


@dataclass(frozen=True)
class RankedLibrary:
    images: dict[str, np.ndarray]
    library: Library
    ranking: Ranking


def add_library(tool: Tool) -> None:
    """Declare the library of training images, and how the area is divided."""
    tool.add(
        declare.rasters("TRAINING_IMAGES", "Training images"),
        declare.folder("TRAINING_FOLDER", "Folder of training images"),
        declare.integer("TILE_SIZE", "Tile size for large images (cells)", 200, 30),
    )
    tool.add(
        declare.integer("TILE_STEP", "Step between tiles (cells)", None, 1),
        declare.integer("MAX_POINTS", "Maximum number of measurements in a subarea", 10_000, 1),
        declare.number("MIN_SIDE", "Minimum side of a subarea", low=0),
        declare.folder("CACHE", "Folder for the library's description"),
        advanced=True,
    )


def read_library(run: Run) -> tuple[dict[str, np.ndarray], Library]:
    """The images by name, and their description."""
    images = _read_images(run)
    cache = run.optional(run.file, "CACHE") or own_folder("libraries")
    return images, run.call(remote.describe_library, list(images.values()), cache)


def rank(run: Run, samples: Samples, area: Area, until: float) -> RankedLibrary:
    """Read, describe and rank the library, as the stages up to a percentage."""
    run.stage(0.9 * until)
    images, library = read_library(run)
    run.stage(until)
    limits = run.integer("MAX_POINTS"), run.length("MIN_SIDE")
    return RankedLibrary(
        images, library, run.call(remote.rank_images, samples, area.grid, library, *limits)
    )


def _read_images(run: Run) -> dict[str, np.ndarray]:
    """The library's images by name, from the layers and the folder. Large ones become tiles."""
    rasters = open_rasters(run, "TRAINING_IMAGES")
    if run.given("TRAINING_FOLDER"):
        files = sorted(Path(run.file("TRAINING_FOLDER")).glob("*"))
        in_folder = (
            RasterInput(f.stem, str(f), Crs()) for f in files if f.suffix.lower() in _ENDINGS
        )
        rasters += map(Raster.open, in_folder)
    side = run.integer("TILE_SIZE")
    images: dict[str, np.ndarray] = {}
    for number, raster in enumerate(rasters, 1):
        whole = raster.whole().astype(np.float32)
        name = raster.name
        name = f"{name} ({number})" if name in images else name
        large = max(whole.shape) >= 2 * side and min(whole.shape) >= side
        images.update(_tiles(run, whole, name, side) if large else {name: whole})
    require(images, "The library is empty. Give rasters, a folder that has some, or a large DEM.")
    require(
        len(images) <= _MAX_IMAGES,
        f"The library has {len(images):,} images, and the maximum is {_MAX_IMAGES:,}. Use a "
        "larger tile or step.",
    )
    run.info(
        f"The library has {len(images)} images. They are taken cell for cell, whatever their cell "
        "size."
    )
    return images


def _tiles(run: Run, whole: np.ndarray, name: str, side: int) -> dict[str, np.ndarray]:
    """Square tiles of a large image by name, without those that are level or mostly gaps."""
    step = run.optional(run.integer, "TILE_STEP") or side
    corners = [
        (i, j)
        for i in range(0, len(whole) - side + 1, step)
        for j in range(0, whole.shape[1] - side + 1, step)
    ]
    tiles = {f"{name} {i},{j}": whole[i : i + side, j : j + side] for i, j in corners}
    usable = {
        k: t
        for k, t in tiles.items()
        if np.isnan(t).mean() <= _MAX_GAPS and np.nanmin(t) < np.nanmax(t)
    }
    run.info(
        f"'{name}' gives {len(usable)} tiles; {len(tiles) - len(usable)} more are level or mostly "
        "gaps."
    )
    return usable
