"""Sequential Gaussian co-simulation."""

from __future__ import annotations

import numpy as np

from ..parameters import declare, gaussian
from ..parameters.outputs import keeping, save_ensemble
from ..parameters.secondary import add_secondary, read_comodel
from ..parameters.survey import add_error, add_survey
from ..reports.page import write_report
from ..reports.secondary import REALIZATIONS_SHOWN, describe_secondary
from ..run import Run
from ..tool import Tool


class CoSimulation(Tool):
    id_ = "cosimulation"
    title = "Co-simulation"
    group_title = "Simulate"
    keywords = "collocated,secondary,markov,bedmachine,ensemble,realization"
    cell_bytes = 800
    bytes_for_each = (("NEIGHBOURS", 8),)

    def declare(self) -> None:
        add_survey(self)
        add_error(self)
        add_secondary(self)
        gaussian.add_variogram(self)
        gaussian.add_transform(self)
        gaussian.add_simulation(self)
        gaussian.add_search(self)
        self.add(declare.raster_output("OUTPUT", "Ensemble"), declare.report_output())

    def execute(self, run: Run) -> None:
        samples, area = gaussian.read_samples(run)
        options = gaussian.read_simulation(run, area)
        run.stage(25)
        model, secondary = read_comodel(run, samples, area)
        run.stage(92)
        shown: list[np.ndarray] = []
        with run.stream("iter_cosimulation", samples, model, **options) as beds:
            passing = keeping(beds, shown, REALIZATIONS_SHOWN)
            save_ensemble(run, area, passing, options, model.primary.variogram)
        write_report(run, describe_secondary, model, secondary, samples, shown, simulated=True)
