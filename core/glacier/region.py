"""The thickness of all a site's glaciers, which learn from each other's radar."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..common.feedback import stage
from ..common.threads import for_each
from ..compute.spread import spread
from ..records.glacier import Site
from ..records.problem import BedProblem, Tolerance
from ..records.samples import Samples
from .bodies import bodies
from .draws import Body
from .field import Fitted, fit_body
from .prior import POPULATION, Coefficients, Population, pooled
from .shape import Shape, shape_of


@dataclass(frozen=True)
class Region:
    """A site without voids, and its bodies. `places` are each one's among the ice `cells`.

    As a part of a larger site, it has the `coefficients` that all that site's radar gives, and
    numbers its bodies from the `first`.
    """

    site: Site
    shapes: list[Shape]
    cells: np.ndarray
    places: list[np.ndarray]
    coefficients: list[Coefficients] | None = None
    first: int = 0

    @classmethod
    def of(cls, site: Site, seen: np.ndarray) -> Region:
        shapes = [shape_of(site, seen, *body[:2]) for body in bodies(site.grid, site.labels)]
        cells, places = np.flatnonzero(site.ice), []
        for shape in shapes:
            row, column = np.divmod(shape.cells, shape.grid.columns)
            flat = (
                (row + shape.window[0].start) * site.grid.columns + column + shape.window[1].start
            )
            places.append(np.searchsorted(cells, flat))
        return cls(site, shapes, cells, places)

    def gathered(self, name: str) -> np.ndarray:
        """One of the shapes' arrays, for all ice cells."""
        values = np.empty(len(self.cells))
        for shape, places in zip(self.shapes, self.places):
            values[places] = getattr(shape, name)
        return values

    def edges(self) -> np.ndarray:
        edges = np.zeros(self.site.grid.shape, np.int8)
        for shape in self.shapes:
            edges[shape.window] = np.maximum(edges[shape.window], shape.edges)
        return edges

    def fits(self, radar: Samples, population: Population = POPULATION) -> list[Fitted]:
        """`radar` is thickness on the ice, one value to a cell."""
        grid, unit = self.site.grid, self.site.unit
        body = np.empty(len(self.cells), int)
        for number, places in enumerate(self.places):
            body[places] = number
        body, pieces = body[np.searchsorted(self.cells, grid.cell_of(radar.x, radar.y))], []
        for number, shape in enumerate(self.shapes):
            own, part = radar[body == number], grid.part(*shape.window)
            x, y = (own.x - part.west) * unit, (own.y - part.north) * unit
            pieces.append(
                (
                    shape,
                    replace(own, x=x, y=y, shift=None if own.shift is None else own.shift * unit),
                    population,
                )
            )
        return _each(fit_body, pieces)

    def thickness(
        self,
        radar: Samples,
        count: int,
        seed: int,
        wanted: np.ndarray | None = None,
        population: Population = POPULATION,
    ) -> np.ndarray:
        """(count, cells) metres, or only at the `wanted` places, which are in order."""
        with stage(0, 0.2):
            draw = self.planned(radar, count, seed, None, wanted, population)
        with stage(0.2, 1):
            return np.asarray(draw([None])[0])

    def planned(
        self,
        radar: Samples,
        count: int,
        seed: int,
        problem: BedProblem | None,
        wanted: np.ndarray | None = None,
        population: Population = POPULATION,
    ) -> Callable[[Sequence[Tolerance | None]], np.ndarray]:
        """Fit, and return what draws (tolerances, count, cells). None does not conserve mass."""
        wanted = np.arange(len(self.cells)) if wanted is None else wanted
        with stage(0, 0):
            fits = self.fits(radar, population)
        coefficients = self.coefficients or pooled([fit.evidence for fit in fits], population)
        is_wanted, pieces, columns = np.isin(np.arange(len(self.cells)), wanted), [], []
        for number, (shape, places) in enumerate(zip(self.shapes, self.places)):
            own = np.flatnonzero(is_wanted[places])
            if len(own):
                pieces.append((shape, fits[number], coefficients[number], own, self.first + number))
                columns.append(np.searchsorted(wanted, places[own]))
        total = len(wanted)

        def draw(tolerances: Sequence[Tolerance | None]) -> np.ndarray:
            thickness = np.empty((len(tolerances), count, total), np.float32)
            work = partial(_draws, problem, tolerances, count, seed)
            for drawn, own in zip(spread(work, pieces), columns):
                thickness[..., own] = drawn
            return thickness

        return draw


def _draws(
    problem: BedProblem | None,
    tolerances: Sequence[Tolerance | None],
    count: int,
    seed: int,
    piece: tuple[Any, ...],
) -> np.ndarray:
    shape, fitted, coefficients, wanted, number = piece
    if problem is None:
        body = Body(shape, fitted, coefficients, wanted, count, seed, number)
        return body.all_of(body.plain)[None]
    body = Body(shape, fitted, coefficients, np.arange(len(shape.cells)), count, seed, number)

    def under(tolerance: Tolerance | None) -> np.ndarray:
        draw = body.plain if tolerance is None else body.conserving(problem, *tolerance)
        return body.all_of(draw)[:, wanted]

    return np.array(for_each(under, tolerances))


def _each(function: Any, pieces: list[Any]) -> list[Any]:
    return list(spread(partial(_call, function), pieces))


def _call(function: Any, arguments: tuple[Any, ...]) -> Any:
    return function(*arguments)
