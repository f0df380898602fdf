import numpy as np
import pytest
from bedsim.core import Grid, Search, Structure, Variogram
from bedsim.core.kriging.neighbours import find_neighbours
from bedsim.core.kriging.system import KrigingSystem, Targets
from bedsim.core.kriging.tree import Tree


def brute_force(points, target, visible, metric, search):
    u, v = metric @ (points[:, :visible] - target[:, None])
    distance = np.sqrt(u * u + v * v)
    reach = search.radius or np.inf
    order = [i for i in np.argsort(distance, kind="stable") if distance[i] <= reach]
    sector = np.round(np.arctan2(v, u) / (np.pi / 4)).astype(int) % 8 * search.sectors // 8
    share = search.neighbours // search.sectors
    chosen = [
        i for s in range(search.sectors) for i in [i for i in order if sector[i] == s][:share]
    ]
    return set(chosen + [i for i in order if i not in chosen][: search.neighbours - len(chosen)])


@pytest.mark.parametrize("seed", range(24))
def test_search_equals_brute_force(seed):
    random = np.random.default_rng(seed)
    count = random.integers(1, 1500)
    points = random.normal(0, 1, (2, count)) * random.choice([0.01, 1, 30], count)
    points[1, ::3] = 0.3 * points[0, ::3] + 2
    search = Search(
        int(random.choice([1, 5, 20, 48, 256])), [None, 8.0][seed % 2], [1, 4, 8][seed % 3]
    )
    targets = random.normal(0, 10, (2, 20))
    visible = random.integers(0, count + 1, 20)
    metrics = np.array(
        [
            Structure("spherical", 1, 1, random.uniform(0.2, 1), random.uniform(0, 180)).metric
            for _ in visible
        ]
    )
    found = find_neighbours(Tree(*points), *targets, visible, metrics, search)
    for row, target, seen, metric in zip(found, targets.T, visible, metrics):
        assert sorted(row[row >= 0]) == sorted(brute_force(points, target, seen, metric, search))


def test_tree_copes_with_identical_and_wildly_spaced_points():
    x = np.concatenate([np.full(100, -1.0), 2.0 ** np.arange(-200, 200)])
    search = Search(3, None, 1)
    eye = np.eye(2)[None]
    found = find_neighbours(
        Tree(x, 0 * x), np.array([3.5]), np.zeros(1), np.array([500]), eye, search
    )
    assert x[found[0]].tolist() == [4, 2, 1]


@pytest.mark.parametrize("sectors", [1, 4, 8])
@pytest.mark.slow
def test_of_equally_near_points_the_earlier_ones_win_however_the_tree_is_split(sectors):
    random = np.random.default_rng(sectors)
    points = random.permutation(np.indices((40, 40)).reshape(2, -1), axis=1).astype(float)
    targets = points[:, 900:940]
    search = Search(21, None, sectors)
    eye = np.eye(2)
    # In tenths far from the origin, equal distances differ by rounding.
    tree = Tree(*(5e3 + points / 10))
    x, y = 5e3 + targets / 10
    found = find_neighbours(tree, x, y, np.full(40, 900), np.tile(eye, (40, 1, 1)), search)
    for row, target in zip(found, targets.T):
        assert sorted(row) == sorted(brute_force(points, target, 900, eye, search))


@pytest.mark.parametrize("seed", range(18))
def test_offsets_and_packets_find_and_weigh_what_the_tree_does(seed):
    random = np.random.default_rng(seed)
    grid = Grid(5e5, 7e6, 10.1, [10.1, 17.0][seed % 2], 50, 60)
    x, y = grid.centres(random.permutation(grid.size)[: [3000, 700][seed % 4 > 1]])
    if seed % 3:
        # Points beside the centres, beyond the grid, and twice in one place.
        x[:80] = x[:80] + random.normal(0, 40, 80)
        y[:80] = y[:80] + random.normal(0, 3, 80)
        x[80:90] = x[100:110]
        y[80:90] = y[100:110]
    structures = [
        Structure("exponential", 1, 300, random.choice([300, 90]), 30),
        Structure("matern", 2, 900),
    ]
    variograms = [Variogram(tuple(structures), 0.1), Variogram(tuple(structures), 0.5)]
    search = Search([48, 21, 5][seed // 6], [None, 70.0][seed % 5 == 0], [8, 4, 1][seed // 2 % 3])
    system = KrigingSystem(x, y, 0.01 * (np.arange(len(x)) < 90), variograms, search, "ordinary")
    along_a_path = Targets.at(
        x[110:], y[110:], np.arange(110, len(x)), random.integers(2, size=len(x) - 110)
    )
    for targets in (along_a_path, Targets.at(*grid.centres(grid.cells()), len(x))):
        shuffled = random.permutation(len(targets))
        system.expect(grid, grid.size, turned=True)
        near = system.neighbours(targets[shuffled])[np.argsort(shuffled)]
        plain = system.weigh(targets, near)[0]
        system.expect(grid, grid.size, turned=False)
        np.testing.assert_array_equal(system.neighbours(targets), near)
        quick = system.weigh(targets, near)[0]
        np.testing.assert_allclose(quick.weights, plain.weights, atol=1e-7)
        np.testing.assert_allclose(quick.variance, plain.variance, atol=1e-8)
