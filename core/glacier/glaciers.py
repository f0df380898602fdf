"""The glacier model: a hierarchical Gaussian model of the thickness of all a site's glaciers.

Each body of ice has its own regression and its own field. The bodies learn from each other's radar
through a regional part of their coefficients. docs/glacier-model.md gives the equations.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..common.feedback import quiet, stage
from ..common.threads import for_each
from ..compute.distribute import distribute
from ..conservation.posing import checked_region
from ..conservation.prior import Predictor, TrialArea
from ..records.glacier import Site
from ..records.problem import BedProblem, Tolerance
from ..records.samples import Samples
from ..simulation.engine import LANES
from .bodies import bodies_of
from .draws import Body, BodyDraws, field_model
from .field import Fitted, fit_body
from .joining import Seam
from .model import Conservation
from .population import POPULATION, Population
from .prior import Regional, pooled
from .shape import Shape, shape_of

# Judgement: mass conservation is tested on the best surveyed bodies, up to so many cells of ice.
_MOST_TRIAL_CELLS = 60_000
_ALONE = Regional()


@dataclass(frozen=True)
class GlacierModel:
    """A `ThicknessModel`. `places` are each body's among the ice `cells`."""

    site: Site
    shapes: list[Shape]
    cells: np.ndarray
    places: list[np.ndarray]
    population: Population = POPULATION
    regional: Regional = _ALONE

    @classmethod
    def of(cls, site: Site, measured: np.ndarray) -> GlacierModel:
        """The site's surface has no voids, and is `measured` where it had none."""
        shapes = [shape_of(site, measured, *body) for body in bodies_of(site.ice)]
        cells, places = np.flatnonzero(site.ice), []
        for shape in shapes:
            row, column = np.divmod(shape.cells, shape.grid.columns)
            row, column = row + shape.window[0].start, column + shape.window[1].start
            places.append(np.searchsorted(cells, row * site.grid.columns + column))
        return cls(site, shapes, cells, places)

    def usual_thickness(self) -> np.ndarray:
        usual = self._gathered(lambda shape: shape.scale(self.population.exponents) ** 2)
        return self.site.grid.scatter(self.cells, usual)

    def margin_distance(self) -> np.ndarray:
        return self._gathered(lambda shape: shape.margin)

    def informed_by(self, regional: Regional) -> GlacierModel:
        return replace(self, regional=regional)

    def edges(self) -> np.ndarray:
        edges = np.zeros(self.site.grid.shape, np.int8)
        for shape in self.shapes:
            edges[shape.window] = np.maximum(edges[shape.window], shape.edges)
        return edges

    def length(self) -> float:
        return max(shape.length for shape in self.shapes)

    def flow_problem(self) -> BedProblem:
        flow, ice = self.site.flow, self.site.ice
        return BedProblem(flow, Samples.none(), checked_region(flow, ice), ice=ice)

    def fits(self, radar: Samples) -> list[Fitted]:
        """Each body's field, fitted to its own radar, which is first put on its grid in metres."""
        grid, unit, body = self.site.grid, self.site.unit, self._body_of(radar)
        surveys = []
        for number, shape in enumerate(self.shapes):
            points, corner = radar[body == number], grid.part(*shape.window)
            x, y = (points.x - corner.west) * unit, (points.y - corner.north) * unit
            shift = None if points.shift is None else points.shift * unit
            surveys.append((shape, replace(points, x=x, y=y, shift=shift)))
        population = self.population
        return list(distribute(lambda survey: fit_body(survey[0], survey[1], population), surveys))

    def thickness(
        self,
        radar: Samples,
        count: int,
        seed: int,
        wanted: np.ndarray | None = None,
        conservation: Conservation | None = None,
    ) -> np.ndarray:
        problem = None if conservation is None else conservation.with_radar(radar, self.site)
        with stage(0, 0.2):
            draw = self._planned(radar, count, seed, wanted, problem)
        with stage(0.2, 1):
            return np.asarray(draw([conservation.tolerance if conservation else None])[0])

    def joined(self, radar: Samples, seam: Seam) -> np.ndarray:
        """The difference is kriged as the Gaussian variable z."""
        thickness = seam.unjoined
        with quiet():
            for shape, places, fitted in zip(self.shapes, self.places, self.fits(radar)):
                old, new = (fitted.link.variable(side[:, places]) for side in (seam.old, seam.new))
                on_body = Seam(old, new, seam.inside[places], seam.rim[places])
                field = field_model(fitted.variogram, shape)
                free, variable = on_body.kriged(shape.grid, shape.cells, field, fitted.data)
                thickness[:, places[free]] = fitted.link[free].thickness(variable)
        return thickness

    def beds(
        self, problem: BedProblem, tolerance: Tolerance | None, count: int, seed: int
    ) -> Iterator[np.ndarray]:
        """Unlike `thickness`, these pass through exact radar, as all priors' beds do."""
        grid, radar = problem.grid, _thickness_of(problem)
        exact = radar[radar.error == 0]
        for row in self._planned(radar, count, seed, None, problem)([tolerance])[0]:
            thickness = np.nan_to_num(grid.scatter(self.cells, row))
            thickness.flat[grid.cell_of(exact.x, exact.y)] = exact.values
            yield (problem.flow.surface - thickness).astype(np.float32)

    def trial_area(self, problem: BedProblem) -> TrialArea:
        body = self._body_of(problem.radar)
        by_radar = np.argsort(-np.bincount(body, minlength=len(self.shapes)), kind="stable")
        cells = np.cumsum([len(self.places[number]) for number in by_radar])
        tested = by_radar[: max(int(np.searchsorted(cells, _MOST_TRIAL_CELLS)), 1)]
        whole = np.s_[0 : problem.grid.rows, 0 : problem.grid.columns]
        # Coefficients from elsewhere have seen the radar that is to be withheld.
        alone = replace(self, regional=_ALONE)
        return TrialArea(whole, np.isin(body, tested), alone._predictor, is_calibrated=True)

    def _predictor(self, problem: BedProblem, cells: np.ndarray) -> Predictor:
        order, surface = np.argsort(cells), self.site.surface.take(cells)
        wanted = np.searchsorted(self.cells, cells[order])
        draw = self._planned(_thickness_of(problem), LANES, 0, wanted, problem)
        return lambda tolerances: surface - draw(tolerances)[..., np.argsort(order)]

    def _planned(
        self,
        radar: Samples,
        count: int,
        seed: int,
        wanted: np.ndarray | None,
        problem: BedProblem | None,
    ) -> Callable[[Sequence[Tolerance | None]], np.ndarray]:
        """Fit, and return what draws (tolerances, count, wanted) metres of thickness."""
        wanted = np.arange(len(self.cells)) if wanted is None else wanted
        with stage(0, 0):
            fits = self.fits(radar)
        evidence, numbers = (
            [fit.evidence for fit in fits],
            self.regional.numbers or range(len(fits)),
        )
        coefficients = self.regional.coefficients or pooled(
            evidence, self.population, self.regional.neighbours
        )
        is_wanted = np.isin(np.arange(len(self.cells)), wanted)
        orders, columns, total = [], [], len(wanted)
        for number, places in enumerate(self.places):
            on_body = np.flatnonzero(is_wanted[places])
            if len(on_body):
                body = Body(
                    self.shapes[number], fits[number], coefficients[number], numbers[number]
                )
                orders.append((body, on_body))
                columns.append(np.searchsorted(wanted, places[on_body]))

        def draw(tolerances: Sequence[Tolerance | None]) -> np.ndarray:
            thickness = np.empty((len(tolerances), count, total), np.float32)
            work = partial(_draw_body, problem, tolerances, count, seed)
            for drawn, places in zip(distribute(work, orders), columns):
                thickness[..., places] = drawn
            return thickness

        return draw

    def _body_of(self, points: Samples) -> np.ndarray:
        """The number of the body that each point on the ice lies on."""
        body = np.empty(len(self.cells), int)
        for number, places in enumerate(self.places):
            body[places] = number
        return body[np.searchsorted(self.cells, self.site.grid.cell_of(points.x, points.y))]

    def _gathered(self, of_shape: Callable[[Shape], np.ndarray]) -> np.ndarray:
        values = np.empty(len(self.cells))
        for shape, places in zip(self.shapes, self.places):
            values[places] = of_shape(shape)
        return values


def _draw_body(
    problem: BedProblem | None,
    tolerances: Sequence[Tolerance | None],
    count: int,
    seed: int,
    order: tuple[Body, np.ndarray],
) -> np.ndarray:
    """(tolerances, count, wanted) metres. To conserve mass, all the body's cells are drawn."""
    body, wanted = order
    if problem is None:
        draws = BodyDraws(body, wanted, count, seed)
        return draws.all_of(draws.unconserved)[None]
    draws = BodyDraws(body, np.arange(len(body.shape.cells)), count, seed)

    def under(tolerance: Tolerance | None) -> np.ndarray:
        draw = draws.unconserved if tolerance is None else draws.conserving(problem, *tolerance)
        return draws.all_of(draw)[:, wanted]

    return np.array(for_each(under, tolerances))


def _thickness_of(problem: BedProblem) -> Samples:
    """The radar on the ice as thickness, with none where it found bare rock."""
    grid, known = problem.grid, problem.known
    thickness = grid.sample(problem.flow.surface, known.x, known.y) - known.values
    on_ice = grid.sample(np.asarray(problem.ice), known.x, known.y) == 1
    return replace(known, values=thickness.clip(0))[on_ice & np.isfinite(thickness)]
