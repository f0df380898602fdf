"""Sequential Gaussian co-simulation."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from ....core.records.comodel import CoModel
from ....core.records.grid import WHOLE
from ....core.records.samples import Samples
from ...methods.gaussian import Shown, simulate
from ...parameters import declare, gaussian
from ...parameters.area import Area, add_checkpoints, required_raster
from ...parameters.secondary import add_secondary, read_comodel
from ...parameters.survey import add_error, add_survey
from ...reports.page import Report, write_report
from ...reports.secondary import describe_secondary
from ...results.roughness import add_roughness_output
from ...run import Run
from ...tool import Tool


class CoSimulation(Tool):
    id_ = "cosimulation"
    title = "Co-simulation"
    group_title = "Simulate"
    main = "INPUT FIELD INPUT_RASTER SECONDARY MASK CELL_SIZE EXTENT VARIOGRAM REALIZATIONS"
    keywords = "collocated,secondary,markov,bedmachine,ensemble,realization"
    cell_bytes = 1000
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
        secondary = required_raster(run, "SECONDARY", area)
        shown = Shown.for_report(run)
        model = simulate(
            run, samples, area, partial(read_comodel, run, samples, area, secondary), shown
        )
        write_report(run, _describe, model, secondary, samples, area, shown)


def _describe(
    report: Report,
    model: CoModel,
    secondary: np.ndarray,
    samples: Samples,
    area: Area,
    shown: Shown,
) -> None:
    """Report the link to the secondary and the realism, for the whole area or for one tile."""
    if shown.window != WHOLE:
        grid = model.grid.part(*shown.window)
        model = replace(model, grid=grid)
        samples = samples[grid.cell_of(samples.x, samples.y) >= 0]
        report.text(
            f"This report is of one tile, with its top left at {grid.west:.10g}, {grid.north:.10g}."
        )
    describe_secondary(report, model, secondary[shown.window], samples, shown.beds, simulated=True)
    shown.describe(report, samples, area)
