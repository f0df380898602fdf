"""The file beside an ensemble that holds its surface, and its classes of ice, rock and water.

docs/formats.md describes it. Both files carry the same digest, so a stale one is never used.
"""

from __future__ import annotations

import hashlib
import shutil
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from ...core.common.feedback import InputError, log, require
from ...core.records.disk import AnyRaster
from ...core.records.grid import Grid, Window
from ..inputs import RasterInput
from .crs import Crs
from .files import replacing
from .raster_output import raster_writer
from .rasters import Raster

VERSION = 1
# The bands, counted from 0.
SURFACE = 0
CLASSES = 1


def path_beside(ensemble: str | Path) -> Path:
    return Path(ensemble).with_suffix(".ground.tif")


def write_ground(
    ensemble: str,
    grid: Grid,
    crs: Crs,
    windows: Sequence[Window],
    surface: AnyRaster,
    classes: AnyRaster,
) -> dict[str, object]:
    """Returns the record that ties the `ensemble` to the file."""
    digest = hashlib.sha256(repr(grid).encode())
    for window in windows:
        digest.update(np.nan_to_num(surface[window]).astype("<f4").tobytes())
        digest.update(np.ascontiguousarray(classes[window], np.int8).tobytes())
    name = digest.hexdigest()[:16]
    tags = {"ground_version": VERSION, "ground_digest": name}
    with raster_writer(path_beside(ensemble), grid, crs, ["surface", "class"], tags) as write:
        for window in windows:
            write(SURFACE, surface[window], window)
            write(CLASSES, np.where(classes[window] > 0, classes[window], np.nan), window)
    return {"ground": name}


def find_ground(ensemble: Raster) -> Raster | None:
    """The ensemble's own, under any name in its folder. None if it has none, or has lost it."""
    digest = ensemble.dataset.GetMetadataItem("BEDSIM_GROUND")
    files = ensemble.dataset.GetFileList()
    if not digest or not files:
        return None
    expected = path_beside(files[0])
    for path in filter(Path.is_file, [expected, *sorted(expected.parent.glob("*.ground*.tif"))]):
        ground = None
        with suppress(InputError):
            ground = Raster.open(RasterInput(path.name, str(path), ensemble.crs), None)
        if ground and ground.dataset.GetMetadataItem("BEDSIM_GROUND_DIGEST") == digest:
            version = int(ground.dataset.GetMetadataItem("BEDSIM_GROUND_VERSION"))
            require(version <= VERSION, f"{path} has format {version}. Update BedSim to read it.")
            return ground
    log.warning(
        f"The ensemble was saved with a file '{expected.name}' that holds its surface and its ice, "
        "but that file is no longer beside it. Copy it there, or give the surface."
    )
    return None


def copy_ground(ensemble: Raster, copy: str) -> None:
    """For a `copy` of the ensemble, which has kept its records."""
    ground = find_ground(ensemble)
    if ground is not None and Path(ground.stored.given.source) != path_beside(copy):
        with replacing(path_beside(copy)) as unfinished:
            shutil.copyfile(ground.stored.given.source, unfinished)
