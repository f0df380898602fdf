"""What a run of chains starts from: its checkpoint, its tolerance and its first beds."""

from __future__ import annotations

import copy
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ..common.feedback import log, quiet, require, stage
from ..conservation.calibration import estimate_tolerance
from ..conservation.gaussian import GaussianPrior, gaussian_model
from ..fitting.model import fit_model
from ..records.model import Model
from ..records.problem import BedProblem, FlowErrors
from ..records.variogram import Variogram
from ..simulation.sgs import sgs
from .checkpoint import Checkpoint, left_by_first_release
from .misfit import Misfit

# In metres: a smaller change of a starting bed is rounding.
_LEAST_MOVE = 0.01


class Setup:
    """The switches are as in `workflow`. The `inputs` identify the run."""

    def __init__(
        self,
        problem: BedProblem,
        sigma: np.ndarray | float,
        inputs: tuple[Any, ...],
        seed: int | None,
        folder: str | Path | None,
        estimate: bool = False,
        automatic: bool = False,
        lengthen: bool = False,
    ) -> None:
        if (estimate or automatic) and left_by_first_release(folder, inputs, seed):
            log.warning(
                "This run was begun by BedSim 0.1.0, and goes on with the paper's tolerance, whose "
                "uncertainty is too small. Run it once more for a tolerance that is tested on the "
                "radar."
            )
            estimate = automatic = False
        if estimate or automatic:
            inputs = *inputs, estimate, automatic, lengthen
        self.problem, self._sigma = problem, sigma
        self.estimate, self.automatic = estimate, automatic
        self.lengthen = lengthen and automatic
        self.checkpoint = Checkpoint(folder, inputs, seed)

    def plain(self, problem: BedProblem) -> Setup:
        """The paper's way, for another problem and with the same checkpoint."""
        other = copy.copy(self)
        other.problem, other.estimate, other.automatic = problem, False, False
        return other

    @cached_property
    def gaussian(self) -> Model:
        return gaussian_model(self.problem)

    @cached_property
    def tolerance(self) -> tuple[np.ndarray | float, float]:
        """The residual's standard deviation, in m/a, and the inflation of it and of the prior's."""
        if not self.estimate:
            return self._sigma, 1.0
        with stage(0, 0):
            return estimate_tolerance(self.problem, self.gaussian, self._sigma)

    @cached_property
    def misfit(self) -> Misfit:
        sigma, inflation = self.tolerance
        return Misfit(self.problem, sigma * inflation)

    def starts(
        self, from_user: np.ndarray | None, count: int, variogram: Variogram | None = None
    ) -> np.ndarray:
        """Beds that lie below the surface and on any exact radar in the region, and on all rock."""
        problem, grid, radar = self.problem, self.problem.grid, self.problem.radar
        require(count >= 1, f"{count} realizations were asked for. Give one or more.")
        if from_user is None:
            beds = self._simulated(count, variogram)
        else:
            beds = np.array(
                [grid.checked(from_user[k % len(from_user)], "starting bed") for k in range(count)]
            )
            gaps = np.count_nonzero(np.isnan(beds).any(axis=0))
            require(
                not gaps,
                f"The starting bed has no value in {gaps:,} cells. Fill them, choose a smaller "
                "extent, "
                "or leave the starting bed empty.",
            )
        exact = radar[(grid.sample(problem.region, radar.x, radar.y) == 1) & (radar.error == 0)]
        allowed = np.where(problem.region, np.fmin(beds, problem.ceiling), beds).astype(np.float64)
        allowed.reshape(count, -1)[:, grid.cell_of(exact.x, exact.y)] = exact.values
        allowed[:, problem.rock] = problem.flow.surface[problem.rock]
        moved = np.count_nonzero((np.abs(allowed - beds) > _LEAST_MOVE).any(axis=0))
        if moved:
            log.info(
                "The starting bed was set to the radar or the rock, or below the surface, in "
                f"{moved:,} cells."
            )
        return allowed

    def _simulated(self, count: int, variogram: Variogram | None) -> np.ndarray:
        problem, seed = self.problem, self.checkpoint.seed
        if self.automatic:
            log.info("The chains start from beds of the direct sampler.")
            sigma, inflation = self.tolerance
            errors = FlowErrors(0, 0, spread=inflation)
            with quiet():
                beds = GaussianPrior(self.gaussian).beds(problem, (sigma, errors), count, seed)
                return np.stack(list(beds))
        log.info("The chains start from Gaussian simulations through the radar.")
        with quiet():
            model = fit_model(
                problem.known,
                variogram,
                normal_score=None if variogram else False,
                covariates=problem.covariates,
                fit="least squares",
            )
            return sgs(
                problem.known,
                problem.grid,
                model,
                upper=problem.ceiling,
                truncate=True,
                realizations=count,
                seed=seed,
            )
