"""Runs a tool in tiles, once its grid has been found too large for memory."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack
from itertools import chain
from typing import Any

from ...core.model import Model
from ...core.samples import Samples
from ...core.secondary.model import CoModel
from ...core.tiles.layout import Tile
from ..guards import tiles_at_once
from ..run import Run
from ..settings import checkpoint_folder
from ..tool import Tool
from . import declare
from .area import Area
from .outputs import ESTIMATE_RAMPS, realization_labels, variogram_tag, window_writer

# The last part of the progress bar, in percent.
_OVERVIEWS = 3


def add_checkpoints(tool: Tool) -> None:
    tool.add(declare.folder("CHECKPOINTS", "Folder for checkpoints"), advanced=True)


def krige_in_tiles(
    run: Run, samples: Samples, area: Area, model: Model, options: Mapping[str, Any]
) -> None:
    metadata = variogram_tag(model.variogram)
    given = {**options, "mask": area.mask, "checkpoints": str(checkpoint_folder(run))}
    run.stage(100 - _OVERVIEWS)
    with ExitStack() as stack:
        tiles = stack.enter_context(
            run.stream("iter_kriging_tiles", samples, area.grid, model, **given)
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
    options: Mapping[str, Any],
    watch: Callable[[Tile], None] = lambda tile: None,
) -> None:
    """Write `OUTPUT`. The seed is known with the first tile, since a resumed run keeps its own."""
    given = {**options, "checkpoints": str(checkpoint_folder(run))}
    given["at_once"] = tiles_at_once(run, len(samples))
    variogram = (model.primary if isinstance(model, CoModel) else model).variogram
    run.stage(100 - _OVERVIEWS)
    with run.stream("iter_sgs_tiles", samples, area.grid, model, **given) as stream:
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
