"""How zones meet.

Kriging blends the results of neighbouring zones. Simulation blends their weights if the zones were
fitted by likelihood. Otherwise a border stays sharp, and wanders between realizations.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter, maximum_filter, minimum_filter
from scipy.sparse import csr_matrix

from ..common.threads import for_each, slices
from ..compute.jit import kernel
from ..compute.keys import draw_keys, pick
from ..records.kriging import Search
from ..records.zones import Zones
from .neighbours import find_neighbours
from .system import KrigingSystem, Targets, Weights

# The realizations of one path take turns among this many maps of the zones.
MAX_MAPS = 64
_NEAREST = Search(neighbours=4, radius=None, sectors=1)
_POINTS_PER_PIECE = 4096
# Distances that differ by less than this share are equal.
_ROUNDING = 1e-9
# In standard deviations: where the Gaussian filter that blends zones is cut off.
_FILTER_RADIUS = 2.5


def draw_zone_maps(
    zones: Zones,
    system: KrigingSystem,
    known: int,
    count: int,
    rng: np.random.Generator,
    drawn: np.ndarray,
) -> np.ndarray:
    """(nodes, count) random maps of the zones, whose borders wander (MacKie et al. 2023).

    A node takes the zone of its nearest earlier point. On a multigrid path most nodes have several
    equally near points, and each map chooses among them at random. A node with no point within the
    border width keeps the zone that it lies in. The `system` has `known` points and then the nodes.
    `drawn` gives the maps of the last known points, which were simulated before.
    """
    x, y = np.ascontiguousarray(system.x), np.ascontiguousarray(system.y)
    home_zone = zones.at(x, y)
    parents = np.full((len(x), _NEAREST.neighbours), -1, np.int32)
    points = known + np.flatnonzero(zones.grid.nearest(_near_a_border(zones), x[known:], y[known:]))
    points = points[system.tree.by_place(points)]
    border_width = zones.border_width

    def find(piece: slice) -> None:
        """Note the nearest earlier points within the border width. Several may be equally near."""
        at = points[piece]
        circle = np.broadcast_to(np.eye(2), (len(at), 2, 2))
        near = find_neighbours(system.tree, x[at], y[at], at, circle, _NEAREST)
        distance = np.where(
            near < 0, np.inf, np.hypot(x[near] - x[at, None], y[near] - y[at, None])
        )
        parents[at] = np.where(
            distance <= np.minimum(distance[:, :1] * (1 + _ROUNDING), border_width), near, -1
        )

    for_each(find, slices(len(points), _POINTS_PER_PIECE))
    maps = np.repeat(home_zone[:, None], count, axis=1)
    if len(drawn):
        maps[known - len(drawn) : known] = drawn
    _inherit(parents, draw_keys(rng, len(x)), maps)
    return maps[known:]


def steps_of(maps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct pairs of node and zone in (nodes, maps) zones, as two arrays ordered by node."""
    mixed = np.flatnonzero((maps != maps[:, :1]).any(axis=1))
    ordered = np.sort(maps[mixed], axis=1)
    row, column = np.nonzero(ordered[:, 1:] != ordered[:, :-1])
    first = maps[:, 0].copy()
    first[mixed] = ordered[:, 0]
    node = np.concatenate([np.arange(len(maps)), mixed[row]])
    order = np.argsort(node, kind="stable")
    return node[order], np.concatenate([first, ordered[row, column + 1]])[order]


def blend_shares(zones: Zones, x: np.ndarray, y: np.ndarray) -> list[np.ndarray]:
    """Three arrays: point, zone and share, for each zone that has a share in a point.

    A zone's share is its indicator, smoothed by a Gaussian filter whose standard deviation is half
    the border width. A point's shares sum to 1.
    """
    grid = zones.grid
    blur = zones.border_width / 2 / np.array([grid.cell_height, grid.cell_width])
    cell = grid.nearest(grid.cells().reshape(grid.shape), x, y)
    parts = []
    for label in np.unique(zones.labels):
        inside = (zones.labels == label).astype(float)
        share = gaussian_filter(inside, blur, mode="nearest", truncate=_FILTER_RADIUS).ravel()[cell]
        point = np.flatnonzero(share)
        parts.append(
            (point, np.full(len(point), label % (len(zones.variograms) + 1)), share[point])
        )
    return [np.concatenate(column) for column in zip(*parts)]


def blended_weights(
    system: KrigingSystem, targets: Targets, neighbours: np.ndarray, shares: csr_matrix
) -> Weights:
    """λ = Σ share · λ(zone) and σ² = Σ share · σ²(zone), for (targets, zones) shares."""
    pairs = shares.tocoo()
    per_variogram = replace(targets[pairs.row], model=pairs.col)
    solved, _ = system.weigh(per_variogram, neighbours[pairs.row])
    to_targets = csr_matrix((pairs.data, (pairs.row, np.arange(pairs.nnz))))
    return Weights(neighbours, to_targets @ solved.weights, to_targets @ solved.variance)


def _near_a_border(zones: Zones) -> np.ndarray:
    """The cells within three border widths of another zone. Only these can change theirs."""
    grid = zones.grid
    size = [
        2 * int(3 * zones.border_width / side) + 1 for side in (grid.cell_height, grid.cell_width)
    ]
    return np.asarray(maximum_filter(zones.labels, size) != minimum_filter(zones.labels, size))


@kernel
def _inherit(parents: np.ndarray, keys: np.ndarray, maps: np.ndarray) -> None:
    """In each realization's map, give a point the zone of one of its parents, picked at random."""
    for point in range(len(parents)):
        count = 0
        key = keys[point]
        for parent in parents[point]:
            count += parent >= 0
        for turn in range(maps.shape[1] if count else 0):
            key, lot = pick(key, count)
            maps[point, turn] = maps[parents[point, lot], turn]
