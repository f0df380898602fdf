"""Variogram models: a nugget plus nested, possibly anisotropic structures."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from ..common import deferred
from ..common.feedback import require
from ..common.limits import MAX_STRUCTURES
from ..common.storage import ADDED
from ..common.wording import figures

MODELS = ("exponential", "gaussian", "spherical", "matern")
TRENDS = ("none", "linear", "quadratic", "smooth")
Factors = tuple[float, ...]
WARPS = ("plain", "half", "ranks", "log")
SMOOTHNESS_LIMITS = (0.05, 20.0)


@dataclass(frozen=True)
class Structure:
    """One nested structure. `sill` is its own share, and `range` the practical range.

    `azimuth` is in degrees clockwise from grid north, along `range`; `minor_range` is across
    it. `smoothness` is the Matérn model's order, where 0.5 is the exponential model.
    """

    model: str
    sill: float
    range: float
    minor_range: float | None = None
    azimuth: float = 0.0
    smoothness: float = 1.5

    def __post_init__(self) -> None:
        require(self.model in MODELS, f"The model is {self.model!r}. Use one of {MODELS}.")
        require(0 <= self.sill < math.inf, f"The sill is {self.sill}. Give zero or more.")
        for name, length in (("range", self.range), ("minor range", self.minor)):
            require(0 < length < math.inf, f"The {name} is {length}. Give a length above zero.")
        require(math.isfinite(self.azimuth), f"The azimuth is {self.azimuth}. Give degrees.")
        low, high = SMOOTHNESS_LIMITS
        require(
            low <= self.smoothness <= high,
            f"The smoothness is {self.smoothness}. Give a number from {low} to {high:g}.",
        )

    @property
    def minor(self) -> float:
        return self.range if self.minor_range is None else self.minor_range

    @property
    def metric(self) -> np.ndarray:
        """The matrix that turns a lag (dx, dy) into ranges along and across the azimuth."""
        sin, cos = math.sin(math.radians(self.azimuth)), math.cos(math.radians(self.azimuth))
        return np.array([[sin, cos], [-cos, sin]]) / [[self.range], [self.minor]]

    def correlation(self, dx: np.ndarray, dy: np.ndarray) -> np.ndarray:
        """ρ(|A·(dx, dy)|), where the `metric` A turns a lag into practical ranges."""
        (a, b), (c, d) = self.metric
        return correlation(self.model, np.hypot(a * dx + b * dy, c * dx + d * dy), self.smoothness)

    def __str__(self) -> str:
        name = f"Matérn {self.smoothness:.2g}" if self.model == "matern" else self.model
        text = f"{name}, sill {self.sill:.4g}, range {figures(self.range, 4)} map units"
        if self.minor != self.range:
            text += f" along azimuth {self.azimuth:.0f}° and {figures(self.minor, 4)} across"
        return text


@dataclass(frozen=True)
class FitRecord:
    """What a fit by likelihood knows beyond the variogram.

    `warp` is the form of any normal scores, and `freedom` the sill's degrees of freedom.
    `roughness` is the power to which the uncertainty follows the local size of errors.
    `alternatives` are other variograms that few data allow as well, as factors on the nugget,
    sills, ranges and orders.
    """

    warp: str
    freedom: float
    roughness: float = 0.0
    alternatives: tuple[Factors, ...] = ()

    def __post_init__(self) -> None:
        require(
            self.warp in WARPS,
            f"The form of the normal scores is {self.warp!r}. Use one of {WARPS}.",
        )
        require(
            self.freedom >= 3, f"The sill has {self.freedom} degrees of freedom. Give 3 or more."
        )
        require(0 <= self.roughness <= 2, f"The roughness is {self.roughness}. Give 0 to 2.")
        require(
            len(self.alternatives) <= 16
            and all(
                len(factors) == 4 and 0 < min(factors) <= max(factors) < 1e30
                for factors in self.alternatives
            ),
            "The alternatives must be up to 16 lists of four factors above zero.",
        )


@dataclass(frozen=True)
class Variogram:
    """A nugget and structures. The other fields record what a fitted model was fitted under.

    >>> model = Variogram((Structure("spherical", sill=0.9, range=100),), nugget=0.1)
    >>> model.semivariance(np.array([0, 50, 100]), 0).round(3).tolist()
    [0.0, 0.719, 1.0]
    """

    structures: tuple[Structure, ...]
    nugget: float = 0.0
    trend: str | None = None
    trend_scale: float | None = None
    normal_score: bool | None = None
    fit: FitRecord | None = field(default=None, metadata=ADDED)
    covariates: tuple[str, ...] = field(default=(), metadata=ADDED)

    def __post_init__(self) -> None:
        object.__setattr__(self, "structures", tuple(self.structures))
        require(
            len(self.structures) <= MAX_STRUCTURES,
            f"It has {len(self.structures):,} structures, and the maximum is {MAX_STRUCTURES}. "
            "Two or three are enough.",
        )
        require(0 <= self.nugget < math.inf, f"The nugget is {self.nugget}. Give zero or more.")
        require(self.sill > 0, "The variogram's nugget and sills are all zero. Give a sill.")
        require(self.trend in (None, *TRENDS), f"The trend is {self.trend!r}. Use one of {TRENDS}.")
        require(
            self.trend_scale is None or 0 < self.trend_scale < math.inf,
            f"The trend's scale is {self.trend_scale}. Give a length above zero.",
        )

    @property
    def sill(self) -> float:
        """The total variance, with the nugget."""
        return self.nugget + sum(structure.sill for structure in self.structures)

    def covariance(self, dx: np.ndarray | float, dy: np.ndarray | float) -> np.ndarray:
        east, north = np.asarray(dx, float), np.asarray(dy, float)
        total = self.nugget * ((east == 0) & (north == 0))
        return sum((s.sill * s.correlation(east, north) for s in self.structures), total)

    def semivariance(self, dx: np.ndarray | float, dy: np.ndarray | float) -> np.ndarray:
        return self.sill - self.covariance(dx, dy)

    def along(self, distance: np.ndarray, azimuth: np.ndarray | float) -> np.ndarray:
        """The semivariance in a direction, given in degrees clockwise from north."""
        angle = np.radians(azimuth)
        return self.semivariance(distance * np.sin(angle), distance * np.cos(angle))

    def scaled(self, factor: float) -> Variogram:
        """The same shape with the variance multiplied by a factor."""
        structures = tuple(replace(s, sill=s.sill * factor) for s in self.structures)
        return replace(self, structures=structures, nugget=self.nugget * factor)

    @property
    def alternatives(self) -> tuple[Variogram, ...]:
        """The variograms that express the fit's uncertainty, if its record has any.

        Each has four factors, which multiply the nugget, the sills, the ranges and the smoothness.
        """

        def varied(
            structure: Structure, sill_factor: float, range_factor: float, order_factor: float
        ) -> Structure:
            """The structure with its sill, both ranges and its smoothness multiplied."""
            smoothness = np.clip(structure.smoothness * order_factor, *SMOOTHNESS_LIMITS)
            return replace(
                structure,
                sill=structure.sill * sill_factor,
                range=structure.range * range_factor,
                minor_range=structure.minor_range and structure.minor_range * range_factor,
                smoothness=round(float(smoothness), 2),
            )

        return tuple(
            Variogram(tuple(varied(s, *factors) for s in self.structures), self.nugget * nugget)
            for nugget, *factors in (self.fit.alternatives if self.fit else ())
        )

    def __str__(self) -> str:
        return " + ".join([f"nugget {self.nugget:.4g}", *(f"({s})" for s in self.structures)])


def correlation(model: str, h: np.ndarray, smoothness: float) -> np.ndarray:
    """The correlation at a distance of `h` practical ranges (Chilès and Delfiner 2012).

    Exponential: exp(−3h). Gaussian: exp(−3h²). Spherical: 1 − 1.5h + 0.5h³ up to h = 1, and then 0.
    The Matérn model is scaled to exp(−3) at h = 1.
    """
    if model == "exponential":
        return np.exp(-3 * h)
    if model == "gaussian":
        return np.exp(-3 * h**2)
    if model == "spherical":
        return np.where(h < 1, 1 - 1.5 * h + 0.5 * h**3, 0.0)
    return _matern(h * _matern_scale(smoothness), smoothness)


def _matern(r: np.ndarray | float, order: float) -> np.ndarray:
    """2^(1-ν) / Γ(ν) · r^ν · K_ν(r)."""
    safe = np.maximum(r, 1e-12)
    value = 2 ** (1 - order) / math.gamma(order) * safe**order * deferred.kv(order, safe)
    return np.where(np.asarray(r) > 0, np.minimum(value, 1.0), 1.0)


@lru_cache(maxsize=256)
def _matern_scale(order: float) -> float:
    """Where the Matérn correlation has fallen to exp(-3), as the others have at their range."""
    return float(deferred.brentq(lambda r: _matern(r, order) - math.exp(-3), 0.01, 100, xtol=1e-13))
