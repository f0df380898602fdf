"""The whole Markov chain workflow."""

from __future__ import annotations

from ....core.records.chains import PAPER_SCHEDULE, Schedule
from ...parameters import chains, declare, gaussian
from ...parameters.flow import add_problem, read_problem, read_sigma
from ...results.chains import add_bed_outputs, save_chains
from ...run import Run
from ...tool import Tool
from ...worker import remote


class McmcEnsemble(Tool):
    id_ = "mcmcensemble"
    title = "Mass-conserving beds, by Markov chains"
    group_title = "Mass conservation"
    main = "INPUT FIELD SURFACE VX VY SMB OUTLINES REGION PRESET REALIZATIONS"
    keywords = "mcmc,ensemble,workflow,inversion"
    cell_bytes = 1000
    bytes_for_each = (("REALIZATIONS", 75),)

    def declare(self) -> None:
        add_problem(self)
        self.add(declare.switch("SCREEN", "Screen the radar first", False))
        chains.add_chains(self, realizations=40, automatic=True)
        count = declare.integer("MESO_CHAINS", "Meso-scale chains", PAPER_SCHEDULE.meso_chains, 1)
        self.add(count, advanced=True)
        chains.add_iterations(self, "MESO_ITERATIONS", "Meso-scale iterations")
        chains.add_iterations(self, "FINE_ITERATIONS", "Fine-scale iterations")
        gaussian.add_neighbours(self)
        add_bed_outputs(self)

    def execute(self, run: Run) -> None:
        problem, area = read_problem(run)
        sigma = read_sigma(run, problem, area)
        reference = chains.read_reference(run, area)
        preset = chains.read_schedule(run)
        automatic = chains.is_automatic(run) and not run.given("MESO_ITERATIONS")
        options = chains.read_chains(run, area, automatic)
        schedule = Schedule(
            preset.screening,
            run.optional(run.integer, "MESO_ITERATIONS") or preset.meso,
            run.optional(run.integer, "FINE_ITERATIONS") or preset.fine,
            run.integer("MESO_CHAINS"),
        )
        run.stage(98)
        result = run.call(
            remote.mcmc_ensemble,
            problem,
            sigma,
            **options,
            schedule=schedule,
            screen=run.switch("SCREEN"),
            automatic=automatic,
            lengthen=not run.given("FINE_ITERATIONS"),
            neighbours=run.integer("NEIGHBOURS"),
        )
        save_chains(run, problem, area, result, reference)
