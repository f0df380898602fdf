"""Cross-validation by blocks or by whole lines. Single points along a line flatter every method."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from ..common.feedback import log, quiet, record_method, report_progress, require
from ..common.statistics import crps, rank_share, standard_deviation
from ..common.threads import in_threads
from ..common.wording import figures
from ..compute.distribute import scheduler
from ..compute.streams import stream
from ..records.grid import Grid
from ..records.samples import Samples
from ..records.validation import METHODS, Validation
from ..transform.binning import bin_samples
from . import predictors
from .realism import nearest_other

_BLOCKS_A_SIDE = 10
_IDW_NEIGHBOURS = 12
# Judgement, in cells: up to here, there is memory to run any method's folds side by side.
_SMALL_GRID = 50_000


def cross_validate(
    samples: Samples,
    grid: Grid,
    method: str = "sgs",
    *,
    lines: np.ndarray | None = None,
    block_size: float | None = None,
    folds: int = 5,
    realizations: int = 40,
    seed: int = 0,
    mask: np.ndarray | None = None,
    inputs: Mapping[str, Any] | None = None,
) -> Validation:
    """Withhold each fold in turn, fit everything to the rest, and predict the withheld cells.

    Folds are made of square blocks, or of whole lines if `lines` numbers each sample's. Only cells
    in the mask are tested. `inputs` are those of the method's function in `predictors`.
    """
    require(method in METHODS, f"The method is {method!r}. Use one of {METHODS}.")
    data = bin_samples(samples, grid)
    rng = stream(seed, "experiment")
    cell = grid.cell_of(data.x, data.y)
    tested = np.isin(cell, grid.cells(mask))
    groups = (
        _blocks(data, grid, block_size) if lines is None else _lines_of(cell, samples, grid, lines)
    )
    names, group = np.unique(groups[tested], return_inverse=True)
    require(
        len(names) >= 2 and folds >= 2,
        f"There are {len(names)} blocks or lines and {folds} folds, but at least two of each are "
        "needed. Use smaller blocks.",
    )
    folds = min(folds, len(names))
    log.info(
        f"{len(names):,} {'blocks' if lines is None else 'lines'} are withheld in {folds} folds."
    )
    fold = np.full(len(data), -1)
    fold[tested] = rng.permutation(len(names))[group] % folds
    predict: Callable[..., np.ndarray] = getattr(predictors, method)

    def predicted(number: int) -> tuple[np.ndarray, np.ndarray]:
        kept = data[fold != number]
        withheld = fold == number
        with quiet():
            members = predict(
                kept, grid, cell[withheld], realizations, seed + number, **(inputs or {})
            )
        return members.astype(float), _inverse_distance(kept, data[withheld])

    # On a large grid, the others take all threads, and much memory, for each fold.
    is_light = method in ("kriging", "sgs") or grid.size <= _SMALL_GRID
    map_folds: Any = in_threads if is_light and not scheduler() else map
    predictions, std, scores, shares, by_idw = (np.empty(len(data)) for _ in range(5))
    steps = np.zeros(2)
    for number, (members, baseline) in enumerate(map_folds(predicted, range(folds))):
        withheld = fold == number
        # The measurement is to be predicted, and so its error belongs in the uncertainty.
        noisy = members + data.error[withheld] * rng.standard_normal(members.shape)
        truth = data.values[withheld]
        predictions[withheld] = members.mean(axis=0)
        std[withheld] = standard_deviation(noisy)
        scores[withheld] = crps(noisy, truth, fair=True)
        shares[withheld] = rank_share(noisy, truth)
        by_idw[withheld] = baseline
        steps += _summed_steps(noisy, data[withheld])
        report_progress((number + 1) / folds)
    return Validation(
        observed=data[tested],
        fold=fold[tested],
        predicted=predictions[tested],
        std=std[tested],
        crps=scores[tested],
        rank_share=shares[tested],
        by_idw=by_idw[tested],
        roughness=float(steps[0] / steps[1]) if steps[1] else np.nan,
    )


def _summed_steps(members: np.ndarray, withheld: Samples) -> tuple[float, float]:
    """Σ |value − that of the nearest other cell|: its mean over the members, and as measured."""
    if len(withheld) < 2:
        return 0.0, 0.0
    other = nearest_other(np.column_stack([withheld.x, withheld.y]))
    simulated = np.abs(members - members[:, other]).mean(axis=0)
    return float(simulated.sum()), float(np.abs(withheld.values - withheld.values[other]).sum())


def _blocks(data: Samples, grid: Grid, size: float | None) -> np.ndarray:
    size = size or np.sqrt(grid.size) * grid.cell_size / _BLOCKS_A_SIDE
    log.info(f"Blocks have sides of {figures(size)} map units.")
    record_method(f"The withheld blocks had sides of {figures(size)} map units.")
    return Grid.covering(grid.extent, size).cell_of(data.x, data.y)


def _lines_of(cell: np.ndarray, samples: Samples, grid: Grid, lines: np.ndarray) -> np.ndarray:
    """A cell where lines cross goes with the last of them."""
    cell_of_sample = grid.cell_of(samples.x, samples.y)
    return grid.scatter(cell_of_sample[cell_of_sample >= 0], lines[cell_of_sample >= 0]).ravel()[
        cell
    ]


def _inverse_distance(known: Samples, wanted: Samples) -> np.ndarray:
    """Inverse distance weighting, Σ z·d⁻² / Σ d⁻², over the nearest `known` samples."""
    ranks = range(1, min(_IDW_NEIGHBOURS, len(known)) + 1)
    distance, near = cKDTree(np.c_[known.x, known.y], balanced_tree=False).query(
        np.c_[wanted.x, wanted.y], list(ranks)
    )
    return np.asarray(np.average(known.values[near], axis=1, weights=distance**-2.0))
