"""Cells of rasters as measurements: those of `INPUT_RASTER`, and the rock of `SURFACE`."""

from __future__ import annotations

import numpy as np

from ...core.common.fills import likely_fills
from ...core.records.samples import Samples
from ..checks.guards import check_points
from ..checks.scrutiny import warn_of_outliers
from ..layers.rasters import Raster
from ..run import Run
from .area import Area


def raster_samples(
    run: Run,
    area: Area,
    points: Samples | None,
    raster: Raster | None,
    surface: Raster | None,
    error: float,
) -> tuple[list[Samples], tuple[str, ...]]:
    """The samples of each raster, and the sources of those that show ice inside the mask.

    Within a cell of the grid, the surface gives way to the raster, and both give way to points.
    """
    earlier = [] if points is None else [points]
    surfaces = []
    if surface is not None:
        surfaces.append(surface.stored.given.source)
    if raster is not None and raster.stored.given.source not in surfaces:
        # Beside points, the raster is an elevation model, and the survey's error is not its own.
        cells = _cells(run, raster, area, error if points is None else 0.0)
        if _shows_ice(run, raster, area, points):
            surfaces.append(raster.stored.given.source)
            cells = _outside_the_mask(cells, area)
        warn_of_outliers(run, cells, cells.x, cells.y, likely_fills(cells.values))
        earlier.append(_giving_way(run, cells, earlier, area))
    if surface is not None and area.mask is None:
        run.info("With no mask, the surface is the upper bound everywhere, and nowhere rock.")
    elif surface is not None:
        rock = _outside_the_mask(_cells(run, surface, area, 0.0), area)
        run.info(f"{len(rock):,} of these cells lie outside the mask, and count as measured rock.")
        earlier.append(_giving_way(run, rock, earlier, area))
    return earlier[points is not None :], tuple(surfaces)


def _cells(run: Run, raster: Raster, area: Area, error: float) -> Samples:
    strips = []
    for strip in raster.points(run, area.grid.extent, area.crs):
        strips.append(strip[:, np.isfinite(strip[0])])
        check_points(sum(part.shape[1] for part in strips))
    x, y, values = np.concatenate(strips, axis=1)
    run.info(f"Read {len(x):,} cells of '{raster.name}'.")
    return Samples(x, y, values, np.array(error))


def _outside_the_mask(cells: Samples, area: Area) -> Samples:
    return cells[area.grid.sample(area.mask, cells.x, cells.y) != 1]


def _giving_way(run: Run, cells: Samples, earlier: list[Samples], area: Area) -> Samples:
    """The raster's `cells`, without those that hold one of the `earlier` samples."""
    if not earlier:
        return cells
    cell = area.grid.cell_of(cells.x, cells.y)
    taken = Samples.joined(earlier)
    shared = (cell >= 0) & np.isin(cell, area.grid.cell_of(taken.x, taken.y))
    if shared.any():
        run.info(f"{np.count_nonzero(shared):,} of them are replaced by points in the same cell.")
    return cells[~shared]


def _shows_ice(run: Run, raster: Raster, area: Area, points: Samples | None) -> bool:
    """Whether `INPUT_RASTER` is a glacier's DEM, which has the ice surface inside the mask."""
    if area.mask is None or run.tool.name() == "gridpoints":
        return False
    bound = run.inputs.raster("UPPER_BOUND")
    reason = ""
    above = _heights_above(run, raster, area, points)
    if bound is not None and bound.source == raster.stored.given.source:
        reason = "is also the upper bound"
    elif (
        len(above)
        and np.mean(above > 0) >= 0.75
        and above.mean() > 2 * above.std() / len(above) ** 0.5
    ):
        reason = f"lies {np.median(above):.3g} above the points"
    else:
        gaps = cells = 0
        for window, values in raster.in_blocks(run, area.grid, area.crs, nearest=True):
            inside = values[area.inside(window)]
            gaps = gaps + np.count_nonzero(np.isnan(inside))
            cells = cells + len(inside)
        if not gaps and run.has("REALIZATIONS"):
            reason = "would leave nothing to simulate"
        elif 2 * gaps < cells and not len(above):
            run.warn(
                f"'{raster.name}' counts as measured inside the mask too, which leaves {gaps:,} "
                "cells to fill. If it shows the ice surface there, give it as the surface instead."
            )
    if reason:
        run.info(
            f"Inside the mask, '{raster.name}' {reason}, so it is taken for the surface there and "
            "left out."
        )
    return bool(reason)


def _heights_above(run: Run, raster: Raster, area: Area, points: Samples | None) -> np.ndarray:
    """The raster less the points inside the mask. A few crossings of two surveys do not count."""
    if points is None:
        return np.zeros(0)
    inside = points[area.grid.sample(area.mask, points.x, points.y) == 1]
    inside = inside[np.arange(0, len(inside), 1 + len(inside) // 5000)]
    if not len(inside):
        return np.zeros(0)
    above = raster.at_points(run, inside.x, inside.y, area.crs)[0] - inside.values
    known = np.isfinite(above)
    # What is left between two copies of one surface is rounding and interpolation.
    slack = 0.05 * inside.values.std() + 1e-6 * np.abs(inside.values).max()
    return np.where(np.abs(above) > slack, above, 0)[known] if known.mean() >= 0.2 else above[:0]
