"""Direct sampling on one grid, by the one neighbour search and the scan."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..common.feedback import report_progress, require
from ..common.threads import in_threads, slices
from ..compute.keys import draw_keys
from ..compute.simd import aligned_zeros
from ..kriging.system import KrigingSystem, Targets
from ..records.grid import Grid
from ..records.kriging import Search
from ..records.roughness import Roughness
from ..records.samples import Samples
from ..records.sampling import Sampling
from ..records.variogram import Variogram
from ..simulation.engine import path_system
from ..simulation.path import multigrid_path
from .conditioning import Sampled
from .images import Atlas
from .scan import ABSOLUTE, CATEGORICAL, RELATIVE, RUN, Rules, State, Steps, simulate_cells

# Without a scan fraction: this many candidates beside known cells, and up to _MAX_FACTOR times
# as many for the few early cells that set the broad shape, but never over _MAX_SHARE of an image.
_CANDIDATES = 4000
_MAX_FACTOR = 32
_MAX_SHARE = 0.3
_STEPS_AT_ONCE = 2048
# Keeps a ratio of variances finite.
_TINY = 1e-30
# These were chosen on Pine Island, for a library. A pattern is matched only within this many cells
# of a known cell, since other terrain says little about how a form goes on across a wider gap.
_MATCHING_DISTANCE = 3.0
# Departures from the kriged value are multiplied by these factors, at these distances in cells from
# a known cell. That keeps the radar's roughness, and gives a coverage near 90%.
_DISTANCES = (3.0, 12.0)
_FACTORS = (0.9, 1.2)
# Beside the weight of the variable's own pattern, which is 1.
SLOPE_WEIGHT = 0.3


@dataclass(frozen=True)
class Guides:
    """Terms of the distance that come from rasters known everywhere.

    Term g compares `rasters[g]` with the atlas, at the plane and offset `places[g]`. The first
    `own_units` terms are in the variable's units, and share its offset in relative mode.
    """

    rasters: tuple[np.ndarray, ...] = ()
    places: tuple[tuple[int, int, int], ...] = ()
    weights: tuple[float, ...] = ()
    own_units: int = 0

    def values(self, row: np.ndarray, column: np.ndarray) -> np.ndarray:
        values = np.empty((len(row), len(self.places)), np.float32)
        for g, (raster, (_, i, j)) in enumerate(zip(self.rasters, self.places)):
            at = (row + i).clip(0, len(raster) - 1), (column + j).clip(0, raster.shape[1] - 1)
            values[:, g] = np.where((at[0] == row + i) & (at[1] == column + j), raster[at], np.nan)
        return values


@dataclass(frozen=True)
class Sampler:
    """The grid's `free` cells are simulated around `data`, which has one sample to a cell.

    The rasters, which may be single numbers, give each cell its image in the atlas, a scale and a
    shift from that image's units to the result's, and its bounds. `span` is the range that
    distances are shares of. `variogram` gives the weights for pasting in relative mode.

    With `image_variograms`, one for each image of the atlas, the scale of each step is also
    multiplied by σ(subarea) / σ(image), the ratio of the two kriging standard deviations. What is
    pasted then has the size that the `subarea`'s variogram calls for, at every distance.
    A local `roughness`, on the same grid, multiplies it too. A cell that is far from all known
    cells is then drawn as in sequential Gaussian simulation.
    """

    grid: Grid
    free: np.ndarray
    data: Samples
    atlas: Atlas
    sampling: Sampling
    span: float
    variogram: Variogram
    slope_weight: float = 0.0
    guides: Guides = Guides()
    image: np.ndarray | int = 0
    scale: np.ndarray | float = 1.0
    shift: np.ndarray | float = 0.0
    lower: np.ndarray | float = -np.inf
    upper: np.ndarray | float = np.inf
    subarea: np.ndarray | int = 0
    subarea_variograms: tuple[Variogram, ...] = ()
    image_variograms: tuple[Variogram, ...] = ()
    roughness: Roughness | None = None

    def run(self, rng: np.random.Generator) -> Sampled:
        """One realization by direct sampling (Mariethoz et al. 2010), along a multigrid path.

        Cells whose best match missed the threshold are simulated again in each further pass, with
        all other cells as possible neighbours.
        """
        order = multigrid_path(self.grid, self.free, rng)
        path = self.free[order]
        known = len(self.data)
        sampling = self.sampling
        search = Search(neighbours=sampling.neighbours, sectors=8 if sampling.relative else 1)
        variograms = self.variogram, *self.image_variograms, *self.subarea_variograms
        system = path_system(self.data, *self.grid.centres(path), variograms, search, "ordinary")
        count = len(system.points)
        points = known + np.arange(len(path))
        values = np.concatenate([self.data.values, np.zeros(len(path))])
        missed = np.zeros(count, bool)
        sources = np.zeros(count, np.int64)
        row, column = self.grid.locate(system.x, system.y)
        state = State(
            values=values,
            slopes=np.full(count, -1.0),
            sources=sources,
            missed=missed,
            row=row,
            column=column,
        )
        self._simulate(system, points, points, path, state, rng, report_progress)
        system.search = replace(search, neighbours=search.neighbours + 1)
        for _ in range(sampling.passes if sampling.threshold else 0):
            again = rng.permutation(np.flatnonzero(missed))
            self._simulate(
                system, again, np.full(len(again), count), path[again - known], state, rng
            )
        at = np.empty_like(points)
        at[order] = points
        origins = self.atlas.origins(self._at(self.image, self.free), sources[at])
        return Sampled(values[at], origins, float(missed[known:].mean()) if len(path) else 0.0)

    def _simulate(
        self,
        system: KrigingSystem,
        points: np.ndarray,
        visible: np.ndarray,
        cells: np.ndarray,
        state: State,
        rng: np.random.Generator,
        progress: Callable[[float], None] = lambda share: None,
    ) -> None:
        """Simulate the `points` in order. They lie in `cells`, and see `visible` earlier points.

        Neighbours depend on the path alone, so other threads find them ahead of the scan.
        """
        parts = slices(len(points), _STEPS_AT_ONCE)

        def prepare(part: slice) -> Steps:
            return self._steps(system, points[part], visible[part], cells[part], state)

        for part, steps in zip(parts, in_threads(prepare, parts)):
            self._scan(_with_random_numbers(steps, rng), state)
            progress(part.stop / len(points))

    def _steps(
        self,
        system: KrigingSystem,
        points: np.ndarray,
        visible: np.ndarray,
        cells: np.ndarray,
        state: State,
    ) -> Steps:
        """What the scan needs for each point: its neighbours, image, scaling, budget and bounds.

        Under the relative distance, a value is its kriging estimate plus the image's departure from
        its own estimate. With a library, that departure is scaled by √(σ² here / σ² in the image),
        for the kriging variances σ². Beyond `_MATCHING_DISTANCE` from a known cell, Gaussian noise
        replaces it. The steps have no random numbers yet, so `innovation` holds the standard
        deviation of that noise.
        """
        targets = Targets.at(system.x[points], system.y[points], visible)
        near, squared_distance = self._nearest_first(system.neighbours(targets), points, state)
        image = self._at(self.image, cells).astype(np.int64)
        tries = self._candidates(image, squared_distance)
        scale, shift, lower, upper = (
            self._at(raster, cells).astype(float)
            for raster in (self.scale, self.shift, self.lower, self.upper)
        )
        weights = in_image = np.zeros((1, 1))
        gain = np.ones(len(points))
        std = np.zeros(len(points))
        if self.sampling.relative:
            if self.subarea_variograms:
                first = 1 + len(self.image_variograms)
                targets = replace(targets, model=first + self._at(self.subarea, cells).astype(int))
            kriged, _ = system.weigh(targets, near)
            weights = in_image = kriged.weights
            local = self.roughness.of_steps(cells, kriged.variance) if self.roughness else 1.0
            scale *= local
            if self.image_variograms:
                of_image, _ = system.weigh(replace(targets, model=1 + image), near)
                in_image = of_image.weights
                scale *= np.sqrt((kriged.variance + _TINY) / (of_image.variance + _TINY))
                is_matched = squared_distance <= _MATCHING_DISTANCE**2
                factor = np.interp(np.sqrt(squared_distance), _DISTANCES, _FACTORS)
                gain = np.where(is_matched, factor, 0.0)
                std = np.where(is_matched, 0.0, factor * local * np.sqrt(kriged.variance))
                tries = np.where(is_matched, tries, 1)
        return Steps(
            points=points,
            neighbours=near,
            weights=weights,
            image_weights=in_image,
            gain=gain,
            innovation=std,
            image=image,
            scale=scale,
            shift=shift,
            budget=tries,
            lower=lower,
            upper=upper,
            key=np.zeros(0),
        )

    def _nearest_first(
        self, near: np.ndarray, points: np.ndarray, state: State
    ) -> tuple[np.ndarray, np.ndarray]:
        """Sort the (points, k) neighbours `near` by Δrow² + Δcolumn², and keep the nearest ones.

        -1 stands for no neighbour. The second result is each point's smallest squared distance.
        """
        row = state.row
        column = state.column
        squares = (row[near] - row[points, None]) ** 2 + (column[near] - column[points, None]) ** 2
        # A cell that is simulated again finds itself, and is no neighbour of its own.
        squares = np.where((near < 0) | (near == points[:, None]), np.inf, squares)
        order = np.argsort(squares, axis=1, kind="stable")[:, : self.sampling.neighbours]
        squares = np.take_along_axis(squares, order, axis=1)
        near = np.where(np.isinf(squares), -1, np.take_along_axis(near, order, axis=1))
        return near, squares[:, 0]

    def _candidates(self, image: np.ndarray, squared_distance: np.ndarray) -> np.ndarray:
        """How many places in its image each step compares with its pattern.

        That is the scan fraction of the image, if one is given. Otherwise it grows with the squared
        distance to the nearest neighbour, since the first cells decide the large forms.
        """
        atlas = self.atlas
        _, rows, columns = atlas.layout[image].T
        size = rows * columns
        if self.sampling.scan_fraction is None:
            wanted = _CANDIDATES * squared_distance.clip(1, _MAX_FACTOR) / atlas.filled[image]
            budget = np.minimum(wanted, _MAX_SHARE * size)
        else:
            budget = self.sampling.scan_fraction * size
        return np.asarray(np.ceil(budget), np.int64)

    def _scan(self, steps: Steps, state: State) -> None:
        """Scan the images for each step's pattern, and write the matches' values into the state."""
        sampling = self.sampling
        atlas = self.atlas
        points = steps.points
        places = np.array(self.guides.places, np.int64).reshape(-1, 3)
        guides = (
            places,
            np.array(self.guides.weights, float),
            self.guides.values(state.row[points], state.column[points]),
        )
        mode = CATEGORICAL if sampling.categorical else RELATIVE if sampling.relative else ABSOLUTE
        threshold = float(sampling.threshold) ** (1 if sampling.categorical else 2)
        terms = 2 * sampling.neighbours + len(places) + 1
        scratch = (
            np.empty(terms, np.int64),
            np.empty(terms, "f4"),
            np.empty(terms, "f4"),
            aligned_zeros((RUN,), np.float32),
        )
        simulate_cells(
            (atlas.pixels, atlas.layout, atlas.means),
            steps,
            (*guides, self.guides.own_units),
            Rules(
                mode=mode,
                threshold=threshold,
                per_squared_range=self.span**-2.0,
                slope_weight=float(self.slope_weight),
            ),
            state,
            scratch,
        )
        require(
            (state.sources[points] >= 0).all(),
            "The training image has no cell where it and all its auxiliary rasters have values. "
            "Check that they cover each other.",
        )

    def _at(self, raster: np.ndarray | float, cells: np.ndarray) -> np.ndarray:
        return np.broadcast_to(raster, self.grid.shape)[np.divmod(cells, self.grid.columns)]


def _with_random_numbers(steps: Steps, rng: np.random.Generator) -> Steps:
    """They are drawn in the order of the path, so that no result depends on the threads."""
    count = len(steps.points)
    steps = steps._replace(key=draw_keys(rng, count))
    if not steps.innovation.any():
        return steps
    return steps._replace(innovation=steps.innovation * rng.standard_normal(count))
