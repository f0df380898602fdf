"""Sequential Gaussian co-simulation."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ...core.model import FITS
from ...core.samples import Samples
from ...core.secondary.model import CoModel
from ...core.tiles.layout import TILE_SIDE, Tile
from ..parameters import declare, gaussian
from ..parameters.area import Area
from ..parameters.fitting import add_roughness_output, may_resume_older, save_roughness
from ..parameters.outputs import keeping, save_ensemble
from ..parameters.secondary import add_secondary, read_comodel
from ..parameters.survey import add_error, add_survey
from ..parameters.tiles import add_checkpoints, simulate_in_tiles
from ..reports.page import Report, write_report
from ..reports.secondary import REALIZATIONS_SHOWN, describe_secondary
from ..run import Run
from ..tool import Tool


class CoSimulation(Tool):
    id_ = "cosimulation"
    title = "Co-simulation"
    group_title = "Simulate"
    main = "INPUT FIELD INPUT_RASTER SECONDARY MASK CELL_SIZE EXTENT VARIOGRAM REALIZATIONS"
    keywords = "collocated,secondary,markov,bedmachine,ensemble,realization"
    cell_bytes = 800
    bytes_for_each = (("NEIGHBOURS", 8),)
    has_tiles = True

    def declare(self) -> None:
        add_survey(self)
        add_error(self)
        add_secondary(self)
        gaussian.add_variogram(self)
        gaussian.add_transform(self)
        gaussian.add_simulation(self)
        gaussian.add_search(self)
        add_checkpoints(self)
        self.add(declare.raster_output("OUTPUT", "Ensemble"), declare.report_output())
        add_roughness_output(self)

    def execute(self, run: Run) -> None:
        samples, area = gaussian.read_samples(run)
        options = gaussian.read_simulation(run, area)
        run.stage(9 if area.tiled else 25)
        if may_resume_older(run, area):
            options["older"] = read_comodel(run, samples, area, fit=FITS[1], local_roughness=False)[
                0
            ]
        model, secondary = read_comodel(run, samples, area)
        save_roughness(run, area, model.primary)
        if area.tiled:
            _in_tiles(run, samples, area, model, secondary, options)
            return
        run.stage(92)
        shown: list[np.ndarray] = []
        with run.stream("iter_cosimulation", samples, model, **options) as beds:
            passing = keeping(beds, shown, REALIZATIONS_SHOWN)
            save_ensemble(run, area, passing, options, model.primary.variogram)
        write_report(run, describe_secondary, model, secondary, samples, shown, simulated=True)


def _in_tiles(
    run: Run, samples: Samples, area: Area, model: CoModel, secondary: Any, options: dict[str, Any]
) -> None:
    """The report is of the tile that holds the most measurements."""
    grid, shown = area.grid, []
    inside = samples[grid.cell_of(samples.x, samples.y) >= 0]
    row, column = (index // TILE_SIDE * TILE_SIDE for index in grid.locate(inside.x, inside.y))
    corners, counts = np.unique(np.append(row * grid.columns + column, 0), return_counts=True)
    corner = divmod(int(corners[counts.argmax()]), grid.columns)

    def watch(tile: Tile) -> None:
        if (tile.top, tile.left) == corner and tile.first == 0:
            shown.append(replace(tile, values=tile.values[:REALIZATIONS_SHOWN].copy()))

    def describe(report: Report) -> None:
        (tile,) = shown
        part = replace(model, grid=grid.part(*tile.window))
        own = inside[part.grid.cell_of(inside.x, inside.y) >= 0]
        report.text(
            f"This report is of one tile, with its top left at {part.grid.west:.10g}, "
            f"{part.grid.north:.10g}."
        )
        describe_secondary(report, part, secondary[tile.window], own, list(tile.values), True)

    simulate_in_tiles(run, samples, area, model, options, watch)
    write_report(run, describe)
