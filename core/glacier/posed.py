"""The glacier model as the prior of a problem of mass conservation."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..common.feedback import require
from ..records.glacier import Site
from ..records.problem import BedProblem, Tolerance
from ..records.samples import Samples
from .region import Region
from .voids import filled


def region_of(problem: BedProblem) -> Region:
    require(
        problem.ice is not None, "The glacier model needs the ice's outline. Give it, or a model."
    )
    flow = problem.flow
    balance = np.asarray(flow.balance) if np.any(flow.balance) else None
    site = Site(flow.grid, flow.surface, problem.ice, flow.speed, balance, unit=flow.unit)
    whole = replace(site, surface=filled(site.grid, site.surface, site.ice))
    return Region.of(whole, np.isfinite(flow.surface))


def thickness_of(problem: BedProblem) -> Samples:
    """The radar on the ice as thickness, with none where it found bare rock."""
    grid, known = problem.grid, problem.known
    values = grid.sample(problem.flow.surface, known.x, known.y) - known.values
    on_ice = grid.sample(np.asarray(problem.ice), known.x, known.y) == 1
    return replace(known, values=values.clip(0))[on_ice & np.isfinite(values)]


def glacier_beds(
    problem: BedProblem, tolerance: Tolerance | None, count: int, seed: int
) -> Iterator[np.ndarray]:
    region, radar = region_of(problem), thickness_of(problem)
    exact = radar[radar.error == 0]
    for row in region.planned(radar, count, seed, problem)([tolerance])[0]:
        thickness = np.nan_to_num(problem.grid.scatter(region.cells, row))
        thickness.flat[problem.grid.cell_of(exact.x, exact.y)] = exact.values
        yield (problem.flow.surface - thickness).astype(np.float32)
