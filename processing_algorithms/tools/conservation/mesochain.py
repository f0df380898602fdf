"""The meso-scale chain."""

from __future__ import annotations

from ...parameters import chains
from ...parameters.flow import add_problem, read_problem, read_sigma
from ...results.chains import add_bed_outputs, save_chains
from ...run import Run
from ...tool import Tool
from ...worker import remote


class MesoChain(Tool):
    id_ = "mesochain"
    title = "Meso-scale chains"
    group_title = "Mass conservation: single steps"
    main = "INPUT FIELD SURFACE VX VY SMB OUTLINES REGION BED REALIZATIONS"
    keywords = "mcmc,markov chain,random field,trough"
    cell_bytes = 600
    bytes_for_each = (("REALIZATIONS", 70),)

    def declare(self) -> None:
        add_problem(self)
        chains.add_chains(self, realizations=4)
        chains.add_iterations(self)
        add_bed_outputs(self)

    def execute(self, run: Run) -> None:
        problem, area = read_problem(run)
        sigma = read_sigma(run, problem, area)
        reference = chains.read_reference(run, area)
        options = chains.read_chains(run, area)
        iterations = run.optional(run.integer, "ITERATIONS") or chains.read_schedule(run).meso
        run.stage(97)
        result = run.call(remote.meso_chains, problem, sigma, **options, iterations=iterations)
        save_chains(run, problem, area, result, reference)
