"""Sequential Gaussian co-simulation, by the one sequential engine."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ..common.feedback import stage
from ..records.comodel import CoModel
from ..records.kriging import DEFAULT_SEARCH, Search
from ..records.samples import Samples
from ..simulation.canvas import Canvas, Drawer
from ..simulation.surroundings import Surroundings
from ..simulation.walk import Field, plan_walk
from ..transform.binning import bin_samples


def cosimulate(
    samples: Samples,
    model: CoModel,
    *,
    realizations: int = 1,
    seed: int = 0,
    method: str = "ordinary",
    search: Search = DEFAULT_SEARCH,
    mask: np.ndarray | None = None,
    path_every: int = 0,
    lower: np.ndarray | None = None,
    upper: np.ndarray | None = None,
    around: np.ndarray | None = None,
    truncate: bool = False,
) -> np.ndarray:
    """All of `iter_cosimulation`'s realizations, as (realizations, rows, columns) float32."""
    beds = iter_cosimulation(
        samples,
        model,
        realizations=realizations,
        seed=seed,
        method=method,
        search=search,
        mask=mask,
        path_every=path_every,
        lower=lower,
        upper=upper,
        around=around,
        truncate=truncate,
    )
    return np.stack(list(beds))


def iter_cosimulation(
    samples: Samples,
    model: CoModel,
    *,
    realizations: int = 1,
    seed: int = 0,
    method: str = "ordinary",
    search: Search = DEFAULT_SEARCH,
    mask: np.ndarray | None = None,
    path_every: int = 0,
    lower: np.ndarray | None = None,
    upper: np.ndarray | None = None,
    around: np.ndarray | None = None,
    truncate: bool = False,
) -> Iterator[np.ndarray]:
    """Yield realizations on the model's grid. The options are those of `iter_sgs`."""
    grid = model.grid
    samples, outside = bin_samples(samples, grid), Surroundings.of(grid, around, mask, realizations)
    if outside is not None:
        outside.warn_of_radar_at_the_border(samples)
        seed = outside.fresh_seed(seed)
    canvas = Canvas(samples, grid, model.primary.transform, mask, lower, upper, outside, truncate)
    field = Field(grid, canvas.free, canvas.data, model.primary, search, method)
    walker = _collocated if model.markov == "MM1" else _residual
    beds = canvas.realizations(realizations, path_every, walker(canvas, field, model, seed))
    return beds if outside is None else outside.patched(beds)


def _collocated(
    canvas: Canvas, field: Field, model: CoModel, seed: int
) -> Callable[[range], Drawer]:
    """MM1: every step of the plan is also conditioned on the secondary in its own cell."""

    def walk(group: range) -> Drawer:
        route = plan_walk(field, seed, group)
        model.steer(route.plan, field.free[route.order][route.plan.node])
        return canvas.along(route)

    return walk


def _residual(canvas: Canvas, field: Field, model: CoModel, seed: int) -> Callable[[range], Drawer]:
    """MM2, Z1 = b·Z2 + R: simulate the secondary Z2 in its gaps, and then the residual R."""
    data, cell = model.on_grid(canvas.data)
    on_grid = model.grid.cell_of(canvas.data.x, canvas.data.y) >= 0
    gaps, known = model.gaps(data, cell, field.free)
    filling = replace(
        field, free=gaps, data=known, model=model.part(model.secondary_variogram), number=1
    )
    residual = replace(field, data=data, model=model.part(model.residual_variogram))
    from_secondary = (model.slope * model.whole_secondary()).astype(np.float32).reshape(1, -1)

    def walk(group: range) -> Drawer:
        """Z₁ = slope · Z₂ + R, with Z₂ simulated in its gaps, and R through the data less that."""
        share = len(gaps) / max(len(gaps) + len(field.free), 1)
        with stage(0, share):
            fill = plan_walk(filling, seed, group) if len(gaps) else None
        with stage(share, 1):
            route = plan_walk(residual, seed, group)

        def draw(numbers: range) -> np.ndarray:
            explained = from_secondary
            if fill is not None:
                explained = np.repeat(from_secondary, len(numbers), axis=0)
                explained[:, gaps] = model.slope * fill.draw(numbers)
            offset = explained.take(field.free, axis=1)
            bounds = canvas.bounds_less(offset)
            residuals = canvas.known(numbers)[..., on_grid] - explained[:, cell]
            values = route.draw(numbers, bounds, residuals)
            values += offset
            return values

        return draw

    return walk
