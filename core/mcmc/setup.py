"""What a run of chains starts from: its checkpoint, its tolerance and its first beds."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ..common.feedback import log, quiet, require, stage
from ..conservation.estimation import RULES, calibrate_errors
from ..conservation.gaussian import GaussianPrior
from ..fitting.model import fit_model
from ..glacier.mass_conserving import default_model
from ..records.model import Model
from ..records.problem import PAPER_SIGMA_RADAR, BedProblem, FlowErrors, RadarError
from ..records.variogram import Variogram
from ..simulation.sgs import sgs
from .checkpoint import AFTER_FIRST_RELEASE, MOVES_RIM, Checkpoint, left_without
from .misfit import RIM, Misfit, with_rim

# In metres: a smaller change of a starting bed is rounding.
_MIN_MOVE = 0.01


@dataclass(frozen=True)
class Switches:
    """As `workflow` describes them. All are off in the paper's chains."""

    estimate: bool = False
    automatic: bool = False
    lengthen: bool = False
    radar_error: bool = False


def resumed_or_new(
    inputs: tuple[Any, ...], switches: Switches, seed: int | None, folder: str | Path | None
) -> tuple[Checkpoint, Switches]:
    """The checkpoint of a run with these `inputs`, and the switches that apply to it.

    An unfinished run of an earlier release continues without the switches that it did not have.
    """
    if switches.estimate or switches.automatic:
        if left_without(AFTER_FIRST_RELEASE, folder, inputs, seed):
            log.warning(
                "This run was begun by BedSim 0.1.0, and goes on with the paper's tolerance, whose "
                "uncertainty is too small. Run it once more for a tolerance that is tested on the "
                "radar."
            )
            return Checkpoint(folder, inputs, seed), Switches()
        inputs = *inputs, switches.estimate, switches.automatic, switches.lengthen
    if left_without(MOVES_RIM, folder, inputs, seed):
        log.warning(
            "This run was begun by an earlier BedSim, and goes on with the radar as given and a "
            "fixed bed around the region. That may fill in a trough, so run it once more."
        )
        switches = replace(switches, radar_error=False)
    if switches.radar_error:
        inputs = *inputs, "radar error"
    return Checkpoint(folder, inputs, seed), switches


@dataclass(frozen=True)
class Setup:
    """A chain that `screens` the radar must be free to leave it."""

    problem: BedProblem
    sigma: np.ndarray | float
    checkpoint: Checkpoint
    switches: Switches
    screens: bool = False

    @cached_property
    def gaussian(self) -> Model:
        return default_model(self.problem)

    @cached_property
    def errors(self) -> FlowErrors | None:
        """The errors of flow and radar, as the direct sampler estimates them, or None.

        The flow gets white noise alone, since no chain moves the smooth errors.
        """
        if not self.switches.estimate:
            return None
        prior = GaussianPrior(self.gaussian)
        white = FlowErrors(size=0.0)
        with stage(0, 0):
            errors = calibrate_errors(
                self.problem, prior, self.sigma, white, self.switches.radar_error
            )
        if self.screens and errors.radar is None:
            log.info(f"For screening, the radar gets the paper's error of {PAPER_SIGMA_RADAR:g} m.")
            ones = np.ones(self.problem.grid.shape)
            radar = RadarError(
                floor=PAPER_SIGMA_RADAR,
                share=0.0,
                offset=0.0,
                std=PAPER_SIGMA_RADAR * ones,
                outlier_factor=ones,
            )
            errors = replace(errors, radar=radar)
        if self.switches.automatic or errors.noise <= RULES.untested_noise:
            return errors
        log.info("These chains need a tolerance, so the flow is given large errors instead.")
        return replace(errors, noise=RULES.untested_noise)

    @property
    def radar_error(self) -> RadarError | None:
        return self.errors.radar if self.errors else None

    @property
    def rim(self) -> int:
        return RIM if MOVES_RIM in self.checkpoint.marks else 0

    @cached_property
    def misfit(self) -> Misfit:
        return Misfit.of(self.problem, self.sigma, self.errors, self.rim)

    def starts(
        self, from_user: np.ndarray | None, count: int, variogram: Variogram | None = None
    ) -> np.ndarray:
        """`count` starting beds: the user's in turn, or else simulated ones.

        In the region and its rim, they are lowered to the ceiling and set to any exact radar. On
        rock, they equal the surface.
        """
        problem = self.problem
        grid = self.problem.grid
        radar = problem.with_radar_error(self.errors).radar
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
                "extent, or leave the starting bed empty.",
            )
        area = with_rim(problem.region, self.rim)
        exact = radar[(grid.sample(area, radar.x, radar.y) == 1) & (radar.error == 0)]
        allowed = np.where(area, np.fmin(beds, problem.ceiling), beds).astype(np.float64)
        allowed.reshape(count, -1)[:, grid.cell_of(exact.x, exact.y)] = exact.values
        allowed[:, problem.rock] = problem.flow.surface[problem.rock]
        moved = np.count_nonzero((np.abs(allowed - beds) > _MIN_MOVE).any(axis=0))
        if moved:
            log.info(
                "The starting bed was set to the radar or the rock, or below the surface, in "
                f"{moved:,} cells."
            )
        return allowed

    def _simulated(self, count: int, variogram: Variogram | None) -> np.ndarray:
        """(count, rows, columns) starting beds, from the direct sampler or from SGS."""
        problem = self.problem
        seed = self.checkpoint.seed
        if self.switches.automatic:
            log.info("The chains start from beds of the direct sampler.")
            tolerance = self.sigma, self.errors or FlowErrors(size=0, noise=0)
            with quiet():
                beds = GaussianPrior(self.gaussian).beds(problem, tolerance, count, seed)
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
