"""The automatic fit, by restricted maximum likelihood: trend, transform, variogram and roughness.

docs/methods.md gives the equations.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...common.feedback import log, quiet, report_progress
from ...common.threads import in_threads
from ...records.checks import far_points
from ...records.covariates import Drift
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
from .regression import Regression
from .scoring import Optimum, maximise

# Judgement: with fewer samples there is one structure, one roughness, and an uncertain range.
MANY = 300


@dataclass(frozen=True)
class FitConstants:
    """All are judgement."""

    # Predictions in Vecchia's sequence, across gaps, and for the map of roughness.
    steps: int = 1000
    gap_predictions: int = 1200
    roughness_steps: int = 12_000
    roughness_neighbours: int = 8
    # Short-range roughness fades out at this share of the kriging variance across gaps.
    share_of_a_gap: float = 0.25
    # Neighbouring errors in a gap are much alike, so each counts as a part of one.
    gap_weight: float = 0.25
    # What a linear trend must gain, as a multiple of `GAIN`.
    trend_cost: int = 2
    # With few samples, what a choice must gain in the log likelihood of all.
    gain_of_few: float = 1.5
    # A rough fit, which chooses the trend and the transform, uses one prediction in so many.
    sketch_stride: int = 4
    # Rounds of scoring, for the first and a further trend, and then for the chosen one.
    sketch_rounds: tuple[int, int] = 8, 4
    final_rounds: int = 3
    # With no more samples than this, none is taken for an outlier in position.
    min_to_screen: int = 20
    # The mean's columns each take a degree of freedom from the sill, up to so many.
    max_freedom_to_the_mean: int = 10


_FIT = FitConstants()


@dataclass(frozen=True)
class Options:
    """None leaves the trend to the fit, and `normal_score` allows a transform.

    A `warp` fixes the form of that transform.

    Without `by_likelihood`, only the mean is fitted here, under a variogram from elsewhere.
    """

    trend: str | None = None
    normal_score: bool = True
    trend_scale: float | None = None
    shrink: bool = True
    local_roughness: bool = True
    model: str = "matern"
    nested: bool = True
    anisotropy: bool = True
    by_likelihood: bool = True
    drift: Drift | None = None
    warp: str | None = None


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
    def gaps(self) -> tuple[Design, np.ndarray]:
        return self.planner.across_gaps(_FIT.gap_predictions)

    @cached_property
    def design(self) -> Design:
        steps = self.planner.sequence(_FIT.steps)
        return steps + self.gaps[0] if self.many else steps

    def variogram(self) -> Variogram:
        """The variogram of greatest posterior density, with a record of the choices made with it.

        A rough fit chooses the trend and the transform, and the final fit starts from it. With many
        samples, the sill is then calibrated in the gaps. With few, the record holds the uncertainty
        of the parameters.
        """
        samples = self.samples
        mean, warp, family, sketch = self._sketch()
        report_progress(0.5)
        regression = self._regressed(mean, family.variogram(sketch.parameters))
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
        start = _rescaled(problem, family, sketch.parameters)
        if self.many:
            best = maximise(problem, family.prior(), start, _FIT.final_rounds, enough=1.0)
            data = replace(data, values=data.values - problem.columns @ best.mean.coefficients)
            variogram, record = self._calibrated(family.variogram(best.parameters), data, best)
        else:
            variogram, record = fit_to_few(problem, family, start)
            freedom = max(
                record.freedom - min(len(mean), _FIT.max_freedom_to_the_mean), MIN_FREEDOM
            )
            record = replace(record, freedom=freedom)
        return replace(transform.stamp(variogram), fit=replace(record, warp=warp or "plain"))

    def transform(self, variogram: Variogram, trend: str, warp: str | None) -> Transform:
        """The mean by generalised least squares, and a transform of what it leaves.

        `warp` is that of `transform_about`.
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
        gaps = self.gaps[0]
        short = float(np.median(variance))
        long = _FIT.share_of_a_gap * float(
            np.median(gaps.solve(variogram, gaps.points(data.error))[1])
        )
        short_range = ShortRange(sizes.short_range_factor(), short, max(long, 2 * short))
        return replace(sizes.mapped(power), short_range=short_range)

    def roughness_in_gaps(self, variogram: Variogram, data: Samples) -> np.ndarray:
        """The local roughness at each withheld sample, as the other blocks tell it."""
        gaps, fold = self.gaps
        sizes, _ = self._sizes(variogram, data)
        steps = self._fine_steps
        local = np.ones(len(gaps))
        maps = in_threads(lambda k: sizes.mapped(used=fold[steps.target] != k), range(FOLDS))
        for number, kept in enumerate(maps):
            withheld = gaps.target[gaps.fold == number]
            local[gaps.fold == number] = kept.at(data.x[withheld], data.y[withheld])
        return local

    def explained(self, variogram: Variogram, transform: Transform) -> dict[str, float]:
        """For each covariate, by how much the RMS error across gaps would grow without it."""
        drift = transform.trend.drift
        samples = self.samples
        if drift is None:
            return {}
        mean = self._mean(transform.trend.kind)
        gaps = self.gaps[0]
        in_units = variogram.scaled(transform.slope**2)
        sizes = []
        weights, _ = gaps.solve(in_units, gaps.points(samples.error))
        owner = np.concatenate([np.full(len(mean) - len(drift.owner), -2), drift.owner])
        data = replace(samples, values=samples.values - mean.known)
        for without in range(-1, len(drift.names)):
            columns = mean.columns[:, owner != without]
            group = mean.group[owner != without]
            problem = replace(self._errors(self.design, data, None), columns=columns, group=group)
            residuals = data.values - columns @ problem.regressed(in_units)[2].coefficients
            sizes.append(math.sqrt(np.mean(gaps.errors(weights, residuals) ** 2)))
        return {name: size / (sizes[0] or 1.0) - 1 for name, size in zip(drift.names, sizes[1:])}

    def _mean(self, trend: str) -> Mean:
        if trend not in self._means:
            self._means[trend] = Mean(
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
        weight = np.where(design.fold < 0, 1.0, _FIT.gap_weight)
        tails = TAILS if self.many else math.inf
        build = (family or Family("matern", 1, 0, 1.0, 1.0)).variogram
        return Errors(design, data, columns, group, build, weight, tails, self.options.shrink)

    def _regressed(self, mean: Mean, variogram: Variogram, exact: bool = False) -> Regression:
        """The mean's coefficients by generalised least squares, under a variogram in data units.

        With `exact`, and few samples, each sample is predicted from all earlier ones.
        """
        samples = self.samples
        data = replace(samples, values=samples.values - mean.known)
        if exact and len(samples) <= MAX_NEIGHBOURS + 1:
            design = self.planner.sequence(len(samples), len(samples) - 1)
            return self._errors(design, data, mean).regressed(variogram)[2]
        problem = self._errors(self.design, data, mean)
        regression = problem.regressed(variogram)[2]
        # Errors in gaps repeat what the steps say, so they make the coefficients no surer.
        steps = replace(problem, weight=1.0 * (self.design.fold < 0))
        return (
            replace(regression, root=steps.root(variogram, regression.prior))
            if self.many
            else regression
        )

    def _sketch(self) -> tuple[Mean, str | None, Family, Optimum]:
        """The trend and transform that predict best across gaps, with their rough variogram.

        Each trend gets a few rounds of fitting, which start from the first trend's result. Its cost
        is that of its best transform, plus a penalty for the more complex trend.
        """
        options = self.options
        samples = self.samples
        stretches = 0 if not options.anisotropy else 2 if self.directions is None else 1
        shape = options.model, 1 + (self.many and options.nested), stretches
        family = Family(*shape, float(samples.values.var()), samples.diagonal)
        sketch = self.design[:: _FIT.sketch_stride] if self.many else self.design
        test = self.gaps[0] if self.many else self.design + self.gaps[0]
        gain = GAIN if self.many else _FIT.gain_of_few / len(samples)
        start = family.prior().mean
        tried: list[tuple[float, Mean, str | None, Family, Optimum]] = []
        for rank, kind in enumerate([options.trend] if options.trend else ["none", "linear"]):
            mean = self._mean(kind)
            data = replace(samples, values=samples.values - mean.known)
            # A trend or covariates may leave a tiny part of the variance.
            residual_variance = mean.least_squares_residuals().var()
            if rank and residual_variance < 1e-18 * samples.values.var():
                continue
            scaled = replace(family, variance=max(float(residual_variance), 1e-6 * family.variance))
            if tried:
                start = tried[0][-1].parameters
                start = (
                    start
                    + 0.5 * math.log(tried[0][-2].variance / scaled.variance) * scaled.variances
                )
            optimum = maximise(
                self._errors(sketch, data, mean, scaled),
                scaled.prior(),
                start,
                _FIT.sketch_rounds[rank],
                enough=1.0,
            )
            variogram = scaled.variogram(optimum.parameters)
            trend = mean.fitted(self._regressed(mean, variogram), with_uncertainty=False)
            cost, warp = best_warp(test, variogram, samples, trend, self._warps(trend), gain)
            tried.append((cost + rank * _FIT.trend_cost * gain, mean, warp, scaled, optimum))
        return min(tried, key=lambda entry: entry[0])[1:]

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
        return self.planner.sequence(_FIT.roughness_steps, _FIT.roughness_neighbours)

    def _calibrated(
        self, variogram: Variogram, data: Samples, best: Optimum
    ) -> tuple[Variogram, FitRecord]:
        """Scale the sill so that 90% intervals cover 90% of the errors in the gaps.

        The standardised errors are first divided by the local roughness, raised to the power that
        suits them best. The record holds that power and the sill's degrees of freedom.
        """
        target = self.gaps[0].target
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
    factor = max(np.mean(np.abs(errors) / np.sqrt(variance)) ** 2 * np.pi / 2, 1e-12)
    return np.asarray(parameters + math.log(factor) * family.variances)


def _usable(samples: Samples) -> Samples:
    """With repeated positions averaged, and without stray points far from the survey."""
    with quiet():
        samples = merge_duplicates(samples)
    if len(samples) <= _FIT.min_to_screen:
        return samples
    far = far_points(samples.x, samples.y)
    if not len(far):
        return samples
    log.info(f"{len(far)} points far from the others are not used to fit the model.")
    return samples[np.delete(np.arange(len(samples)), far)]
