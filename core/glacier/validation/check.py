"""Checks a model by cross-validation on blocks of radar."""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from ...common.feedback import collected, quiet, report_progress
from ...common.statistics import covers, rank_share
from ...common.threads import in_threads, thread_count
from ...compute.distribute import scheduler
from ...compute.streams import stream
from ...conservation.afloat import reaches_the_bed
from ...fitting.likelihood.design import gap_side
from ...records.glacier import Check
from ...records.grid import Grid
from ...records.samples import Samples
from ..conserving import conservation_if_it_helps
from ..model import ThicknessModel, as_measured

# Of 39 members, the second and the second last bound the 90% interval exactly.
_MEMBERS = 39
# Judgement: the folds, the minimum of blocks along a glacier, and the limits on the radar cells.
_FOLDS = 3
_MIN_BLOCKS_ALONG = 3
_MIN_TO_CHECK = 30
_MAX_CHECKED = 3000
# With fewer cells of ice than this, there is memory to run the folds side by side.
_SIDE_BY_SIDE = 50_000


def withheld_check(model: ThicknessModel, radar: Samples, seed: int) -> Check | None:
    """Three-fold block cross-validation of the radar, or None if there is too little radar.

    The model is fitted anew without each fold. So are the choice to conserve mass and the errors of
    the flow, and the withheld radar has no part in anything that predicts it. Any estimated error
    of the radar is added to the beds. Radar on floating ice is not tested.
    """
    if len(radar) < _MIN_TO_CHECK:
        return None
    block = _blocks(model, radar)
    if block.max() < _FOLDS:
        return None
    rng = stream(0, "experiment")
    fold = rng.permutation(block.max() + 1)[block] % _FOLDS
    tested = rng.random(len(radar)) < _MAX_CHECKED / len(radar)
    surface = model.site.surface.take(model.site.grid.cell_of(radar.x, radar.y))
    flotation = model.site.sea.flotation_thickness(surface)
    # Flotation alone predicts floating ice, which thus tests nothing of the bed.
    tested &= reaches_the_bed(radar.values, flotation)
    if len(np.unique(fold[tested])) < _FOLDS:
        return None
    members = _predictions(model, radar, fold, tested, seed)
    members = np.minimum(members, flotation)[:, tested]
    truth = radar.values[tested]
    return Check(
        observed=truth,
        predicted=members.mean(axis=0),
        held=covers(rank_share(members, truth)),
        places=radar[tested],
        block=block[tested],
        gap=_distance_to_other_folds(radar, fold)[tested] * model.site.unit,
    )


def _blocks(model: ThicknessModel, radar: Samples) -> np.ndarray:
    """Each radar cell's block, from 0. Blocks are squares about as wide as the survey's gaps."""
    side = min(gap_side(radar), model.length() / model.site.unit / _MIN_BLOCKS_ALONG)
    square = Grid.covering(radar.extent, side).cell_of(radar.x, radar.y)
    return np.unique(square, return_inverse=True)[1]


def _distance_to_other_folds(radar: Samples, fold: np.ndarray) -> np.ndarray:
    points = np.column_stack([radar.x, radar.y])
    distance = np.zeros(len(radar))
    for number in range(_FOLDS):
        distance[fold == number] = cKDTree(points[fold != number]).query(points[fold == number])[0]
    return distance


def _predictions(
    model: ThicknessModel, radar: Samples, fold: np.ndarray, tested: np.ndarray, seed: int
) -> np.ndarray:
    """(members, radar) thickness at the `tested` cells, each from the radar of the other folds."""
    place = np.searchsorted(model.cells, model.site.grid.cell_of(radar.x, radar.y))
    members = np.zeros((_MEMBERS, len(radar)), np.float32)

    def predicted(number: int) -> np.ndarray:
        """Draws of what the radar would measure in one fold, given the other folds."""
        kept = radar[fold != number]
        withheld = tested & (fold == number)
        with collected(), quiet():
            conservation = conservation_if_it_helps(model, kept)
            fold_seed = seed + 1 + number
            wanted = place[withheld]
            thickness = model.thickness(kept, _MEMBERS, fold_seed, wanted, conservation)
        error = conservation.radar_error if conservation else None
        return as_measured(thickness, model.cells[wanted], error, fold_seed)

    together = len(model.cells) < _SIDE_BY_SIDE and thread_count() > 1 and not scheduler()
    folds = (
        in_threads(predicted, range(_FOLDS), _FOLDS) if together else map(predicted, range(_FOLDS))
    )
    for number, thickness in enumerate(folds):
        members[:, tested & (fold == number)] = thickness
        report_progress((number + 1) / _FOLDS)
    return members
