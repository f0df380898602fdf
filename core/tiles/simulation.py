"""Sequential Gaussian simulation and co-simulation in bounded memory."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..common.feedback import log, report_progress
from ..compute.distribute import open_pool
from ..fitting.model import as_model
from ..kriging.bounds import within_limits
from ..records.comodel import CoModel
from ..records.disk import AnyRaster
from ..records.grid import Grid
from ..records.kriging import DEFAULT_SEARCH, Search
from ..records.model import Model
from ..records.samples import Samples
from ..records.tile import MAX_AT_ONCE, TILE_SIDE, Tile
from ..records.variogram import Variogram
from ..simulation.canvas import path_groups
from ..transform.binning import bin_samples
from .layout import Layout
from .patch import simulate_patch
from .secondary import Secondary
from .store import model_to_resume, older_model, open_store
from .sweep import Sweep


def iter_sgs_tiles(
    samples: Samples,
    grid: Grid,
    model: Model | CoModel | Variogram | None = None,
    *,
    realizations: int = 1,
    seed: int | None = 0,
    method: str = "ordinary",
    search: Search = DEFAULT_SEARCH,
    mask: AnyRaster | None = None,
    path_every: int = 0,
    lower: AnyRaster | None = None,
    upper: AnyRaster | None = None,
    checkpoints: str | Path | None = None,
    side: int = TILE_SIDE,
    at_once: int | None = None,
    older: Model | CoModel | tuple[Model | CoModel, ...] | None = None,
    truncate: bool = False,
) -> Iterator[Tile]:
    """`iter_sgs`, or with a `CoModel` `iter_cosimulation`, as tiles whose bands are realizations.

    Their distribution is the same, but the path is not, so a seed gives other realizations. With a
    `checkpoints` folder, a broken run resumes to the same result. A seed of None is drawn.
    `at_once` limits the tiles that this computer works on at a time, and so its memory. A broken
    run that was begun with the `older` model is finished with it.
    """
    for name, raster in (("mask", mask), ("lower bound", lower), ("upper bound", upper)):
        if raster is not None:
            grid.checked(raster, name)
    groups = path_groups(realizations, min(path_every or MAX_AT_ONCE, MAX_AT_ONCE))
    samples = bin_samples(samples, grid)
    older = older_model(samples, checkpoints) if model is None else older
    chosen = model if isinstance(model, CoModel) else as_model(samples, model)
    samples = within_limits(samples, grid, lower, upper)

    def inputs(fitted: Model | CoModel) -> tuple[Any, ...]:
        """All that decides the result. Its digest names the checkpoint, so the order is fixed."""
        source = fitted if isinstance(model, (Model, CoModel)) else model
        primary = fitted.primary if isinstance(fitted, CoModel) else fitted
        return (
            "sgs",
            samples,
            grid,
            source,
            primary,
            groups,
            method,
            search,
            mask,
            lower,
            upper,
            side,
            *["truncate"] * truncate,
        )

    chosen = model_to_resume(checkpoints, inputs, chosen, older)
    fitted = chosen.primary if isinstance(chosen, CoModel) else chosen
    if fitted.alternatives:
        log.info("In tiles, the uncertainty leaves out that of the ranges.")
    data = fitted.transform.forward(samples)
    sweep = Sweep(
        layout=Layout(grid, side),
        samples=samples,
        data=data,
        model=fitted,
        search=search,
        method=method,
        mask=mask,
        lower=lower,
        upper=upper,
        truncate=truncate,
    )
    with (
        open_store(checkpoints, inputs(chosen), seed) as store,
        open_pool(simulate_patch, at_once) as pool,
    ):
        secondary = Secondary(chosen, sweep, store) if isinstance(chosen, CoModel) else None
        filling = 0.0 if secondary is None else secondary.share_of_the_work
        for group in groups:

            def progress(share: float, group: range = group) -> None:
                report_progress((group.start + share * len(group)) / realizations)

            of_group = sweep
            if secondary is not None:
                of_group = secondary.sweep_for(group, pool, lambda share: progress(filling * share))
            part = replace(store, part=f"from{group.start}")
            yield from of_group.tiles(
                pool, part, group, lambda s: progress(filling + (1 - filling) * s)
            )
