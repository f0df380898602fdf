"""The glacier model: a hierarchical Gaussian model of the thickness of all a site's glaciers.

Each body of ice has its own regression and its own field. The bodies learn from each other's radar
through a regional part of their coefficients. docs/glacier-model.md gives the equations.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

import numpy as np

from ...common.feedback import quiet, report_progress, stage
from ...common.threads import slices, using_threads
from ...compute.distribute import distribute, distribute_lazily
from ...conservation.posing import checked_region
from ...conservation.prior import TrialSampler
from ...records.glacier import Site
from ...records.problem import BedProblem, Tolerance, errors_of
from ...records.samples import Samples
from ...simulation.engine import LANES
from ..joining import Seam
from ..model import Conservation
from ..site.bodies import bodies_of
from .conserved import conserved_thickness
from .draws import Body, BodyDraws, field_model
from .field import Fitted, fit_body
from .population import POPULATION, Population
from .prior import Regional, pooled
from .shape import Shape, shape_of

Job = TypeVar("Job")
Result = TypeVar("Result")

_ALONE = Regional()
# Measured, in cells: below this a body is small, and any body takes as long as so many more cells.
_SMALL_BODY = 1500
_FIXED_EFFORT = 500
_BATCH = 50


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
        """Find the site's bodies of ice, and describe the shape of each.

        The site's surface has no voids, and is `measured` where it had none.
        """
        bodies = bodies_of(site.ice)
        cells = np.flatnonzero(site.ice)
        shapes = []
        places = []
        for window, ice in bodies:
            shape = shape_of(site, measured, window, ice)
            shapes.append(shape)
            report_progress(len(shapes) / len(bodies))
            row, column = np.divmod(shape.cells, shape.grid.columns)
            row, column = row + shape.window[0].start, column + shape.window[1].start
            places.append(np.searchsorted(cells, row * site.grid.columns + column))
        return cls(site, shapes, cells, places)

    def expected_thickness(self) -> np.ndarray:
        expected = self._gathered(lambda shape: shape.scale(self.population.exponents) ** 2)
        return self.site.grid.scatter(self.cells, expected)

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
        flow = self.site.flow
        ice = self.site.ice
        return BedProblem(flow, Samples.none(), checked_region(flow, ice), ice=ice)

    def fits(self, radar: Samples) -> list[Fitted]:
        """Each body's field, fitted to its own radar, which is first put on its grid in metres."""
        grid = self.site.grid
        unit = self.site.unit
        body = self._body_of(radar)
        surveys = []
        for number, shape in enumerate(self.shapes):
            points = radar[body == number]
            corner = grid.part(*shape.window)
            x, y = (points.x - corner.west) * unit, (points.y - corner.north) * unit
            shift = None if points.shift is None else points.shift * unit
            surveys.append((shape, replace(points, x=x, y=y, shift=shift)))
        fit = partial(_fit_survey, self.population)
        with_radar = [(shape, points) for shape, points in surveys if len(points)]
        fitted = iter(list(distribute(fit, with_radar)) if with_radar else [])
        return [next(fitted) if len(points) else fit((shape, points)) for shape, points in surveys]

    def thickness(
        self,
        radar: Samples,
        count: int,
        seed: int,
        wanted: np.ndarray | None = None,
        conservation: Conservation | None = None,
    ) -> np.ndarray:
        """(count, wanted) metres of thickness. Under a `conservation`, the radar gets its error."""
        if conservation is not None:
            conservation = replace(conservation, problem=conservation.with_radar(radar, self.site))
            radar = conservation.with_radar_error(radar)
        return self._drawn(radar, count, seed, wanted, conservation)

    def joined(self, radar: Samples, seam: Seam) -> np.ndarray:
        """The thickness of a patch, joined to the old beds.

        On each body, the difference at the rim is kriged as the Gaussian variable z.
        """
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
        """Yield rasters of surface − thickness. Unlike `thickness`, they honour exact radar."""
        grid = problem.grid
        radar = _thickness_of(problem.with_radar_error(errors_of(tolerance)))
        exact = radar[radar.error == 0]
        for row in self._drawn(
            radar, count, seed, None, tolerance and Conservation(problem, tolerance)
        ):
            thickness = np.nan_to_num(grid.scatter(self.cells, row))
            thickness.flat[grid.cell_of(exact.x, exact.y)] = exact.values
            yield (problem.flow.surface - thickness).astype(np.float32)

    def sampler(self, problem: BedProblem) -> TrialSampler:
        """A function that draws (LANES, cells) metres of thickness under a trial tolerance.

        Off the ice, the thickness is 0. Coefficients from other pieces are not used, since they
        were fitted with the withheld radar.
        """
        alone = self.informed_by(_ALONE)

        def thickness(cells: np.ndarray, tolerance: Tolerance | None) -> np.ndarray:
            """(LANES, cells) metres, which conserve mass to any `tolerance`."""
            on_ice = np.isin(cells, self.cells)
            wanted = np.searchsorted(self.cells, cells[on_ice])
            conservation = None if tolerance is None else Conservation(problem, tolerance)
            radar = _thickness_of(problem.with_radar_error(errors_of(tolerance)))
            drawn = np.zeros((LANES, len(cells)), np.float32)
            drawn[:, on_ice] = alone._drawn(radar, LANES, 0, wanted, conservation)
            return drawn

        return thickness

    def _drawn(
        self,
        radar: Samples,
        count: int,
        seed: int,
        wanted: np.ndarray | None,
        conservation: Conservation | None,
    ) -> np.ndarray:
        """(count, wanted) metres of thickness. `wanted` holds sorted places among the ice's cells.

        All bodies are fitted together, and each is then drawn on its own. A conservation's problem
        must hold the same radar.
        """
        wanted = np.arange(len(self.cells)) if wanted is None else wanted
        share_of_fitting = 0.2 if len(radar) else 0.0
        with stage(0, share_of_fitting):
            bodies = self._fitted_bodies(radar)
        is_wanted = np.isin(np.arange(len(self.cells)), wanted)
        jobs = []
        columns_of_jobs = []
        for body, places in zip(bodies, self.places):
            on_body = np.flatnonzero(is_wanted[places])
            if len(on_body):
                jobs.append((body, on_body))
                columns_of_jobs.append(np.searchsorted(wanted, places[on_body]))
        thickness = np.empty((count, len(wanted)), np.float32)
        draw = partial(_draw_body, conservation, count, seed)
        sizes = [len(body.shape.cells) for body, _ in jobs]
        with stage(share_of_fitting, 1):
            for drawn, columns in zip(_for_each_body(draw, jobs, sizes), columns_of_jobs):
                thickness[:, columns] = drawn
        return thickness

    def _fitted_bodies(self, radar: Samples) -> list[Body]:
        """Each body with its field, and with regression coefficients β that all radar informs."""
        fits = self.fits(radar)
        evidence = [fit.evidence for fit in fits]
        coefficients = self.regional.coefficients or pooled(
            evidence, self.population, self.regional.neighbours
        )
        numbers = self.regional.numbers or range(len(fits))
        return [
            Body(shape, fitted, beta, number)
            for shape, fitted, beta, number in zip(self.shapes, fits, coefficients, numbers)
        ]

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


def _fit_survey(population: Population, survey: tuple[Shape, Samples]) -> Fitted:
    return fit_body(*survey, population)


def _draw_body(
    conservation: Conservation | None, count: int, seed: int, job: tuple[Body, np.ndarray]
) -> np.ndarray:
    """(count, wanted) metres of thickness, in the wanted cells of one body.

    Without conservation, these are draws from the body's model, given its radar. Mass conservation
    ties the cells together, so all of them are then drawn and conditioned on the flow.
    """
    body, wanted = job
    if conservation is None:
        return BodyDraws.planned(body, wanted, count, seed).thickness()
    draws = BodyDraws.planned(body, np.arange(len(body.shape.cells)), count, seed)
    return conserved_thickness(draws, conservation.problem, *conservation.tolerance)[:, wanted]


def _for_each_body(
    work: Callable[[Job], Result], jobs: Sequence[Job], cells: Sequence[int]
) -> Iterator[Result]:
    """Yield `work(job)` for each body. The bodies have so many `cells`, and come largest first.

    Large bodies run side by side. Small ones spend their time in Python, where threads would only
    wait for each other, so they run in batches, one after the other.
    """
    large = sum(count >= _SMALL_BODY for count in cells)
    if not jobs:
        return
    efforts = np.array(cells) + _FIXED_EFFORT
    share_of_large = float(efforts[:large].sum() / efforts.sum())
    with stage(0, share_of_large):
        yield from distribute(work, jobs[:large]) if large else ()
    batches = [jobs[large:][part] for part in slices(len(jobs) - large, _BATCH)]
    if batches:
        with stage(share_of_large, 1):
            for results in distribute_lazily(partial(_each, work), batches, len(batches), 1):
                yield from results


def _each(work: Callable[[Job], Result], jobs: Sequence[Job]) -> list[Result]:
    with using_threads(1), stage(0, 0):
        return [work(job) for job in jobs]


def _thickness_of(problem: BedProblem) -> Samples:
    """The radar on the ice as thickness, with none where it found bare rock."""
    grid = problem.grid
    known = problem.known
    thickness = grid.sample(problem.flow.surface, known.x, known.y) - known.values
    on_ice = grid.sample(np.asarray(problem.ice), known.x, known.y) == 1
    return replace(known, values=thickness.clip(0))[on_ice & np.isfinite(thickness)]
