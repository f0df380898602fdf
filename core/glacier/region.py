"""The thickness of all a site's glaciers, which learn from each other's radar."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..compute.spread import spread
from ..feedback import stage
from ..samples import Samples
from .field import Fitted, draw_thickness, fit_body
from .prior import POPULATION, Population, pooled
from .records import Site
from .shape import Shape, bodies, shape_of


@dataclass(frozen=True)
class Region:
    """A site without voids, and its bodies. `places` are each one's among the ice `cells`."""

    site: Site
    shapes: list[Shape]
    cells: np.ndarray
    places: list[np.ndarray]

    @classmethod
    def of(cls, site: Site, seen: np.ndarray) -> Region:
        shapes = [shape_of(site, seen, *body) for body in bodies(site.labels)]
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
        wanted = np.arange(len(self.cells)) if wanted is None else wanted
        with stage(0, 0.2):
            fits = self.fits(radar, population)
        coefficients = pooled([fit.evidence for fit in fits], population)
        is_wanted, pieces, columns = np.isin(np.arange(len(self.cells)), wanted), [], []
        for number, (shape, places) in enumerate(zip(self.shapes, self.places)):
            own = np.flatnonzero(is_wanted[places])
            if len(own):
                pieces.append((shape, fits[number], coefficients[number], own, count, seed, number))
                columns.append(np.searchsorted(wanted, places[own]))
        thickness = np.empty((count, len(wanted)), np.float32)
        with stage(0.2, 1):
            for drawn, own in zip(spread(partial(_call, draw_thickness), pieces), columns):
                thickness[:, own] = drawn
        return thickness


def _each(function: Any, pieces: list[Any]) -> list[Any]:
    return list(spread(partial(_call, function), pieces))


def _call(function: Any, arguments: tuple[Any, ...]) -> Any:
    return function(*arguments)
