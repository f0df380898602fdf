"""Runs a tool in tiles, once its grid has been found too large for memory."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from itertools import chain

import numpy as np

from ...core.records.comodel import CoModel
from ...core.records.model import Model
from ...core.records.samples import Samples
from ...core.records.tile import Tile
from ..checks.guards import tiles_at_once
from ..parameters.area import Area
from ..parameters.options import SearchOptions, Simulation
from ..results.ensemble import realization_labels
from ..results.estimate import ESTIMATE_RAMPS
from ..results.rasters import window_writer
from ..results.variogram import variogram_tag
from ..run import Run
from ..settings import checkpoint_folder
from ..worker import remote

# The last part of the progress bar, in percent.
_OVERVIEWS = 3


def krige_in_tiles(
    run: Run,
    samples: Samples,
    area: Area,
    model: Model,
    older: tuple[Model, ...] | None,
    options: SearchOptions,
    upper: np.ndarray | None,
) -> None:
    """Krige tile by tile in the worker, and write each tile's mean and standard deviation."""
    metadata = variogram_tag(model.variogram)
    run.stage(100 - _OVERVIEWS)
    with ExitStack() as stack:
        tiles = stack.enter_context(
            run.stream(
                remote.iter_kriging_tiles,
                samples,
                area.grid,
                model,
                **options,
                mask=area.mask,
                upper=upper,
                older=older,
                checkpoints=str(checkpoint_folder(run)),
            )
        )
        writers = []
        for name, ramp in ESTIMATE_RAMPS.items():
            labels = [run.tool.parameterDefinition(name).description()]
            writers.append(
                stack.enter_context(window_writer(run, name, area, labels, ramp, metadata))
            )
        for tile in tiles:
            for write, values in zip(writers, tile.values):
                write(0, values, tile.window)
        run.stage(100)
    run.spent.append(tile.checkpoint)


def simulate_in_tiles(
    run: Run,
    samples: Samples,
    area: Area,
    model: Model | CoModel,
    older: tuple[Model | CoModel, ...] | None,
    options: Simulation,
    watch: Callable[[Tile], None],
) -> None:
    """Write `OUTPUT`. The seed is known with the first tile, since a resumed run keeps its own."""
    variogram = (model.primary if isinstance(model, CoModel) else model).variogram
    run.stage(100 - _OVERVIEWS)
    with run.stream(
        remote.iter_sgs_tiles,
        samples,
        area.grid,
        model,
        **options,
        older=older,
        seed=run.optional(run.integer, "SEED"),
        checkpoints=str(checkpoint_folder(run)),
        at_once=tiles_at_once(run, len(samples)),
    ) as stream:
        first, tiles = _peek(stream)
        run.seed = first.seed
        run.info(f"Seed: {first.seed}.")
        metadata = {"seed": first.seed, **variogram_tag(variogram), "tiled": 1}
        labels = realization_labels(options["realizations"])
        with window_writer(run, "OUTPUT", area, labels, "terrain", metadata) as write:
            for tile in tiles:
                watch(tile)
                for band, values in enumerate(tile.values, tile.first):
                    write(band, values, tile.window)
            run.stage(100)
    run.spent.append(first.checkpoint)


def _peek(stream: Iterable[Tile]) -> tuple[Tile, Iterator[Tile]]:
    tiles = iter(stream)
    first = next(tiles)
    return first, chain([first], tiles)
