"""Kriging, a tile at a time. Every tile sees all the data, so tiles change no value."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..common.feedback import stage
from ..fitting.model import as_model
from ..kriging.bounds import within_limits
from ..kriging.univariate import Kriger, to_estimate
from ..records.disk import AnyRaster
from ..records.grid import Grid
from ..records.kriging import DEFAULT_SEARCH, Search
from ..records.model import Model
from ..records.samples import Samples
from ..records.tile import TILE_SIDE, Tile
from ..records.variogram import Variogram
from ..transform.binning import merge_duplicates
from .store import model_to_resume, older_model, open_store


def iter_kriging_tiles(
    samples: Samples,
    grid: Grid,
    model: Model | Variogram | None = None,
    *,
    method: str = "ordinary",
    search: Search = DEFAULT_SEARCH,
    mask: AnyRaster | None = None,
    checkpoints: str | Path | None = None,
    side: int = TILE_SIDE,
    upper: AnyRaster | None = None,
    older: Model | tuple[Model, ...] | None = None,
) -> Iterator[Tile]:
    """`krige` in bounded memory. A tile's two bands are the mean and the standard deviation.

    With a `checkpoints` folder, a broken run resumes, even if it was begun with the `older` model.
    """
    samples = merge_duplicates(samples)
    fitted = as_model(samples, model)
    if upper is not None:
        samples = within_limits(samples, grid, None, grid.checked(upper, "upper bound"))

    def inputs(model: Model) -> tuple[Any, ...]:
        bound = () if upper is None else upper
        return "kriging", samples, grid, model, method, search, mask, side, bound

    older = older_model(samples, checkpoints) if model is None else older
    fitted = model_to_resume(checkpoints, inputs, fitted, older)
    kriger = Kriger(fitted.transform.forward(samples), fitted, search, method)
    windows = grid.blocks(side)
    with open_store(checkpoints, inputs(fitted), 0) as store:
        for done, window in enumerate(windows):
            with stage(done / len(windows), (done + 1) / len(windows)):
                if not store.has(window):
                    inside = None if mask is None else grid.checked(mask, "mask")[window]
                    top = None if upper is None else upper[window]
                    store.save(
                        window,
                        {"rasters": _krige(kriger, samples, grid.part(*window), inside, top)},
                    )
            yield store.tile(window)
    kriger.report()


def _krige(
    kriger: Kriger, samples: Samples, grid: Grid, mask: np.ndarray | None, upper: np.ndarray | None
) -> np.ndarray:
    """(2, rows, columns) mean and standard deviation of one tile, in the units of the data."""
    if mask is not None and not mask.any():
        return np.full((2, *grid.shape), np.nan, np.float32)
    cells = grid.cells(mask)
    with stage(0, 0.9):
        moments = kriger.moments(grid, cells)
    with stage(0.9, 1):
        estimate = to_estimate(kriger.model.transform, samples, grid, cells, *moments, upper)
    return np.array([estimate.mean, estimate.std], np.float32)
