"""Saves realizations as `OUTPUT`."""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...core.records.disk import AnyRaster
from ...core.records.sampling import Realization
from ...core.records.sea import ICE, LAKE, OCEAN, ROCK, Sea
from ...core.records.variogram import Variogram
from ...core.records.volume import bare_where_level
from ..layers.ensembles import REALIZATION
from ..layers.ground import copy_ground, write_ground
from ..layers.styles import Style
from ..parameters.area import Area
from ..reports.realism import REALIZATIONS_SHOWN
from ..run import Run
from .patched import judged, write_patched
from .rasters import band_writer, hand_in, save_bands
from .variogram import variogram_tag


class Ground(NamedTuple):
    """Rasters of the surface, and of the classes of `records.sea`, with 0 for no class."""

    surface: AnyRaster
    classes: AnyRaster


def ground_of(
    area: Area, surface: AnyRaster, thickness: AnyRaster, bed: AnyRaster, sea: Sea
) -> Ground:
    """From the mean `thickness` of ice, and one `bed`."""
    classes = area.blank(np.int8)
    for window in area.windows():
        top, bottom = surface[window], bare_where_level(bed[window], surface[window])
        kinds = {
            0: np.isnan(top + bottom) | ~area.inside(window),
            ICE: thickness[window] > 0,
            OCEAN: sea.flotation_thickness(top) == 0,
            LAKE: bottom < top,
        }
        classes[window] = np.select(list(kinds.values()), list(kinds), ROCK)
    return Ground(surface, classes)


def save_ensemble(
    run: Run,
    area: Area,
    realizations: Iterable[np.ndarray],
    count: int,
    variogram: Variogram | None = None,
    tags: dict[str, object] | None = None,
    ground: Ground | None = None,
) -> None:
    """Write `OUTPUT`, with the run's seed, and any `ground` beside it."""
    labels = realization_labels(count)
    metadata: dict[str, object] = {"seed": run.seed, **(tags or {})}
    if run.given("SIGMA_GROWTH"):
        metadata["sigma_growth"] = run.number("SIGMA_GROWTH")
    if variogram is not None:
        metadata.update(variogram_tag(variogram))
    if area.patch is None:
        if ground is not None and run.output_layer("OUTPUT"):
            place = run.output_layer("OUTPUT"), area.grid, area.crs, area.windows()
            metadata.update(write_ground(*place, ground.surface, ground.classes))
        save_bands(run, "OUTPUT", area, realizations, labels, "terrain", metadata)
        return
    path = run.output_layer("OUTPUT")
    style = Style("terrain")
    beds = judged(run, area.patch, realizations)
    write_patched(run, path, run.output_format("OUTPUT"), area.patch, beds, metadata, style)
    copy_ground(area.patch.raster, path)
    hand_in(run, "OUTPUT", path, style)


def realization_labels(realizations: int) -> list[str]:
    return [f"{REALIZATION} {number + 1}" for number in range(realizations)]


def keeping(
    rasters: Iterable[np.ndarray], kept: list[np.ndarray], most: int
) -> Iterator[np.ndarray]:
    """Pass the rasters on, and keep the first few for a report."""
    for raster in rasters:
        if len(kept) < most:
            kept.append(raster)
        yield raster


def save_realizations(
    run: Run,
    area: Area,
    realizations: Iterable[Realization],
    count: int,
    columns: int | None = None,
    images: Sequence[str] = (),
) -> list[np.ndarray]:
    """Write `OUTPUT`, and return the first realizations for a report.

    `OUTPUT_SOURCE` is for a training image with so many `columns`, and `OUTPUT_IMAGE` for a library
    of `images` with these names.
    """
    kind = "image" if images else "source"
    labels = [f"{kind} {number + 1}" for number in range(count)]
    tags: dict[str, object] = (
        {"images": json.dumps(images)} if images else {"image_columns": columns}
    )
    shown: list[np.ndarray] = []
    with band_writer(run, f"OUTPUT_{kind.upper()}", area, labels, "magnitude", tags) as write:

        def values() -> Iterator[np.ndarray]:
            for realization in realizations:
                if realization.image is None:
                    write(realization.source)
                else:
                    write(np.where(np.isnan(realization.values), np.nan, realization.image))
                yield realization.values

        save_ensemble(run, area, keeping(values(), shown, REALIZATIONS_SHOWN), count)
    return shown
