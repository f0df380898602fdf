"""Plans a survey by greedy A-optimal design, and states its worth by cross-validation.

The bed is taken as Gaussian. Measuring it at places L lowers the variance of a target t by
C(t, L)·C(L, L)⁻¹·C(L, t). Each line is the one that lowers the goal's most, given those before it.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage
from scipy.linalg import solve_triangular
from scipy.spatial import cKDTree

from ...common.feedback import log, report_progress, require
from ...common.wording import figures
from ...records.grid import Grid
from ...records.survey_plan import GOALS, SurveyPlan
from .candidates import along, candidate_lines, fitting_length
from .covariance import ShrunkCovariance


@dataclass(frozen=True)
class PlanRules:
    """All but the first three are judgement."""

    # The glacier model trusts a few lines less for a whole glacier than its own covariance would.
    # Measured on twenty glaciers, it leaves the share of the standard deviation to this power.
    glacier_power: float = 0.5
    # Measured: the standard deviation that a survey left, over the predicted one. For the glacier
    # model this holds on over eight glaciers in ten. Other ensembles leave out more uncertainty.
    range_for_glaciers: tuple[float, float] = 0.65, 1.4
    range_for_others: tuple[float, float] = 1.0, 3.3
    min_realizations: int = 10
    max_lines: int = 200
    # The places that stand for the bed, those that stand for it as a goal, and those on a line.
    places: int = 2500
    goal_places: int = 200
    on_a_line: int = 10
    # A measurement's noise, as a share of the typical standard deviation of the bed.
    noise: float = 0.1
    folds: int = 10
    # In √area of the uncertain bed: the length of a line, and of all, where none is given.
    default_line: float = 0.4
    default_total: float = 2.0
    # In metres: a smaller standard deviation is rounding.
    rounding: float = 1e-3


RULES = PlanRules()
# Lengths that differ by less than this share are equal.
_ROUNDING = 1e-6
# An absurd number of lines is cut to this, and then refused.
_ABSURD_LINES = 10 * RULES.max_lines


def plan_survey(
    beds: np.ndarray,
    grid: Grid,
    length: float | None = None,
    *,
    goal: str = "volume",
    line_length: float | None = None,
    boreholes: int = 0,
    allowed: np.ndarray | None = None,
    forbidden: np.ndarray | None = None,
    volumes: np.ndarray | None = None,
    of_glacier_model: bool = False,
) -> SurveyPlan:
    """Straight lines of `line_length`, and of `length` in all, or else so many `boreholes`.

    Each line is the random candidate that lowers the variance of the `goal` most, given the lines
    before it. The goal is "volume" or "bed". The standard deviation that remains is found by
    cross-validation on the realizations. Beds `of_glacier_model` get a larger one, as a new fit
    gives.

    Lines stay on the raster `allowed`, which is by default where the beds differ, and off any that
    is `forbidden`. `volumes` are the realizations' in m³, and by default follow from the beds.
    """
    require(goal in GOALS, f"The goal is {goal!r}. Use one of {GOALS}.")
    require(
        len(beds) >= RULES.min_realizations,
        f"{len(beds)} realizations are too few to plan a survey. Give at least "
        f"{RULES.min_realizations}, and preferably 100.",
    )
    std = grid.checked(beds[0], "bed") * 0.0 + beds.std(axis=0, ddof=1, dtype=float)
    uncertain = std > RULES.rounding
    require(
        uncertain.any(),
        "The realizations are all alike, so a survey cannot reduce their uncertainty.",
    )
    allowed = (
        _with_narrow_gaps(uncertain) if allowed is None else grid.checked(allowed, "allowed") > 0
    )
    allowed = allowed if forbidden is None else allowed & ~forbidden
    require(
        (allowed & uncertain).any(),
        "No uncertain bed lies in the accessible area. Check the mask and the slope.",
    )
    if volumes is None:
        volumes = -beds[:, uncertain].sum(axis=1, dtype=float) * grid.cell_size**2
    size = float(np.sqrt(np.count_nonzero(uncertain))) * grid.cell_size
    lengths = (
        np.zeros(boreholes) if boreholes else _lengths(grid, allowed, length, line_length, size)
    )
    require(
        0 < len(lengths) <= RULES.max_lines,
        f"That makes {len(lengths):,} lines or boreholes. Plan 1 to {RULES.max_lines} at a time, "
        "or longer lines.",
    )
    bed = _Bed.of(beds, grid, uncertain, volumes)
    lines = _greedy(bed, candidate_lines(grid, allowed, lengths[0]), lengths, goal)
    of_volume, of_places = _cross_validated(bed, lines)
    of_volume **= RULES.glacier_power if of_glacier_model else 1.0
    if goal == "volume":
        remaining = of_volume * volumes.std(ddof=1)
    else:
        remaining = np.sqrt(np.mean((of_places * bed.covariance.std) ** 2, axis=1))
    nearest_place = bed.nearest(np.column_stack(grid.centres(np.flatnonzero(uncertain))))
    after = std.copy()
    after[uncertain] *= of_places[-1, nearest_place].clip(0, 1)
    remaining = np.minimum.accumulate(remaining)
    factors = RULES.range_for_glaciers if of_glacier_model else RULES.range_for_others
    low, high = (float(min(factor * remaining[-1], remaining[0])) for factor in factors)
    return SurveyPlan(lines=lines, std=remaining, before=std, after=after, std_range=(low, high))


def _with_narrow_gaps(uncertain: np.ndarray) -> np.ndarray:
    """Earlier lines of exact radar are certain, but may be crossed."""
    return np.asarray(uncertain | ndimage.binary_closing(uncertain, np.ones((3, 3), bool)))


def _lengths(
    grid: Grid, allowed: np.ndarray, total: float | None, line: float | None, size: float
) -> np.ndarray:
    """The length of each line. The last is shortened so that they add up to the `total`.

    The defaults of `total` and `line` are multiples of `size`, the side of the uncertain area.
    """
    if total is None:
        total = RULES.default_total * size
        log.info(f"No length is given, so the survey is {figures(total)} map units long.")
    require(total > 0 and (line is None or line > 0), "A length must be above zero.")
    line = (
        min(line, total)
        if line
        else fitting_length(grid, allowed, total, RULES.default_line * size)
    )
    count = int(np.ceil(total / line - _ROUNDING))
    return np.minimum(line, total - line * np.arange(min(count, _ABSURD_LINES)))


@dataclass(frozen=True)
class _Bed:
    """The ensemble at evenly spread places among its uncertain cells.

    Attributes
    ----------
    anomalies, volumes : (realizations, places) and (realizations,) departures from the mean
    weight : (places,) the number of cells that each place stands for
    spacing : the distance between places, in map units
    """

    anomalies: np.ndarray
    volumes: np.ndarray
    weight: np.ndarray
    spacing: float
    covariance: ShrunkCovariance
    tree: cKDTree

    @classmethod
    def of(cls, beds: np.ndarray, grid: Grid, uncertain: np.ndarray, volumes: np.ndarray) -> _Bed:
        """Take one uncertain cell from each square, with squares that give `RULES.places` or so."""
        cells = np.flatnonzero(uncertain)
        side = max(np.sqrt(len(cells) / RULES.places), 1.0)
        first, weight = _one_cell_per_square(cells, grid, side)
        values = beds.reshape(len(beds), -1)[:, cells[first]].astype(float)
        points = np.column_stack(grid.centres(cells[first]))
        anomalies = values - values.mean(axis=0)
        return cls(
            anomalies=anomalies,
            volumes=volumes - volumes.mean(),
            weight=weight,
            spacing=side * grid.cell_size,
            covariance=ShrunkCovariance(anomalies, points),
            tree=cKDTree(points),
        )

    @property
    def places(self) -> np.ndarray:
        return np.arange(len(self.weight))

    @cached_property
    def model(self) -> np.ndarray:
        """(places, places) the isotropic model's covariance."""
        return self.covariance.model(self.places, self.places)

    @cached_property
    def noise(self) -> float:
        """The variance of a measurement's error."""
        return float((RULES.noise * np.median(self.covariance.std)) ** 2)

    def nearest(self, points: np.ndarray) -> np.ndarray:
        return np.asarray(self.tree.query(points)[1])

    def on_lines(self, lines: np.ndarray) -> np.ndarray:
        """(lines, k) places along lines that are no longer than the first."""
        count = int(
            np.clip(np.linalg.norm(lines[0, 1] - lines[0, 0]) / self.spacing, 1, RULES.on_a_line)
        )
        return self.nearest(
            along(lines, np.linspace(0, 1, count) if count > 1 else np.array([0.5]))
        )


def _one_cell_per_square(
    cells: np.ndarray, grid: Grid, side: float
) -> tuple[np.ndarray, np.ndarray]:
    """For each square of `side` cells: the place of its first of the `cells`, and their count."""
    row, column = (index // side for index in np.divmod(cells, grid.columns))
    _, first, count = np.unique(row * grid.columns + column, return_index=True, return_counts=True)
    return first, count


def _greedy(bed: _Bed, candidates: np.ndarray, lengths: np.ndarray, goal: str) -> np.ndarray:
    """(lines, 2, 2) the best of the candidates, then the best after that one, and so on.

    With the covariance C, and K = C(L, L) + noise, measuring the places L of a line lowers the
    variance of the goal t by

        C(t, L)·K⁻¹·C(L, t).

    The volume is a weighted sum of all places. After each choice, C ← C − C(·, L)·K⁻¹·C(L, ·).
    """
    covariance = bed.covariance.shrunk(bed.anomalies, bed.places, bed.places, bed.model)
    lines = []
    goal_places = bed.places[:: max(len(bed.places) // RULES.goal_places, 1)]
    places = bed.on_lines(candidates)
    noise = bed.noise * np.eye(places.shape[1])
    for length in lengths:
        if length < lengths[0] * (1 - _ROUNDING):
            candidates = along(candidates, 0.5 + np.array([-0.5, 0.5]) * length / lengths[0])
            places = bed.on_lines(candidates)
            noise = bed.noise * np.eye(places.shape[1])
        targets = (
            (covariance @ bed.weight)[:, None] if goal == "volume" else covariance[:, goal_places]
        )
        among = covariance[places[:, :, None], places[:, None, :]] + noise
        gain = np.sum(targets[places] * (np.linalg.inv(among) @ targets[places]), axis=(1, 2))
        best = int(gain.argmax())
        covariance -= covariance[:, places[best]] @ np.linalg.solve(
            among[best], covariance[places[best]]
        )
        lines.append(candidates[best])
        report_progress(len(lines) / (len(lengths) + 1))
    return np.array(lines)


def _cross_validated(bed: _Bed, lines: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The shares of the standard deviation that remain, now and after each line.

    They are (lines + 1,) for the volume and (lines + 1, places) for the bed. Each realization is
    kriged from its own values on the lines, with the sample covariance of the other folds. With
    C(L, L) = FFᵀ, the first k lines predict (F⁻¹C(L, t))[:k]ᵀ·(F⁻¹ values)[:k].
    """
    places = bed.on_lines(lines)
    measured = places.ravel()
    count = len(bed.anomalies)
    of_volume = np.zeros(len(lines) + 1)
    of_places = np.zeros((len(lines) + 1, len(bed.places)))
    summed = bed.anomalies @ bed.weight
    per_sum = summed @ bed.volumes / (summed @ summed or 1.0)
    for fold in np.array_split(np.arange(count), RULES.folds):
        others = np.delete(bed.anomalies, fold, axis=0)
        errors = bed.anomalies[fold]
        cross = bed.covariance.shrunk(others, measured, bed.places, bed.model[measured])
        root = np.linalg.cholesky(cross[:, measured] + bed.noise * np.eye(len(measured)))
        gains, scores = (
            solve_triangular(root, v, lower=True) for v in (cross, errors[:, measured].T)
        )
        for number in range(len(lines) + 1):
            predicted = (bed.anomalies[fold] - errors) @ bed.weight * per_sum
            of_volume[number] += np.sum((bed.volumes[fold] - predicted) ** 2)
            of_places[number] += np.sum(errors**2, axis=0)
            on_line = slice(number * places.shape[1], (number + 1) * places.shape[1])
            errors = errors - scores[on_line].T @ gains[on_line]
    return np.sqrt(of_volume / (of_volume[0] or 1.0)), np.sqrt(of_places / of_places[0])
