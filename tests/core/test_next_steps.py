"""Lakes, plans for a survey, and the picking of realizations."""

import numpy as np
import pytest
from bedsim.core import InputError, Sea, find_lakes, pick_realizations, plan_survey
from bedsim.core.analysis.planning.candidates import along
from scipy.spatial.distance import cdist
from support import square

GRID = square(40, 50.0)
ROW, COLUMN = np.indices(GRID.shape)
POINTS = np.column_stack(GRID.centres(GRID.cells()))


def bowl(row, column, depth):
    """A paraboloid of radius 6 cells, which holds half of the cylinder around it."""
    return -depth * (1 - (np.hypot(ROW - row, COLUMN - column) / 6) ** 2).clip(0)


def test_lakes_have_their_closed_form_measures_and_their_share_of_the_beds():
    beds = [
        500 + bowl(10, 10, 20 + k) + bowl(28, 28, 5.0 * (k < 4)) + bowl(10, 28, 9.0 * (k < 1))
        for k in range(10)
    ]
    lakes = find_lakes(np.array(beds) + bowl(28, 10, 30), GRID)
    assert lakes.probability.tolist() == [1.0, 0.4]
    assert lakes.labels[28, 10] == lakes.labels[10, 28] == -1
    disc = np.pi * 300**2
    np.testing.assert_allclose(lakes.measures[0, :, 3], [disc, disc * 23 / 2, 23, 500], rtol=0.04)
    assert lakes.totals[0] == pytest.approx(disc * (20 + 5 + 9) / 2, rel=0.01)
    assert lakes.of_mean_bed == pytest.approx(disc * (24.5 + 2 + 0.9) / 2, rel=0.01)
    assert not len(find_lakes(beds, GRID, least_area=2 * disc).measures)


def test_a_sloping_surface_empties_a_basin_whose_walls_are_under_eleven_times_as_steep():
    bed = [bowl(20, 20, 30)]
    assert find_lakes(bed, GRID, surface=900 + 0.0 * COLUMN).totals[0] > 0
    assert find_lakes(bed, GRID, surface=900 + 1.0 * COLUMN).totals[0] == 0


def test_a_basin_open_to_the_sea_is_no_lake():
    fjord = [bowl(20, 20, 30) + np.where(abs(ROW - 20) < 2, -5, 10)]
    assert find_lakes(fjord, GRID).totals[0] > 0 == find_lakes(fjord, GRID, sea=Sea(0.0)).totals[0]


def test_picked_realizations_lie_at_even_quantiles_and_are_no_outliers():
    rng = np.random.default_rng(0)
    beds = rng.normal(size=(100, *GRID.shape)) - np.arange(100.0)[:, None, None]
    # Exactly at the three quantiles lie a tilted bed, and two with a deep hole.
    beds[16] += COLUMN - 19.5
    beds[[50, 83], 5, 5] -= 30
    picked = pick_realizations(beds, 3)
    np.testing.assert_allclose((picked + 0.5) / 100, [1 / 6, 3 / 6, 5 / 6], atol=0.06)
    assert not {16, 50, 83} & set(picked)
    assert pick_realizations(beds, 100).tolist() == list(range(100))


@pytest.fixture(scope="module")
def field():
    """A known covariance whose uncertainty lies mostly in the east, and draws of it."""
    std = np.where(COLUMN > 20, 30.0, 5.0).ravel()
    covariance = np.outer(std, std) * np.exp(-cdist(POINTS, POINTS) / 600)
    draws = np.linalg.cholesky(covariance) @ np.random.default_rng(0).normal(size=(GRID.size, 200))
    return covariance, draws.T.reshape(-1, *GRID.shape)


def exact(covariance, lines, goal):
    """What would remain, by a dense solve."""
    cells = np.unique(GRID.cell_of(*along(lines, np.linspace(0, 1, 60)).reshape(-1, 2).T))
    left = covariance - covariance[:, cells] @ np.linalg.solve(
        covariance[np.ix_(cells, cells)], covariance[cells]
    )
    return np.sqrt(left.sum()) * 50**2 if goal == "volume" else np.sqrt(np.diag(left).mean())


@pytest.mark.parametrize("goal", ["volume", "bed"])
def test_a_plan_keeps_its_promise_and_beats_random_lines(field, goal):
    covariance, beds = field
    plan = plan_survey(beds, GRID, 2100, goal=goal, line_length=600)
    np.testing.assert_allclose(plan.lengths, [600, 600, 600, 300])
    reached = exact(covariance, plan.lines, goal)
    assert plan.std[-1] == pytest.approx(reached, rel=0.15)
    rng = np.random.default_rng(1)
    moved = [
        plan.lines - plan.lines.mean(axis=1, keepdims=True) + rng.uniform(300, 1700, (4, 1, 2))
        for _ in range(5)
    ]
    assert reached < min(exact(covariance, lines, goal) for lines in moved)


def test_lines_and_boreholes_stay_where_one_may_go(field):
    allowed = abs(ROW - 10) < 5
    for options in {"length": 1500}, {"boreholes": 3}:
        plan = plan_survey(field[1], GRID, allowed=allowed, forbidden=COLUMN > 30, **options)
        x, y = along(plan.lines, np.linspace(0, 1, 20)).reshape(-1, 2).T
        assert GRID.sample(allowed & (COLUMN <= 30), x, y).all()
        assert (np.diff(plan.std) < 0).all()
    with pytest.raises(InputError, match="No straight line"):
        plan_survey(field[1], GRID, 5000, line_length=2500, allowed=allowed)
