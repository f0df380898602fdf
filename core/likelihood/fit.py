"""The automatic fit: trend, transform, variogram and local roughness, each with its doubt."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..common.checks import far_points
from ..common.feedback import log, quiet, report_progress
from ..common.threads import in_threads
from ..fitting.binning import merge_duplicates
from ..records.covariates import Drift
from ..records.directions import Directions
from ..records.kriging import MOST_NEIGHBOURS
from ..records.roughness import Roughness
from ..records.samples import Samples
from ..records.transform import Transform
from ..records.variogram import Factors, FitRecord, Variogram
from ..transform.chain import transform_about
from .choice import GAIN, TAILS, best_power, best_warp, calibration
from .design import FOLDS, Design, Planner
from .family import Family
from .local import Sizes
from .mean import Errors, Mean
from .regression import Regression
from .scoring import Optimum, maximise

# With fewer samples than this there is one structure, one roughness, and doubt about the range.
MANY = 300
_STEPS, _GAPS, _STEPS_FOR_ROUGHNESS = 1000, 1200, 12_000
# Neighbouring errors in a gap are much alike, so each counts as a part of one.
_GAP_WEIGHT = 0.25
_TREND_COST = 2


@dataclass(frozen=True)
class Options:
    """None leaves the trend to the fit, and `normal_score` allows a transform.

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


class Fit:
    """Samples, with the designs that predict them from each other."""

    def __init__(
        self, samples: Samples, options: Options, directions: Directions | None = None
    ) -> None:
        with quiet():
            samples = merge_duplicates(
                samples.where_measured() if options.by_likelihood else samples
            )
        far = far_points(samples.x, samples.y) if len(samples) > 20 else np.zeros(0, int)
        if len(far):
            log.info(f"{len(far)} points far from the others are not used to fit the model.")
            samples = samples[np.delete(np.arange(len(samples)), far)]
        self.samples, self.options, self.directions = samples, options, directions
        azimuth = (
            np.full(len(samples), np.nan)
            if directions is None
            else directions.at(samples.x, samples.y)
        )
        self._means: dict[str, Mean] = {}
        self.planner, self.many = Planner(samples, azimuth), len(samples) >= MANY

    @cached_property
    def gaps(self) -> tuple[Design, np.ndarray]:
        return self.planner.across_gaps(_GAPS)

    @cached_property
    def design(self) -> Design:
        steps = self.planner.sequence(_STEPS)
        return steps + self.gaps[0] if self.many else steps

    def variogram(self) -> Variogram:
        """The best one, with a record of all that was chosen with it."""
        samples, (mean, warp, family, first) = self.samples, self._sketch()
        report_progress(0.5)
        found = self._regressed(mean, family.variogram(first.parameters))
        transform = transform_about(samples, mean.fitted(found), warp)
        data, is_linear = transform.forward(samples), warp in (None, "plain")
        if is_linear:
            # Under this transform the mean can go on being fitted with the covariance.
            data = replace(
                data, values=data.values + mean.columns @ found.coefficients / transform.slope
            )
        family = replace(family, variance=float(data.values.var()))
        problem = self._errors(self.design, data, mean if is_linear else None, family)
        errors, variance, _ = problem.profiled(first.parameters)
        size = max(np.mean(np.abs(errors) / np.sqrt(variance)) ** 2 * np.pi / 2, 1e-12)
        start = first.parameters + math.log(size) * family.variances
        if self.many:
            best = maximise(problem, family.prior(), start, 3, 1.0)
            data = replace(data, values=data.values - problem.columns @ best.mean.coefficients)
            variogram, record = self._calibrated(family.variogram(best.parameters), data, best)
        else:
            variogram, record = _with_alternatives(problem, family, start)
            freedom = max(record.freedom - min(len(mean), 10), 5.0)
            record = replace(record, freedom=freedom)
        return replace(transform.stamp(variogram), fit=replace(record, warp=warp or "plain"))

    def transform(self, variogram: Variogram, trend: str, warp: str | None) -> Transform:
        """The mean by generalised least squares, and a transform of what it leaves.

        `warp` is that of `transform_about`.
        """
        samples, mean = self.samples, self._mean(trend)
        if not len(mean):
            return transform_about(samples, mean.trend, warp)
        left = samples.values if warp in (None, "plain") else mean.least_squares_residuals()
        in_units = variogram if warp is None else variogram.scaled(float(left.var()))
        return transform_about(
            samples, mean.fitted(self._regressed(mean, in_units, exact=True)), warp
        )

    def roughness(self, variogram: Variogram, data: Samples, power: float) -> Roughness:
        """`data` are the transformed samples."""
        return self._sizes(variogram, data)[0].mapped(power)

    def roughness_in_gaps(self, variogram: Variogram, data: Samples) -> np.ndarray:
        """At each withheld sample, as the other blocks tell it."""
        (gaps, fold), (sizes, steps) = self.gaps, self._sizes(variogram, data)
        local = np.ones(len(gaps))
        maps = in_threads(lambda k: sizes.mapped(used=fold[steps.target] != k), range(FOLDS))
        for number, kept in enumerate(maps):
            own = gaps.target[gaps.fold == number]
            local[gaps.fold == number] = kept.at(data.x[own], data.y[own])
        return local

    def explained(self, variogram: Variogram, transform: Transform) -> dict[str, float]:
        """For each covariate, by how much the RMS error across gaps would grow without it."""
        drift, samples = transform.trend.drift, self.samples
        if drift is None:
            return {}
        mean, gaps = self._mean(transform.trend.kind), self.gaps[0]
        in_units, sizes = variogram.scaled(transform.slope**2), []
        weights, _ = gaps.solve(in_units, gaps.points(samples.error))
        owner = np.concatenate([np.full(len(mean) - len(drift.owner), -2), drift.owner])
        data = replace(samples, values=samples.values - mean.known)
        for without in range(-1, len(drift.names)):
            columns, group = mean.columns[:, owner != without], mean.group[owner != without]
            problem = replace(self._errors(self.design, data, None), columns=columns, group=group)
            left = data.values - columns @ problem.regressed(in_units)[2].coefficients
            sizes.append(math.sqrt(np.mean(gaps.errors(weights, left) ** 2)))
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
        columns = np.zeros((len(data), 0)) if mean is None else mean.columns
        group = np.zeros(0, int) if mean is None else mean.group
        weight, tails = (
            np.where(design.fold < 0, 1.0, _GAP_WEIGHT),
            TAILS if self.many else math.inf,
        )
        build = (family or Family("matern", 1, 0, 1.0, 1.0)).variogram
        return Errors(design, data, columns, group, build, weight, tails, self.options.shrink)

    def _regressed(self, mean: Mean, variogram: Variogram, exact: bool = False) -> Regression:
        """`variogram` is in the data's units. With `exact`, few samples see all earlier ones."""
        samples = self.samples
        data = replace(samples, values=samples.values - mean.known)
        if exact and len(samples) <= MOST_NEIGHBOURS + 1:
            design = self.planner.sequence(len(samples), len(samples) - 1)
            return self._errors(design, data, mean).regressed(variogram)[2]
        problem = self._errors(self.design, data, mean)
        found = problem.regressed(variogram)[2]
        # Errors in gaps repeat what the steps say, so they make the coefficients no surer.
        steps = replace(problem, weight=1.0 * (self.design.fold < 0))
        return replace(found, root=steps.root(variogram, found.prior)) if self.many else found

    def _sketch(self) -> tuple[Mean, str | None, Family, Optimum]:
        """The trend and transform that predict best across gaps, each trend with a rough fit."""
        options, samples = self.options, self.samples
        stretches = 0 if not options.anisotropy else 2 if self.directions is None else 1
        shape = options.model, 1 + (self.many and options.nested), stretches
        family = Family(*shape, float(samples.values.var()), samples.diagonal)
        sketch = self.design[::4] if self.many else self.design
        test = self.gaps[0] if self.many else self.design + self.gaps[0]
        gain, start = GAIN if self.many else 1.5 / len(samples), family.prior().mean
        tried: list[tuple[float, Mean, str | None, Family, Optimum]] = []
        for rank, kind in enumerate([options.trend] if options.trend else ["none", "linear"]):
            mean = self._mean(kind)
            data = replace(samples, values=samples.values - mean.known)
            # A trend or covariates may leave a tiny part of the variance.
            left = mean.least_squares_residuals().var()
            if rank and left < 1e-18 * samples.values.var():
                continue
            own = replace(family, variance=max(float(left), 1e-6 * family.variance))
            if tried:
                start = tried[0][-1].parameters
                start = start + 0.5 * math.log(tried[0][-2].variance / own.variance) * own.variances
            first = maximise(
                self._errors(sketch, data, mean, own), own.prior(), start, 8 - 4 * rank, 1.0
            )
            variogram = own.variogram(first.parameters)
            trend = mean.fitted(self._regressed(mean, variogram), with_doubt=False)
            cost, warp = best_warp(test, variogram, samples, trend, options.normal_score, gain)
            tried.append((cost + rank * _TREND_COST * gain, mean, warp, own, first))
        return min(tried, key=lambda entry: entry[0])[1:]

    def _sizes(self, variogram: Variogram, data: Samples) -> tuple[Sizes, Design]:
        steps = self._fine_steps
        weights, variance = steps.solve(variogram, steps.points(data.error))
        errors = steps.errors(weights, data.values) / np.sqrt(variance)
        return Sizes(data.extent, data.x[steps.target], data.y[steps.target], errors), steps

    @cached_property
    def _fine_steps(self) -> Design:
        return self.planner.sequence(_STEPS_FOR_ROUGHNESS, 8)

    def _calibrated(
        self, variogram: Variogram, data: Samples, best: Optimum
    ) -> tuple[Variogram, FitRecord]:
        """With the local roughness and the sill that suit the errors in the gaps."""
        target, errors = (
            self.gaps[0].target,
            (best.errors / np.sqrt(best.variance))[self.design.fold >= 0],
        )
        local = np.ones(len(target))
        if self.options.local_roughness:
            local = self.roughness_in_gaps(variogram, data)
        power = best_power(errors, local)
        factor, freedom = calibration(errors / local**power, self.planner.block[target])
        return variogram.scaled(factor**2), FitRecord("plain", round(freedom, 1), power)


def _with_alternatives(
    problem: Errors, family: Family, start: np.ndarray
) -> tuple[Variogram, FitRecord]:
    """For few samples. Anisotropy must prove itself."""
    best = maximise(problem, family.prior(), start, 12, 0.05)
    if family.stretches == 2 and not _is_stretched(best):
        family = replace(family, stretches=0)
        problem = replace(problem, variogram=family.variogram)
        best = maximise(problem, family.prior(), best.parameters[:-2], 6, 0.05)
    freedom = max(len(problem.data) - len(best.parameters), 5.0) * 1.0
    record = FitRecord("plain", freedom, 0.0, _alternatives(problem, family, best))
    return family.variogram(best.parameters), record


def _is_stretched(best: Optimum) -> bool:
    """Wald's test of the last two parameters, at 5%."""
    stretch = best.parameters[-2:]
    return bool(stretch @ np.linalg.solve(np.linalg.inv(best.information)[-2:, -2:], stretch) > 6)


def _alternatives(problem: Errors, family: Family, best: Optimum) -> tuple[Factors, ...]:
    """Four variograms with the posterior's mean and covariance in nugget, order and range."""
    at = np.flatnonzero(family.variances)[-1]
    varied = [*range(at), at + 1]
    root = np.linalg.cholesky(np.linalg.inv(best.information)[np.ix_(varied, varied)])
    found = []
    for corner in ((1, 1, 1), (1, -1, -1), (-1, 1, -1), (-1, -1, 1)):
        parameters = best.parameters.copy()
        parameters[varied] += root @ corner[-len(varied) :]
        for _ in range(2):
            parameters = family.prior().allowed(parameters)
            errors, variance, _ = problem.profiled(parameters)
            parameters[family.variances] += math.log(max(np.mean(errors**2 / variance), 1e-3))
        change = np.exp(parameters - best.parameters).round(6).tolist()
        found.append((change[0], change[at], change[at + 1], change[1] if at > 1 else 1.0))
    return tuple(found)
