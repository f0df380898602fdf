"""The automatic fit, by restricted maximum likelihood: trend, transform, variogram and roughness.

docs/methods.md gives the equations.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...common.feedback import log, quiet, report_progress
from ...common.threads import in_threads
from ...records.checks import far_points
from ...records.directions import Directions
from ...records.kriging import MAX_NEIGHBOURS
from ...records.roughness import Roughness, ShortRange
from ...records.samples import Samples
from ...records.transform import Transform
from ...records.trend import Trend
from ...records.variogram import FitRecord, Variogram
from ...transform.binning import merge_duplicates
from ...transform.chain import transform_about
from .choice import GAIN, TAILS, best_power, best_warp, calibration
from .design import FOLDS, Design, Planner
from .family import Family
from .few import MIN_FREEDOM, fit_to_few
from .local import ErrorSizes
from .mean import Errors, Mean
from .options import FIT, MANY, Options
from .regression import Regression
from .scoring import Optimum, maximise


class _Sketch(NamedTuple):
    """A rough fit under one trend, with its best transform and its `cost` across gaps."""

    cost: float
    mean: Mean
    warp: str | None
    family: Family
    parameters: np.ndarray


class Fit:
    """Samples, with the designs that predict them from each other."""

    def __init__(
        self, samples: Samples, options: Options, directions: Directions | None = None
    ) -> None:
        samples = _usable(samples.where_measured() if options.by_likelihood else samples)
        self.samples = samples
        self.options = options
        self.directions = directions
        azimuth = (
            np.full(len(samples), np.nan)
            if directions is None
            else directions.at(samples.x, samples.y)
        )
        self._means: dict[str, Mean] = {}
        self.planner = Planner(samples, azimuth)
        self.many = len(samples) >= MANY

    @cached_property
    def _withheld(self) -> tuple[Design, np.ndarray]:
        return self.planner.across_gaps(FIT.gap_predictions)

    @property
    def gaps(self) -> Design:
        """The predictions of samples in withheld blocks."""
        design, _ = self._withheld
        return design

    @cached_property
    def design(self) -> Design:
        steps = self.planner.sequence(FIT.steps)
        return steps + self.gaps if self.many else steps

    def variogram(self) -> Variogram:
        """The variogram of greatest posterior density, with a record of the choices made with it.

        A rough fit chooses the trend and the transform, and the final fit starts from it. With many
        samples, the sill is then calibrated in the gaps. With few, the record holds the uncertainty
        of the parameters.
        """
        samples = self.samples
        _, mean, warp, family, parameters = self._best_sketch()
        report_progress(0.5)
        regression = self._regressed(mean, family.variogram(parameters))
        transform = transform_about(samples, mean.fitted(regression), warp)
        data = transform.forward(samples)
        is_linear = warp in (None, "plain")
        if is_linear:
            # Under this transform the mean can go on being fitted with the covariance.
            data = replace(
                data, values=data.values + mean.columns @ regression.coefficients / transform.slope
            )
        family = replace(family, variance=float(data.values.var()))
        problem = self._errors(self.design, data, mean if is_linear else None, family)
        start = _rescaled(problem, family, parameters)
        if self.many:
            best = maximise(problem, family.prior(), start, FIT.final_rounds, enough=1.0)
            data = replace(data, values=data.values - problem.columns @ best.mean.coefficients)
            variogram, record = self._calibrated(family.variogram(best.parameters), data, best)
        else:
            variogram, record = fit_to_few(problem, family, start)
            freedom = max(record.freedom - min(len(mean), FIT.max_freedom_to_the_mean), MIN_FREEDOM)
            record = replace(record, freedom=freedom)
        return replace(transform.stamp(variogram), fit=replace(record, warp=warp or "plain"))

    def transform(self, variogram: Variogram, trend: str, warp: str | None) -> Transform:
        """The transform: the mean by generalised least squares, and then the `warp`.

        `warp` names the form of the normal scores, or is None for none. A variogram of scores is
        first scaled to the variance of the data, or of their least-squares residuals.
        """
        samples = self.samples
        mean = self._mean(trend)
        if not len(mean):
            return transform_about(samples, mean.trend, warp)
        residuals = samples.values if warp in (None, "plain") else mean.least_squares_residuals()
        in_units = variogram if warp is None else variogram.scaled(float(residuals.var()))
        return transform_about(
            samples, mean.fitted(self._regressed(mean, in_units, exact=True)), warp
        )

    def roughness(self, variogram: Variogram, data: Samples, power: float) -> Roughness:
        """A map of the local size of the prediction errors, raised to this `power`.

        `data` are the transformed samples. A second map applies at short range: fully up to the
        median kriging variance of the fine steps, and no longer from a share of that in the gaps.
        """
        sizes, variance = self._sizes(variogram, data)
        gaps = self.gaps
        short = float(np.median(variance))
        _, variance_in_gaps = gaps.solve(variogram, gaps.points(data.error))
        long = FIT.share_of_a_gap * float(np.median(variance_in_gaps))
        short_range = ShortRange(sizes.short_range_factor(), short, max(long, 2 * short))
        return replace(sizes.mapped(power), short_range=short_range)

    def roughness_in_gaps(self, variogram: Variogram, data: Samples) -> np.ndarray:
        """The local roughness at each withheld sample, mapped from the other folds' errors."""
        gaps, fold = self._withheld
        sizes, _ = self._sizes(variogram, data)
        steps = self._fine_steps
        local = np.ones(len(gaps))
        maps = in_threads(lambda k: sizes.mapped(used=fold[steps.target] != k), range(FOLDS))
        for number, kept in enumerate(maps):
            withheld = gaps.target[gaps.fold == number]
            local[gaps.fold == number] = kept.at(data.x[withheld], data.y[withheld])
        return local

    def explained(self, variogram: Variogram, transform: Transform) -> dict[str, float]:
        """For each covariate: RMS error across gaps without it / RMS error with all − 1.

        The mean is fitted again without the covariate's columns. The kriging weights stay the same.
        """
        drift = transform.trend.drift
        samples = self.samples
        if drift is None:
            return {}
        mean = self._mean(transform.trend.kind)
        gaps = self.gaps
        in_units = variogram.scaled(transform.slope**2)
        weights, _ = gaps.solve(in_units, gaps.points(samples.error))
        data = replace(samples, values=samples.values - mean.known)
        owner = np.concatenate([np.full(len(mean) - len(drift.owner), -1), drift.owner])

        def rms_error(used: np.ndarray) -> float:
            columns = mean.columns[:, used]
            problem = self._errors(self.design, data, None)
            problem = replace(problem, columns=columns, group=mean.group[used])
            _, _, regression = problem.regressed(in_units)
            residuals = data.values - columns @ regression.coefficients
            return math.sqrt(np.mean(gaps.errors(weights, residuals) ** 2))

        with_all = rms_error(np.ones(len(mean), bool)) or 1.0
        return {name: rms_error(owner != k) / with_all - 1 for k, name in enumerate(drift.names)}

    def _mean(self, trend: str) -> Mean:
        if trend not in self._means:
            self._means[trend] = Mean.of(
                self.samples, trend, self.options.trend_scale, self.options.drift
            )
        return self._means[trend]

    def _errors(
        self, design: Design, data: Samples, mean: Mean | None, family: Family | None = None
    ) -> Errors:
        """The prediction errors of a `design`, under a `mean` and a `family` of variograms.

        Errors in withheld blocks have a weight of their own. With many samples, errors follow
        Student's distribution.
        """
        columns = np.zeros((len(data), 0)) if mean is None else mean.columns
        group = np.zeros(0, int) if mean is None else mean.group
        weight = np.where(design.fold < 0, 1.0, FIT.gap_weight)
        tails = TAILS if self.many else math.inf
        build = (family or Family("matern", 1, 0, 1.0, 1.0)).variogram
        return Errors(
            design=design,
            data=data,
            columns=columns,
            group=group,
            variogram=build,
            weight=weight,
            tails=tails,
            shrink=self.options.shrink,
        )

    def _regressed(self, mean: Mean, variogram: Variogram, exact: bool = False) -> Regression:
        """The mean's coefficients by generalised least squares, under a variogram in data units.

        With `exact`, and few samples, each sample is predicted from all earlier ones.
        """
        samples = self.samples
        data = replace(samples, values=samples.values - mean.known)
        if exact and len(samples) <= MAX_NEIGHBOURS + 1:
            design = self.planner.sequence(len(samples), len(samples) - 1)
            _, _, regression = self._errors(design, data, mean).regressed(variogram)
            return regression
        problem = self._errors(self.design, data, mean)
        _, _, regression = problem.regressed(variogram)
        # Errors in gaps repeat what the steps say, so they make the coefficients no surer.
        steps = replace(problem, weight=1.0 * (self.design.fold < 0))
        return (
            replace(regression, root=steps.root(variogram, regression.prior))
            if self.many
            else regression
        )

    def _best_sketch(self) -> _Sketch:
        """The rough fit whose trend and transform predict best across gaps.

        Unless the trend is given, no trend and a linear trend are tried. The linear one must lower
        the cost by `trend_cost` times the minimum gain, and is skipped if it fits the data exactly.
        """
        first = self._sketch(self._mean(self.options.trend or "none"), None)
        if self.options.trend:
            return first
        linear = self._mean("linear")
        if linear.least_squares_residuals().var() < FIT.exact_share * self.samples.values.var():
            return first
        second = self._sketch(linear, first)
        return second if second.cost + FIT.trend_cost * self._min_gain < first.cost else first

    def _sketch(self, mean: Mean, earlier: _Sketch | None) -> _Sketch:
        """A few rounds of fitting under one mean, and the transform that then predicts best.

        The rounds start from the prior, or from an `earlier` sketch. In that case, its variances
        are moved halfway, in logarithms, to the variance that this mean leaves.
        """
        samples = self.samples
        family = self._family(mean)
        start = family.prior().mean
        if earlier is not None:
            shift = 0.5 * math.log(earlier.family.variance / family.variance)
            start = earlier.parameters + shift * family.variances
        design = self.design[:: FIT.sketch_stride] if self.many else self.design
        data = replace(samples, values=samples.values - mean.known)
        problem = self._errors(design, data, mean, family)
        rounds = FIT.sketch_rounds[earlier is not None]
        parameters = maximise(problem, family.prior(), start, rounds, enough=1.0).parameters
        variogram = family.variogram(parameters)
        trend = mean.fitted(self._regressed(mean, variogram), with_uncertainty=False)
        test = self.gaps if self.many else self.design + self.gaps
        cost, warp = best_warp(test, variogram, samples, trend, self._warps(trend), self._min_gain)
        return _Sketch(cost=cost, mean=mean, warp=warp, family=family, parameters=parameters)

    def _family(self, mean: Mean) -> Family:
        """The variograms that the options allow, scaled to the variance that the mean leaves."""
        min_variance = FIT.min_variance_share * float(self.samples.values.var())
        return Family(
            model=self.options.model,
            structures=2 if self.many and self.options.nested else 1,
            stretches=self.stretches,
            variance=max(float(mean.least_squares_residuals().var()), min_variance),
            span=self.samples.diagonal,
        )

    @property
    def stretches(self) -> int:
        """A structure's parameters of anisotropy: 2, or 1 along given directions, or 0 for none."""
        if not self.options.anisotropy:
            return 0
        return 2 if self.directions is None else 1

    @property
    def _min_gain(self) -> float:
        """What a more complex choice must gain, in log density for each prediction."""
        return GAIN if self.many else FIT.gain_of_few / len(self.samples)

    def _warps(self, trend: Trend) -> list[str | None]:
        """The transforms to choose among. Logarithms need positive values and no trend."""
        if not self.options.normal_score:
            return [None]
        if self.options.warp:
            return [self.options.warp]
        is_positive = trend.kind == "none" and trend.drift is None and self.samples.values.min() > 0
        return ["plain", "half", "ranks", *["log"] * bool(is_positive)]

    def _sizes(self, variogram: Variogram, data: Samples) -> tuple[ErrorSizes, np.ndarray]:
        """The scaled errors of the steps between near samples, and their kriging variances."""
        steps = self._fine_steps
        weights, variance = steps.solve(variogram, steps.points(data.error))
        errors = steps.errors(weights, data.values) / np.sqrt(variance)
        return ErrorSizes(data.extent, data.x[steps.target], data.y[steps.target], errors), variance

    @cached_property
    def _fine_steps(self) -> Design:
        return self.planner.sequence(FIT.roughness_steps, FIT.roughness_neighbours)

    def _calibrated(
        self, variogram: Variogram, data: Samples, best: Optimum
    ) -> tuple[Variogram, FitRecord]:
        """Scale the sill so that 90% intervals cover 90% of the errors in the gaps.

        The standardised errors are first divided by the local roughness, raised to the power that
        suits them best. The record holds that power and the sill's degrees of freedom.
        """
        target = self.gaps.target
        errors = (best.errors / np.sqrt(best.variance))[self.design.fold >= 0]
        local = np.ones(len(target))
        if self.options.local_roughness:
            local = self.roughness_in_gaps(variogram, data)
        power = best_power(errors, local)
        factor, freedom = calibration(errors / local**power, self.planner.block[target])
        return variogram.scaled(factor**2), FitRecord("plain", round(freedom, 1), power)


def _rescaled(problem: Errors, family: Family, parameters: np.ndarray) -> np.ndarray:
    """With nugget and sills times (π/2)·mean(|e| / √v)², a robust estimate of mean(e² / v)."""
    errors, variance, _ = problem.profiled(parameters)
    factor = max(np.mean(np.abs(errors) / np.sqrt(variance)) ** 2 * np.pi / 2, FIT.min_rescaling)
    return np.asarray(parameters + math.log(factor) * family.variances)


def _usable(samples: Samples) -> Samples:
    """With repeated positions averaged, and without stray points far from the survey."""
    with quiet():
        samples = merge_duplicates(samples)
    if len(samples) <= FIT.min_to_screen:
        return samples
    far = far_points(samples.x, samples.y)
    if not len(far):
        return samples
    log.info(f"{len(far)} points far from the others are not used to fit the model.")
    return samples[np.delete(np.arange(len(samples)), far)]
