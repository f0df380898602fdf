"""Fits each zone's variogram by likelihood, with the variogram of the whole area as its prior.

A zone's parameters are the logarithms of factors on the nugget, sills, ranges and anisotropy of the
whole. Their prior mean is zero, so a zone departs from the whole only as far as its data demand.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...common.feedback import log
from ...common.wording import figures
from ...records.model import Model
from ...records.samples import Samples
from ...records.variogram import Structure, Variogram
from ...records.zones import Zones
from ...variogram.fit import stretched
from ..least_squares import MIN_SAMPLES_IN_A_ZONE, describe_zones
from .choice import TAILS, calibration
from .design import Design
from .fit import Fit
from .regression import Regression, regress
from .scoring import Parameter, Prior, maximise


@dataclass(frozen=True)
class ZoneConstants:
    """All are judgement."""

    # Prior standard deviations of the logarithms of the factors.
    nugget_std: float = 0.7
    sill_std: float = 0.2
    range_std: float = 0.1
    anisotropy_std: float = 0.2
    # In one zone, a structure with the smaller sill mostly shows the offsets between survey lines.
    # So the standard deviations of its range and anisotropy are only this share of the above.
    minor_structure_share: float = 0.1
    # Steps of Vecchia's sequence for each zone, and their maximum for all zones together.
    steps: int = 1000
    max_steps: int = 4000
    gap_weight: float = 0.25
    rounds: int = 4
    # Borders are blended over this multiple of the distance by which sharp borders wander.
    blending: float = 2.0
    # The limit of the logarithm of any factor.
    limit: float = 8.0


_ZONES = ZoneConstants()


def fit_zones(fit: Fit, whole: Model, zones: Zones) -> Zones:
    """The zones with a variogram for each one that has enough data, and with blended borders.

    A zone's level is the RMS of the local roughness at its samples. Its variogram is fitted without
    that roughness, and then multiplied by level².
    """
    data = whole.transform.forward(fit.samples)
    label = zones.grid.sample(zones.labels, data.x, data.y)
    local = whole.local_factor(data.x, data.y)
    members = [label == number for number in range(len(zones.variograms))]
    levels = [_rms(local[member]) if member.any() else 1.0 for member in members]
    wanted = [
        number
        for number, member in enumerate(members)
        if zones.variograms[number] is None and member.sum() >= MIN_SAMPLES_IN_A_ZONE
    ]
    fitted = _fitted(fit, whole, data, [members[number] for number in wanted])
    variograms = list(zones.variograms)
    for number, variogram in zip(wanted, fitted):
        variograms[number] = variogram.scaled(levels[number] ** 2)
    if whole.directions is not None:
        variograms = [v and whole.directions.stretch(v) for v in variograms]
    describe_zones(zones, variograms, label)
    width = _ZONES.blending * zones.border_width
    log.info(f"The zones' variograms are blended over about {figures(2 * width, 2)} map units.")
    return replace(zones, variograms=tuple(variograms), width=width, levels=tuple(levels))


def _fitted(fit: Fit, model: Model, data: Samples, members: list[np.ndarray]) -> list[Variogram]:
    """A variogram for each mask of `members`, before the local roughness is applied to it.

    Each maximises the likelihood of its own samples, under a prior that is centred on the whole
    area's variogram. One common factor then calibrates all sills in the gaps.
    """
    if not members:
        return []
    steps = min(_ZONES.steps * len(members), _ZONES.max_steps)
    design = fit.planner.sequence(steps)
    whole = model.variogram
    local = _roughness_of_steps(model, design, data)
    if fit.many:
        design += fit.gaps
        power = whole.fit.roughness if whole.fit and model.roughness else 0.0
        local = np.append(local, fit.roughness_in_gaps(whole, data) ** power)
    stretches = fit.stretches
    prior = _prior(whole, stretches)
    variograms = []
    gap_errors = []
    gap_targets = []
    for member in members:
        rows = np.flatnonzero(member[design.target])
        of_zone = design[rows]
        if not len(of_zone):
            variograms.append(whole)
            continue
        problem = _ZoneErrors(of_zone, data, local[rows], whole, stretches)
        best = maximise(problem, prior, prior.mean, _ZONES.rounds)
        variograms.append(varied(whole, best.parameters, stretches))
        gap_errors.append((best.errors / np.sqrt(best.variance))[of_zone.fold >= 0])
        gap_targets.append(of_zone.target[of_zone.fold >= 0])
    if not sum(map(len, gap_errors)):
        return variograms
    blocks = fit.planner.block[np.concatenate(gap_targets)]
    factor, _ = calibration(np.concatenate(gap_errors), blocks)
    return [variogram.scaled(factor**2) for variogram in variograms]


def _roughness_of_steps(model: Model, design: Design, data: Samples) -> np.ndarray:
    """The factor that a simulation would put on the standard deviation of each step."""
    if model.roughness is None:
        return np.ones(len(design))
    cells = model.roughness.grid.cell_of(data.x[design.target], data.y[design.target])
    _, variance = design.solve(model.variogram, design.points(data.error))
    return model.roughness.of_steps(cells, variance)


@dataclass(frozen=True)
class _ZoneErrors:
    """The kriging errors of a zone's samples, as a `scoring.Problem` with a known mean.

    The variance of each error is the kriging variance times the square of the `local` roughness.
    """

    design: Design
    data: Samples
    local: np.ndarray
    whole: Variogram
    stretches: int
    tails: float = TAILS

    @property
    def weight(self) -> np.ndarray:
        return np.where(self.design.fold < 0, 1.0, _ZONES.gap_weight)

    def errors(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        variogram = varied(self.whole, parameters, self.stretches)
        weights, variance = self.design.solve(variogram, self.design.points(self.data.error))
        return self.design.errors(weights, self.data.values), variance * self.local**2

    def profiled(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray, Regression]:
        errors, variance = self.errors(parameters)
        no_mean = regress(np.zeros((len(errors), 0)), errors, np.zeros(0), self.weight)
        return errors, variance, no_mean

    def under(self, mean: Regression) -> Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]:
        return self.errors


def varied(whole: Variogram, parameters: np.ndarray, stretches: int) -> Variogram:
    """The `whole` area's variogram, changed by a zone's parameters θ, in the order of `_prior`.

    The nugget, the sills and the mean ranges are multiplied by exp(θ). The two components of each
    anisotropy have θ added.
    """
    structures = []
    for structure, row in zip(whole.structures, parameters[1:].reshape(-1, 2 + stretches)):
        mean_range = math.sqrt(structure.range * structure.minor) * math.exp(row[1])
        sill = structure.sill * math.exp(row[0])
        isotropic = Structure(structure.model, sill, mean_range, smoothness=structure.smoothness)
        anisotropy = _anisotropy(structure)[:stretches] + row[2:]
        structures.append(stretched(isotropic, *anisotropy.tolist()) if stretches else isotropic)
    nugget = whole.nugget * math.exp(parameters[0])
    return replace(whole, structures=tuple(structures), nugget=nugget)


def _anisotropy(structure: Structure) -> np.ndarray:
    """ln(range / minor range) · (cos, sin)(2 · azimuth)."""
    angle = math.radians(2 * structure.azimuth)
    return math.log(structure.range / structure.minor) * np.array([np.cos(angle), np.sin(angle)])


def _prior(whole: Variogram, stretches: int) -> Prior:
    """The normal prior of a zone's parameters, with mean zero.

    Their order is the nugget, and then each structure's sill, range and `stretches` of anisotropy.
    """
    stds = [_ZONES.nugget_std]
    greatest_sill = max((structure.sill for structure in whole.structures), default=0.0)
    for structure in whole.structures:
        share = 1.0 if structure.sill == greatest_sill else _ZONES.minor_structure_share
        stds += [_ZONES.sill_std, share * _ZONES.range_std]
        stds += [share * _ZONES.anisotropy_std] * stretches
    return Prior.of(
        [Parameter(mean=0.0, std=std, low=-_ZONES.limit, high=_ZONES.limit) for std in stds]
    )


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))
