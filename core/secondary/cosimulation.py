"""Sequential Gaussian co-simulation, by the one sequential engine."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..common.feedback import stage
from ..records.comodel import CoModel
from ..records.kriging import DEFAULT_SEARCH, Search
from ..records.samples import Samples
from ..simulation.canvas import Canvas, Drawer
from ..simulation.surroundings import Surroundings
from ..simulation.walk import Field, Walk, plan_walk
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
    samples = bin_samples(samples, grid)
    outside = Surroundings.of(grid, around, mask, realizations)
    if outside is not None:
        outside.warn_of_radar_at_the_border(samples)
        seed = outside.fresh_seed(seed)
    canvas = Canvas.of(
        samples, grid, model.primary.transform, mask, lower, upper, outside, truncate
    )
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
    """MM2: the secondary Z₂ is simulated in its gaps, and the residual R in all free cells."""
    data, cell = model.on_grid(canvas.data)
    gaps, known = model.gaps(data, cell, field.free)
    of_secondary = model.part(model.secondary_variogram)
    secondary = replace(field, free=gaps, data=known, model=of_secondary, number=1)
    residual = replace(field, data=data, model=model.part(model.residual_variogram))
    scaled_secondary = (model.slope * model.whole_secondary()).astype(np.float32).reshape(1, -1)
    scatter = model.nugget_std(field.free)

    def plan(group: range) -> Drawer:
        """Plan the paths of Z₂ and of R for a group of realizations, and return what draws Z₁."""
        share = len(gaps) / max(len(gaps) + len(field.free), 1)
        with stage(0, share):
            gap_walk = plan_walk(secondary, seed, group) if len(gaps) else None
        with stage(share, 1):
            residual_walk = plan_walk(residual, seed, group)
        return _MarkovModel2(
            canvas=canvas,
            slope=model.slope,
            scaled_secondary=scaled_secondary,
            scatter=scatter,
            gap_walk=gap_walk,
            residual_walk=residual_walk,
        ).draw

    return plan


@dataclass(frozen=True)
class _MarkovModel2:
    """`scaled_secondary` is b·Z₂ as (1, cells), for the `slope` b. `gap_walk` fills its gaps.

    `scatter` is the standard deviation of the nugget ε in the free cells.
    """

    canvas: Canvas
    slope: float
    scaled_secondary: np.ndarray
    scatter: np.ndarray
    gap_walk: Walk | None
    residual_walk: Walk

    def draw(self, numbers: range) -> np.ndarray:
        """(realizations, free) Z₁ = b·Z₂ + ε + R, with R conditioned on Z₁ − b·Z₂ at the data."""
        canvas = self.canvas
        explained = self._explained(numbers)
        cell = canvas.grid.cell_of(canvas.data.x, canvas.data.y)
        at_data = canvas.known(numbers)[..., cell >= 0] - explained[:, cell[cell >= 0]]
        in_free_cells = explained.take(canvas.free, axis=1)
        in_free_cells = self.residual_walk.with_nugget(in_free_cells, self.scatter, numbers)
        values = self.residual_walk.draw(numbers, canvas.bounds_less(in_free_cells), at_data)
        values += in_free_cells
        return values

    def _explained(self, numbers: range) -> np.ndarray:
        """(1 or realizations, cells) b·Z₂, with Z₂ simulated in its gaps."""
        if self.gap_walk is None:
            return self.scaled_secondary
        explained = np.repeat(self.scaled_secondary, len(numbers), axis=0)
        explained[:, self.gap_walk.field.free] = self.slope * self.gap_walk.draw(numbers)
        return explained
