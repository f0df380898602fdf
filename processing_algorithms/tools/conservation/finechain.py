"""The fine-scale chain."""

from __future__ import annotations

from ...parameters import chains, gaussian
from ...parameters.flow import add_problem, read_problem, read_sigma
from ...results.chains import add_bed_outputs, save_chains
from ...run import Run
from ...tool import Tool
from ...worker import remote


class FineChain(Tool):
    id_ = "finechain"
    title = "Fine-scale chains"
    group_title = "Mass conservation: single steps"
    main = "INPUT FIELD SURFACE VX VY SMB OUTLINES REGION BED REALIZATIONS"
    keywords = "mcmc,markov chain,sgs,roughness"
    cell_bytes = 900
    bytes_for_each = (("REALIZATIONS", 75),)

    def declare(self) -> None:
        add_problem(self)
        chains.add_chains(self, realizations=10, automatic=True)
        chains.add_iterations(self)
        gaussian.add_variogram(self)
        gaussian.add_transform(self)
        gaussian.add_neighbours(self)
        add_bed_outputs(self)

    def execute(self, run: Run) -> None:
        problem, area = read_problem(run)
        sigma = read_sigma(run, problem, area)
        reference = chains.read_reference(run, area)
        options = chains.read_chains(run, area, chains.is_automatic(run))
        run.stage(97)
        result = run.call(
            remote.fine_chains,
            problem,
            sigma,
            **options,
            **gaussian.read_transform(run),
            variogram=gaussian.read_given_variogram(run),
            automatic=chains.is_automatic(run),
            lengthen=not run.given("ITERATIONS"),
            neighbours=run.integer("NEIGHBOURS"),
            iterations=run.optional(run.integer, "ITERATIONS") or chains.read_schedule(run).fine,
        )
        save_chains(run, problem, area, result, reference)
