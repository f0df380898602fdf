import numpy as np
import pytest
from bedsim.core import (
    Grid,
    Routing,
    Samples,
    Structure,
    Variogram,
    cross_validate,
    crps,
    ice_volumes,
    route_water,
    score_ensemble,
    sea_level,
)
from bedsim.core.analysis.summary import summarise
from bedsim.core.common.statistics import quantiles
from bedsim.core.records.scores import jensen_shannon
from bedsim.core.variogram.crossovers import track_numbers
from scipy import ndimage, sparse
from scipy.sparse.linalg import spsolve
from scipy.spatial.distance import jensenshannon
from scipy.stats import norm
from support import along_lines, gaussian_field, square

ROUGH = Variogram((Structure("exponential", 1, 12),))


@pytest.mark.parametrize("truth", [0.0, 1.3, -4.0])
def test_crps_equals_the_closed_form_for_a_normal_distribution(truth):
    members = norm.ppf((np.arange(4000) + 0.5) / 4000, 1, 2)
    z = (truth - 1) / 2
    assert crps(members, truth) == pytest.approx(
        2 * (z * (2 * norm.cdf(z) - 1) + 2 * norm.pdf(z) - np.pi**-0.5), abs=1e-4
    )


def test_quantiles_and_divergence_equal_the_libraries():
    random = np.random.default_rng(0)
    members = random.normal(size=(9, 3, 4))
    levels = [0, 0.05, 0.5, 1]
    members[2, 0, 0] = np.nan
    np.testing.assert_allclose(
        quantiles(np.sort(members, axis=0), levels), np.quantile(members, levels, axis=0)
    )
    first, second = random.dirichlet(np.ones(5), 2)
    assert jensen_shannon(first, second) == pytest.approx(jensenshannon(first, second) ** 2)


@pytest.mark.slow
def test_scores_of_shifted_copies_have_closed_forms():
    grid = square(40)
    truth = gaussian_field(grid, ROUGH, 0)
    scores = score_ensemble(np.array([truth + 1, truth + 3]), truth, grid)
    assert list(vars(scores).values()) == pytest.approx([1.5, 2, 1.5, 2, 0, 0, 1, 1, 1, 1])


@pytest.mark.parametrize(
    ("count", "share"), [(5, 4 / 6), (10, 9 / 11), (19, 0.9), (39, 0.9), (50, 0.9)]
)
@pytest.mark.slow
def test_coverage_counts_what_the_interval_really_holds(count, share):
    random = np.random.default_rng(0)
    members = random.normal(size=(count, 120, 120))
    truth = random.normal(size=(120, 120))
    low, high = np.quantile(members, [0.05, 0.95], axis=0, method="weibull")
    found = score_ensemble(members, truth, square(120)).coverage
    assert found == np.mean((low <= truth) & (truth <= high)) == pytest.approx(share, abs=0.01)
    assert score_ensemble(members + 1000, truth, square(120)).coverage == 0


@pytest.mark.parametrize("count", [2, 10, 40])
def test_the_fair_crps_does_not_depend_on_the_number_of_members(count):
    random = np.random.default_rng(0)
    members = random.normal(size=(count, 50_000))
    truth = random.normal(size=50_000)
    assert crps(members, truth, fair=True).mean() == pytest.approx(np.pi**-0.5, rel=0.015)
    assert crps(members, truth).mean() == pytest.approx((1 + 1 / count) * np.pi**-0.5, rel=0.015)


def test_the_volume_of_a_paraboloid_and_of_ice_near_flotation():
    grid = square(400, 10.0)
    x, y = grid.centre(*np.indices(grid.shape))
    bed = 100 * (((x - 2000) ** 2 + (y - 2000) ** 2) / 1500**2 - 1)
    everywhere = np.zeros(grid.shape, int)
    assert ice_volumes(bed + 500, 500 + 0 * bed, 100.0, everywhere, 1)[:, 0] == pytest.approx(
        [np.pi * 1500**2 * 50] * 2, rel=1e-4
    )
    volume, above = ice_volumes(
        np.array([-917.0, -917.0]), np.array([211.0, 100.0]), 2.0, np.array([0, 1]), 2
    )
    np.testing.assert_allclose([volume, above], [[2256, 2034], [200, 0]])
    assert sea_level(361.8e12 / 917) == pytest.approx(1e-3)


def by_linear_solve(level, grid, multiple):
    """(I - Fᵀ)·accumulation = 1, with F the share that each cell passes to each lower neighbour."""
    padded = np.pad(level, 1, constant_values=np.nan)
    index = np.pad(np.arange(level.size).reshape(level.shape), 1)
    moves = [(i, j) for i in (-1, 0, 1) for j in (-1, 0, 1) if i or j]
    views = [np.s_[1 + i : 1 + i + grid.rows, 1 + j : 1 + j + grid.columns] for i, j in moves]
    fall = np.array(
        [
            np.fmax(level - padded[v], 0) / np.hypot(i * grid.cell_height, j * grid.cell_width)
            for v, (i, j) in zip(views, moves)
        ]
    )
    fall = fall if multiple else fall * (fall == fall.max(axis=0))
    shares = (fall / fall.sum(axis=0).clip(1e-300)).ravel()
    passing = sparse.csc_matrix(
        (shares, (np.tile(np.arange(level.size), 8), np.ravel([index[v] for v in views])))
    )
    return sparse.identity(level.size, format="csc") - passing


@pytest.mark.parametrize("multiple", [False, True])
def test_unfilled_routing_equals_a_linear_solve(multiple):
    grid = Grid(0.0, 0.0, 2.0, 3.0, 40, 50)
    bed = gaussian_field(grid, ROUGH, 1)
    melt = np.random.default_rng(0).random(grid.shape)
    outlet = bed == bed.min()
    flow = route_water(bed, grid, Routing(multiple, fill=False), melt=melt, outlet=outlet)
    system = by_linear_solve(bed, grid, multiple)
    np.testing.assert_allclose(flow.accumulation.ravel(), spsolve(system.T, melt.ravel()))
    np.testing.assert_allclose(
        flow.drained.ravel(), spsolve(system, 1.0 * outlet.ravel()), atol=1e-12
    )


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("multiple", [False, True])
@pytest.mark.parametrize("fill", [False, True])
def test_water_is_conserved_with_flats_and_gaps(fill, multiple, seed):
    grid = square(60)
    bed = np.round(gaussian_field(grid, ROUGH, seed) * 3)
    bed[20:25, 30:40] = np.nan
    rim = ndimage.binary_dilation(np.pad(np.isnan(bed), 1, constant_values=True), np.ones((3, 3)))[
        1:-1, 1:-1
    ]
    flow = route_water(bed, grid, Routing(multiple, fill), outlet=rim)
    assert flow.outflow == pytest.approx(3550, rel=1e-9)
    assert np.nanmin(flow.accumulation) == 1
    assert np.isnan(flow.accumulation).sum() == 50
    assert (np.nanmin(flow.drained) == pytest.approx(1)) == fill
    filled = np.where(rim, np.nan_to_num(bed, nan=-99), 99)
    for _ in range(200):
        filled = np.where(rim, filled, np.maximum(bed, ndimage.minimum_filter(filled, 3)))
    np.testing.assert_allclose(flow.ponding, filled - bed)


@pytest.mark.parametrize(("overburden", "uphill"), [(1.0, True), (0.5, False)])
def test_under_ice_water_climbs_a_bed_up_to_eleven_times_as_steep_as_the_surface(
    overburden, uphill
):
    along = np.arange(9.0)[None]
    flow = route_water(
        10 * along,
        Grid(0.0, 0.0, 1.0, 1.0, 1, 9),
        Routing(overburden=overburden),
        surface=900 - along,
    )
    assert flow.accumulation[0, -1 if uphill else 0] == 9


@pytest.mark.parametrize("method", ["kriging", "sgs"])
@pytest.mark.slow
def test_cross_validation_of_a_gaussian_field_is_calibrated(method):
    grid = square(150)
    samples = along_lines(gaussian_field(grid, ROUGH, 0), grid, 10)
    found = cross_validate(samples, grid, method, realizations=20)
    summary = found.summary()
    assert len(found.observed) == len(samples)
    assert set(found.fold) == set(range(5))
    assert summary["coverage"] == pytest.approx(0.9, abs=0.03)
    assert summary["rmse"] < summary["rmse_idw"]


@pytest.mark.slow
def test_withheld_data_do_not_inform_their_own_prediction():
    grid = square(60)
    samples = along_lines(gaussian_field(grid, ROUGH, 0), grid, 6)
    first = cross_validate(samples, grid, "kriging")
    spoilt = first.observed.values + 50 * (first.fold == 2)
    second = cross_validate(Samples(first.observed.x, first.observed.y, spoilt), grid, "kriging")
    np.testing.assert_array_equal(
        second.predicted[first.fold == 2], first.predicted[first.fold == 2]
    )


@pytest.mark.slow
def test_whole_lines_are_traced_and_withheld_together():
    grid = square(60)
    row, column = np.repeat(np.arange(2, 60, 5), 60), np.tile(np.arange(60), 12)
    samples = Samples(*grid.centre(row, column), gaussian_field(grid, ROUGH, 0)[row, column])
    assert track_numbers(samples).tolist() == (row // 5).tolist()
    found = cross_validate(samples, grid, "kriging", lines=track_numbers(samples), folds=3)
    assert np.ptp(found.fold.reshape(12, 60), axis=1).max() == 0


@pytest.mark.parametrize("count", [1, 2, 3, 7, 16, 33, 100])
@pytest.mark.parametrize("kind", [np.float32, np.float64])
@pytest.mark.slow
def test_a_summary_agrees_with_numpy(count, kind):
    rng = np.random.default_rng(count)
    levels = [0, 0.05, 0.5, 0.77, 1]
    members = rng.normal(size=(count, 31, 47)).astype(kind)
    limit = rng.normal(size=(31, 47))
    members[-1, 3, 4] = np.nan
    exact = members.astype(float)
    expected = [exact.mean(axis=0), exact.std(axis=0, ddof=min(1, count - 1))]
    expected += [
        (exact < limit).mean(axis=0) + 0 * expected[0],
        *np.quantile(exact, levels, axis=0),
    ]
    np.testing.assert_allclose(summarise(members, limit, levels), expected, rtol=1e-6, atol=1e-7)
