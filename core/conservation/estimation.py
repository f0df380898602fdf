"""Estimates the errors of the flow and of the radar, from radar that is withheld.

The tolerance is the tightest that the withheld radar does not reject. All withheld squares choose
the errors that are used. The gain and the coverage come from cross-fitting: each half of the
squares is scored under the errors that the other half chooses.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from ..common.feedback import log, quiet, record_method, report_progress, stage
from ..records.glacier import MAX_UNSURVEYED_FLOW
from ..records.model import Model
from ..records.problem import BedProblem, FlowErrors, RadarError
from .gaussian import GaussianPrior
from .prior import BedPrior
from .radar_error import MODEL
from .reference import with_reference
from .residuals import residual_sigma
from .unsurveyed import speeds_of, unsurveyed_share
from .withheld import NOMINAL_COVERAGE, Prediction, WithheldRadar


class Rejection(NamedTuple):
    """A tolerance is rejected if its CRPS exceeds the best by the share `loss`, or if its coverage
    lies by `shortfall` below both the nominal one and the prior's."""

    loss: float
    shortfall: float


@dataclass(frozen=True)
class EstimationRules:
    """All are judgement."""

    # The candidates for the noise of the flux. Under the first, the flow hardly counts. The last is
    # about the error of the best velocity maps.
    noises: tuple[float, ...] = (25.0, 0.14, 0.04, 0.012)
    # Gaps in the radar hardly show the velocity's smooth error, so it is this multiple of the
    # noise, up to a maximum.
    size_per_noise: float = 2 / 3
    maximum_size: float = 0.5
    # With no radar to test it, the flow is trusted little.
    untested_noise: float = 0.4
    # Neighbouring picks share much of their error, and the beds then follow that part. So the error
    # that the radar in use shows is multiplied by one of these, for the withheld radar's coverage.
    radar_factors: tuple[float, ...] = (1.0, 1.15, 1.3, 1.5, 1.75, 2.0, 2.25, 2.5)
    # A tolerance that is too tight makes the radar look wrong. So if the radar's error grows by
    # this factor from a looser tolerance, the CRPS counts as greater by this share.
    suspicious_growth: float = 1.1
    penalty: float = 0.04
    # The flow must lower the CRPS by this share. Under a loose tolerance, even a wrong flow may do
    # so by chance. So above this noise, the gain must also exceed its margin of error.
    minimum_gain: float = 0.02
    loose_noise: float = 0.1
    confidence: float = 0.975
    # No tighter tolerance is tried after one whose CRPS exceeds the best by this share.
    hopeless_loss: float = 0.15
    # A coverage that is this much below the nominal one gets a warning.
    alarming_shortfall: float = 0.08
    # For `estimate_growth`: the candidates in m/a for each m/a of speed, and the coverage of two
    # standard deviations that is aimed at, or by how much less than the prior's.
    growths: tuple[float, ...] = (0.32, 0.16, 0.08, 0.04, 0.02, 0.01, 0.0)
    two_sigma_coverage: float = 0.92
    below_the_prior: float = 0.025


RULES = EstimationRules()
# The first candidates are the prior alone, and the prior with the radar's error.
_WITHOUT_FLOW = 2
# Judgement. If the fastest ice has no radar, a loose tolerance would fill in its trough, and no
# withheld radar would show it. So it then takes more to reject a tight one.
_REJECTION = Rejection(loss=0.01, shortfall=0.05)
_REJECTION_IF_UNSURVEYED = Rejection(loss=0.1, shortfall=0.2)
_TWO_SIGMA = 0.9545


class Gain(NamedTuple):
    """The `share` by which the CRPS falls, and its 95% `margin` of error."""

    share: float
    margin: float


def calibrate_errors(
    problem: BedProblem,
    prior: BedPrior,
    sigma: np.ndarray | float,
    stated: FlowErrors,
    estimates_radar: bool,
) -> FlowErrors:
    """Estimate the errors' constants on withheld radar, and then their reference thickness.

    For the `stated` errors, see `errors_by_withheld_radar`.
    """
    with stage(0, 0.65):
        errors = errors_by_withheld_radar(problem, prior, sigma, stated, estimates_radar)
    with stage(0.65, 1):
        return with_reference(problem, prior, sigma, errors)


def errors_by_withheld_radar(
    problem: BedProblem,
    prior: BedPrior,
    sigma: np.ndarray | float,
    stated: FlowErrors,
    estimates_radar: bool,
) -> FlowErrors:
    """The errors of the tightest candidate that withheld radar does not reject.

    They have no reference thickness yet. The rasters and the block of the `stated` errors are kept.
    If their size is 0, the flow has no smooth errors.
    """
    if stated.size and stated.balance is None and not np.any(problem.flow.balance):
        log.info(
            "The mass balance is treated as unknown. Its possible size is estimated from the ice "
            "flux."
        )
    if estimates_radar:
        stated = replace(stated, radar=RadarError(*MODEL.prior))
    with quiet():
        withheld = WithheldRadar.of(problem, prior)
    if not withheld.is_enough:
        log.warning("There is too little radar to test the flow, so it is given large errors.")
        return _with_noise(stated, RULES.untested_noise)
    is_unsurveyed = unsurveyed_share(*speeds_of(problem)) > MAX_UNSURVEYED_FLOW
    rejection = _REJECTION_IF_UNSURVEYED if is_unsurveyed else _REJECTION
    candidates = _predict_under_candidates(withheld, sigma, stated, rejection)
    number, factor = candidates.choice()
    chosen = candidates.errors[number]
    radar = chosen.radar and RadarError(*(factor * np.array(chosen.radar.constants)).tolist())
    prediction = candidates.cross_fitted(withheld.in_first_half)
    gain = candidates.gain_of(prediction)
    errors = replace(
        _with_noise(stated, chosen.noise), radar=radar, gain=gain.share, gain_error=gain.margin
    )
    _report(errors, prediction, estimates_radar)
    return errors


def helps(errors: FlowErrors) -> bool:
    """Whether withheld radar has shown that the flow deserves any weight."""
    return errors.noise <= RULES.noises[1]


def estimate_growth(problem: BedProblem, model: Model, sigma: float) -> float:
    """The smallest growth of the tolerance with speed at which 2σ covers 92% of withheld radar.

    The residual's standard deviation is √(sigma² + (growth·speed)²). Where the prior itself
    covers less than 92%, the aim is a little below its coverage. The growth is interpolated
    linearly between the last candidate that reaches the aim and the first that does not.
    """
    withheld = WithheldRadar.of(problem, GaussianPrior(model))
    if not withheld.is_enough:
        log.info("There is too little radar to test the tolerance, so it does not grow with speed.")
        return 0.0
    coverages: list[float] = []
    for number, growth in enumerate(RULES.growths):
        tolerance = residual_sigma(problem, sigma, growth), None
        with quiet():
            draws = [posterior.draws(tolerance) for posterior, _ in withheld.folds]
        prediction = withheld.prediction(draws)
        coverages.append(float(prediction.is_covered(_TWO_SIGMA).mean()))
        report_progress(len(coverages) / len(RULES.growths))
        aim = min(RULES.two_sigma_coverage, coverages[0] - RULES.below_the_prior)
        if coverages[-1] < aim:
            growth = float(np.interp(aim, coverages[:-3:-1], [growth, RULES.growths[number - 1]]))
            break
    log.info(
        f"The residual's standard deviation grows by {growth:.3g} of the speed. With that, two "
        f"standard deviations cover {max(aim, coverages[-1]):.0%} of {len(withheld.square):,} "
        "withheld radar cells."
    )
    record_method(f"The tolerance of mass conservation grew by {growth:.3g} times the speed.")
    return growth


def _with_noise(errors: FlowErrors, noise: float) -> FlowErrors:
    size = min(RULES.size_per_noise * noise, RULES.maximum_size) if errors.size else 0.0
    return replace(errors, noise=noise, size=size)


@dataclass(frozen=True)
class _Candidates:
    """Candidate `errors`, from loose to tight, and their `predictions` of the same withheld radar.

    The first is the prior alone. The second adds any error of the radar, but hardly the flow.
    """

    errors: list[FlowErrors]
    predictions: list[Prediction]
    square: np.ndarray
    rejection: Rejection

    @cached_property
    def factors(self) -> list[float]:
        return [_radar_factor(prediction) for prediction in self.predictions]

    @cached_property
    def calibrated(self) -> list[Prediction]:
        return [p.with_radar_factor(factor) for p, factor in zip(self.predictions, self.factors)]

    @property
    def baseline(self) -> Prediction:
        """The best without the flow, so that the flow gets no credit for the radar's error."""
        return min(self.calibrated[:_WITHOUT_FLOW], key=lambda prediction: prediction.crps().mean())

    def gain_of(self, prediction: Prediction) -> Gain:
        """Over the baseline. Each pick's CRPS counts in standard deviations of the second
        candidate, so that no rough patch decides alone."""
        std = np.sqrt(self.calibrated[1].variance)
        return _gain(self.baseline.crps() / std, prediction.crps() / std, self.square)

    def is_rejected(self) -> np.ndarray:
        """(candidates,) whether each is rejected. The prior alone is rejected only for its CRPS.

        A candidate is eligible if it gains enough, and if its coverage falls short of both 90% and
        the prior's by no more than the allowed shortfall. It is rejected unless it is eligible and
        its CRPS is at most (1 + loss) times the best eligible one. A candidate that makes the
        radar's error grow has its CRPS raised by a penalty.
        """
        crps = np.array([prediction.crps().mean() for prediction in self.calibrated])
        radar_std = np.sqrt([p.estimated_variance.mean() for p in self.predictions])
        of_the_looser = radar_std[_WITHOUT_FLOW - 1 : -1]
        blames_the_radar = radar_std[_WITHOUT_FLOW:] > RULES.suspicious_growth * of_the_looser
        crps[_WITHOUT_FLOW:] *= 1 + RULES.penalty * blames_the_radar
        coverage = np.array([prediction.is_covered().mean() for prediction in self.calibrated])
        is_fair = coverage >= min(coverage[0], NOMINAL_COVERAGE) - self.rejection.shortfall
        is_eligible = is_fair & [self._gains_enough(number) for number in range(len(crps))]
        is_eligible[0] = True
        return np.asarray(
            ~is_eligible | (crps > (1 + self.rejection.loss) * crps[is_eligible].min())
        )

    def _gains_enough(self, number: int) -> bool:
        """Whether a candidate is the baseline, or has a CRPS below (1 − minimum gain) of it.

        The gain of a loose candidate must also exceed its own margin of error.
        """
        prediction = self.calibrated[number]
        noise = self.errors[number].noise
        if number < _WITHOUT_FLOW:
            return prediction is self.baseline
        gain = self.gain_of(prediction)
        if noise > RULES.loose_noise and gain.share < gain.margin:
            return False
        return bool(prediction.crps().sum() < (1 - RULES.minimum_gain) * self.baseline.crps().sum())

    def choice(self) -> tuple[int, float]:
        """The number of the tightest that is not rejected, and the factor on its radar error."""
        number = int(np.flatnonzero(~self.is_rejected())[-1])
        return number, self.factors[number]

    def cross_fitted(self, in_first_half: np.ndarray) -> Prediction:
        """Each half's prediction, under the errors that the other half chooses."""
        halves = []
        for choosing in ~in_first_half, in_first_half:
            predictions = [prediction[choosing] for prediction in self.predictions]
            of_half = replace(self, predictions=predictions, square=self.square[choosing])
            number, factor = of_half.choice()
            halves.append(self.predictions[number].with_radar_factor(factor))
        return halves[0].where(in_first_half, halves[1])


def _predict_under_candidates(
    withheld: WithheldRadar, sigma: np.ndarray | float, stated: FlowErrors, rejection: Rejection
) -> _Candidates:
    """Predict the withheld radar without the flow, and then under ever smaller noise.

    The draws under each noise give the reference thickness and the radar's error for the next. The
    search ends when the CRPS rises, and lies far above the best one.
    """
    posteriors = [posterior for posterior, _ in withheld.folds]
    with quiet():
        draws = [posterior.draws(None) for posterior in posteriors]
    candidates = [replace(_with_noise(stated, RULES.noises[0]), radar=None)]
    predictions = [withheld.prediction(draws)]
    errors = [posterior.first_errors(stated) for posterior in posteriors]
    for done, noise in enumerate(RULES.noises, 1):
        errors = [_with_noise(of_fold, noise) for of_fold in errors]
        with quiet():
            draws = [fold.draws((sigma, of_fold)) for fold, of_fold in zip(posteriors, errors)]
        errors = [
            posterior.next_errors(of_fold, thickness, fits_constants=True)
            for posterior, of_fold, thickness in zip(posteriors, errors, draws)
        ]
        candidates.append(errors[0])
        predictions.append(withheld.prediction(draws, [of_fold.radar for of_fold in errors]))
        report_progress(done / len(RULES.noises))
        scored = _Candidates(candidates, predictions, withheld.square, rejection)
        crps = [prediction.crps().mean() for prediction in scored.calibrated]
        if done > 1 and crps[-1] > max(crps[-2], (1 + RULES.hopeless_loss) * min(crps)):
            break
    return scored


def _radar_factor(prediction: Prediction) -> float:
    """The smallest of `radar_factors` that gives the nominal coverage, or else the largest."""
    for factor in RULES.radar_factors:
        if prediction.with_radar_factor(factor).is_covered().mean() >= NOMINAL_COVERAGE:
            break
    return factor


def _gain(before: np.ndarray, after: np.ndarray, square: np.ndarray) -> Gain:
    """The share g = Σ(before − after) / Σ before by which the picks' CRPS falls, and its margin.

    The margin is Student's quantile times the standard error of a ratio in a cluster sample of B
    squares (Cochran 1977):

        √(B / (B − 1) · Σ over squares (Σ(before − after − g·before))²) / Σ before
    """
    share = np.sum(before - after) / before.sum()
    freedom = max(len(np.unique(square)) - 1, 1)
    departures = np.bincount(square, before - after - share * before)
    standard_error = float(np.sqrt((1 + 1 / freedom) * np.sum(departures**2)) / before.sum())
    margin = float(stdtrit(freedom, RULES.confidence)) * standard_error
    return Gain(float(share), margin)


def _report(errors: FlowErrors, prediction: Prediction, estimates_radar: bool) -> None:
    """Log the estimated errors, and how well they predict withheld radar."""
    covered = prediction.is_covered().mean()
    smooth = f", and a smooth error of {errors.size:.1%} in the velocity" if errors.size else ""
    if helps(errors):
        log.info(f"Withheld radar calls for an error of {errors.noise:.1%} in the flux{smooth}.")
        record_method(
            f"Cross-validation indicated an error of {errors.noise:.1%} in the flux{smooth}."
        )
    else:
        log.info("The flow does not help to predict withheld radar, so it is given no weight.")
    if estimates_radar and errors.radar is None:
        log.info("An error of the radar does not help either, so none is added.")
    if errors.radar is not None:
        log.info(
            f"The radar's error is estimated from three parts: {errors.radar.floor:.2g} m, "
            f"{errors.radar.share:.1%} of the thickness, and the bed's slope over "
            f"{errors.radar.offset:.2f} thicknesses."
        )
    has_error = errors.radar is not None or prediction.given_variance.any()
    scored = "the beds plus the radar's error" if has_error else "the beds"
    log.info(
        f"On {len(prediction.misfit):,} withheld radar cells that took no part in choosing the "
        f"errors, the CRPS is {1 - errors.gain:.2f} ± {errors.gain_error:.2f} of that without "
        f"conservation. The 90% interval of {scored} covers {covered:.0%}."
    )
    if covered < NOMINAL_COVERAGE - RULES.alarming_shortfall:
        log.warning(
            f"The 90% interval covers only {covered:.0%} of withheld radar, so the uncertainty is "
            "too small. Check the velocity's unit and direction, and the radar's error."
        )
