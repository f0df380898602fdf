"""The periodic path and its stencils change the speed of a simulation, and not its statistics."""

import numpy as np
import pytest
from bedsim.core import Samples, Search, Structure, Variogram, fit_model, sgs
from bedsim.core.common.threads import using_threads
from bedsim.core.simulation import engine, walk
from bedsim.core.simulation.path import PERIOD
from scipy import sparse
from scipy.sparse.linalg import splu
from support import between, dense_kriging, square

pytestmark = pytest.mark.slow

ROUGH = Variogram((Structure("exponential", 1.0, 30.0, minor_range=18.0, azimuth=25.0),))
SMOOTH = Variogram((Structure("matern", 1.0, 25.0, smoothness=1.5),), nugget=0.001)
# Large enough for a periodic path.
GRID = square(192)


def oblique_lines(jitter=0.0, error=0.0):
    """One sample in each cell along three winding lines."""
    along = np.arange(0.5, 192, 0.25)
    across = [start + 0.45 * along + 5 * np.sin(along / 17) for start in (-30, 35, 100)]
    cells = GRID.cell_of(np.tile(along, 3), np.concatenate(across))
    x, y = GRID.centres(np.unique(cells[cells >= 0]))
    random = np.random.default_rng(0)
    x, y = (x, y) + jitter * random.uniform(-1, 1, (2, len(x)))
    return Samples(x, y, np.sin(x / 20), np.full(len(x), error))


def planned(data, variogram, seed=0):
    model = fit_model(data, variogram, trend="none", normal_score=False)
    measured = GRID.cell_of(data.x, data.y)[data.error == 0]
    free = np.setdiff1d(GRID.cells(), measured)
    return walk.plan_walk(walk.Field(GRID, free, data, model, Search(32), "simple"), seed, range(1))


def points_of(path):
    x, y = GRID.centres(path.field.free[path.order])
    return np.append(path.field.data.x, x), np.append(path.field.data.y, y)


@pytest.mark.parametrize("jitter, error", [(0.0, 0.0), (0.45, 0.0), (0.45, 0.2)])
def test_every_step_has_the_kriging_weights_of_its_neighbours(jitter, error):
    data = oblique_lines(jitter, error)
    path = planned(data, ROUGH)
    x, y = points_of(path)
    noise = np.append(data.error**2, np.zeros(len(path.order)))
    steps = np.random.default_rng(1).choice(np.arange(100, len(path.order)), 1500, replace=False)
    with_data = 0
    for step in steps:
        near = path.plan.neighbours[step]
        point = len(data) + step
        assert near.max() < point
        assert len(set(near)) == len(near)
        left = between(ROUGH, x[near], y[near], x[near], y[near]) + np.diag(noise[near])
        right = ROUGH.covariance(x[near] - x[point], y[near] - y[point])
        weights = np.linalg.solve(left, right)
        np.testing.assert_allclose(path.plan.weights[step], weights, atol=1e-4)
        assert path.plan.std[step] ** 2 == pytest.approx(1 - weights @ right, abs=1e-4)
        with_data += near.min() < len(data)
    assert with_data > 100


def test_most_cells_need_no_search_even_where_the_data_are_off_centre(monkeypatch):
    searched = []

    def counting(plan, steps, *others):
        searched.append(len(steps))
        engine.solve_steps(plan, steps, *others)

    monkeypatch.setattr(walk, "solve_steps", counting)
    path = planned(oblique_lines(jitter=0.45), ROUGH)
    assert 0 < sum(searched) < 0.25 * len(path.order)


def implied_covariance(path, cells):
    """Between `cells` and all free cells: (I − Λ)⁻¹ σ² (I − Λ)⁻ᵀ, for the plan's weights Λ."""
    known = len(path.field.data)
    count = len(path.order)
    rows = np.repeat(np.arange(count), path.plan.neighbours.shape[1])
    entries = path.plan.weights.ravel().astype(float), (rows, path.plan.neighbours.ravel())
    weights = sparse.csc_matrix(entries, (count, known + count))[:, known:]
    factor = splu(sparse.identity(count, format="csc") - weights, "NATURAL", diag_pivot_thresh=0)
    step = path.points - known
    chosen = np.zeros((count, len(cells)))
    chosen[step[cells], np.arange(len(cells))] = 1
    return factor.solve(path.plan.std[:, None] ** 2 * factor.solve(chosen, "T"))[step]


@pytest.mark.parametrize("variogram", [ROUGH, SMOOTH], ids=["rough", "smooth"])
def test_implied_covariance_is_as_near_the_dense_one_as_on_a_random_path(variogram, monkeypatch):
    data = oblique_lines(jitter=0.45)
    periodic = planned(data, variogram)
    monkeypatch.setattr(walk, "_MIN_FOR_STENCILS", 10**9)
    random = planned(data, variogram)
    assert not np.array_equal(periodic.order, random.order)
    x, y = GRID.centres(periodic.field.free)
    square_of_cells = np.flatnonzero((np.abs(x - 90) < 20) & (np.abs(y - 105) < 20))
    some = square_of_cells[::23]
    _, dense = dense_kriging(data, x[square_of_cells], y[square_of_cells], variogram, False)
    errors = [
        np.sqrt(np.mean((implied_covariance(path, some)[square_of_cells] - dense[:, ::23]) ** 2))
        for path in (periodic, random)
    ]
    assert errors[0] < 0.02
    assert errors[0] < 1.5 * errors[1]


@pytest.fixture(scope="module", params=[ROUGH, SMOOTH], ids=["rough", "smooth"])
def far_from_data(request):
    data = Samples(np.array([-900.0, -950.0]), np.zeros(2), np.array([-1.0, 1.0]))
    model = fit_model(data, request.param, trend="none", normal_score=False)
    return sgs(data, GRID, model, realizations=256, seed=3, method="simple")


def test_the_ensemble_has_no_period_in_its_variance(far_from_data):
    """Increments show the finest lattices, whose cells share their stencils."""
    increments = np.diff(far_from_data, axis=2, append=np.nan)
    for field in far_from_data, increments:
        blocks = field.var(axis=0).reshape(-1, PERIOD, GRID.columns // PERIOD, PERIOD)
        by_phase = np.nanmean(blocks, axis=(0, 2))
        assert np.abs(by_phase / by_phase.mean() - 1).max() < 0.03


def test_single_beds_have_no_period_in_their_spectrum(far_from_data):
    taper = np.outer(np.hanning(GRID.rows), np.hanning(GRID.columns))
    power = np.mean(np.abs(np.fft.fft2(far_from_data * taper)) ** 2, axis=0)
    beside = [np.roll(power, shift, axis) for shift in (-3, 3) for axis in (0, 1)]
    harmonic = GRID.rows // PERIOD
    peaks = (power / np.mean(beside, axis=0))[::harmonic, ::harmonic].ravel()[1:]
    assert np.abs(np.log(peaks)).max() < 0.3
    assert abs(np.log(peaks).mean()) < 0.05


def test_threads_change_no_bed():
    data = oblique_lines(jitter=0.45)
    beds = []
    for threads in 1, 3:
        with using_threads(threads):
            beds.append(sgs(data, GRID, ROUGH, realizations=2, seed=5))
    np.testing.assert_array_equal(*beds)
