"""Trend surfaces: a polynomial, or a plane plus Gaussian radial basis functions."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from ..compute.threads import slices
from ..feedback import log, require
from ..grid import Grid
from ..samples import Samples, grid_points
from ..storage import ADDED
from ..variogram.model import TRENDS
from .covariates import Drift

_TERMS = {"none": 0, "linear": 3, "quadratic": 6, "smooth": 3}
_BLOCKS = 64
_MOST_BASES = 32
_RIDGE = 1.0
_CHUNK = 65536
# A survey does not span its width if that is below the first share of its length, or for a single
# line below the second.
_NARROW, _BENT = 0.1, 0.3


@dataclass(frozen=True)
class Trend:
    """A fitted surface; call it with x and y.

    The polynomial is in coordinates taken from `origin` and divided by `length`. The basis
    functions sit on a lattice around `origin`, `scale` apart, with `weights` as (y, x). The columns
    of any covariates, the `drift`, are multiplied by their `effects`. `doubt` has a column for each
    independent error of a fit by likelihood: a matrix for `combined`, and last a constant.
    """

    kind: str
    origin: tuple[float, float]
    length: float
    coefficients: np.ndarray
    scale: float | None
    weights: np.ndarray
    drift: Drift | None = field(default=None, metadata=ADDED)
    effects: np.ndarray | None = field(default=None, metadata=ADDED)
    doubt: np.ndarray | None = field(default=None, metadata=ADDED)

    def __call__(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        surface = np.zeros(len(x))
        for start in range(0, len(x) if self.kind != "none" else 0, _CHUNK):
            part = slice(start, start + _CHUNK)
            surface[part] = np.einsum("nt,t->n", self.terms(x[part], y[part]), self.coefficients)
            if self.weights.size:
                by_row, by_column = self._bases(x[part], y[part])
                surface[part] += np.einsum("nr,nr->n", by_row, by_column @ self.weights.T)
        if self.effects is not None:
            for part in slices(len(x), _CHUNK):
                surface[part] += np.einsum(
                    "nc,c->n", self._covariates(x[part], y[part]), self.effects
                )
        return surface

    def combined(self, x: np.ndarray, y: np.ndarray, matrix: np.ndarray) -> np.ndarray:
        """The terms, basis functions and covariates at points, side by side, times a matrix."""
        found, used = np.empty((len(x), matrix.shape[1])), matrix.any(axis=1)
        step = _CHUNK * 16 // max(len(matrix), 16)
        for start in range(0, len(x), step):
            own = x[start : start + step], y[start : start + step]
            bases = np.einsum("nr,nc->nrc", *self._bases(*own)).reshape(
                len(own[0]), self.weights.size
            )
            columns = np.hstack([self.terms(*own), bases, self._covariates(*own)])
            found[start : start + step] = np.einsum("nc,ck->nk", columns[:, used], matrix[used])
        return found

    def _covariates(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return np.zeros((len(x), 0)) if self.drift is None else self.drift.columns(x, y)

    def __str__(self) -> str:
        text = f"Trend: {self.kind}{f' at a scale of {self.scale:g}' if self.scale else ''}."
        return text if self.drift is None else f"{text} Covariates: {', '.join(self.drift.names)}."

    def on(self, grid: Grid) -> np.ndarray:
        return self(*grid.centres(grid.cells())).reshape(grid.shape)

    def remove(self, samples: Samples) -> Samples:
        return replace(samples, values=samples.values - self(samples.x, samples.y))

    def terms(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        u, v = (x - self.origin[0]) / self.length, (y - self.origin[1]) / self.length
        return np.stack([np.ones_like(u), u, v, u * u, u * v, v * v], axis=1)[
            :, : _TERMS[self.kind]
        ]

    def _bases(self, x: np.ndarray, y: np.ndarray) -> list[np.ndarray]:
        """A Gaussian is the product of one along y and one along x, which makes this cheap."""
        bases = []
        for along, centre, count in zip((y, x), self.origin[::-1], self.weights.shape):
            place = (along - centre) / (self.scale or 1.0) + (count - 1) / 2
            bases.append(np.exp(-0.5 * (place[:, None] - np.arange(count)) ** 2))
        return bases


def fit_trend(samples: Samples, kind: str = "smooth", scale: float | None = None) -> Trend:
    """Fit a trend by least squares. A smooth one follows features wider than a few `scale`.

    The smooth trend is fitted to block means, so that dense lines do not outvote sparse ones.

    >>> plane = fit_trend(Samples([0, 1, 0, 1], [0, 0, 1, 1], [1, 3, 1, 3]), "linear")
    >>> plane(np.array([2.0]), np.array([9.0])).round(6).tolist()
    [5.0]
    """
    require(kind in TRENDS, f"The trend is {kind!r}. Use one of {TRENDS}.")
    require(
        len(samples) >= max(1, _TERMS[kind]),
        f"A {kind} trend needs {max(1, _TERMS[kind])} points or more, and there are "
        f"{len(samples)}. Choose a simpler trend.",
    )
    west, south, east, north = samples.extent
    length = max(east - west, north - south) or 1.0
    origin = (west + east) / 2, (south + north) / 2
    trend = Trend(kind, origin, length, np.zeros(0), None, np.zeros((0, 0)))
    if kind == "none":
        return trend
    if kind == "smooth":
        samples = _block_means(samples, length / _BLOCKS)
    terms, spanned = trend.terms(samples.x, samples.y), spanned_terms(trend, samples)
    if spanned.shape[1] < terms.shape[1]:
        log.info("The points lie along a line or curve, so the trend across it is left level.")
        coefficients = spanned @ np.linalg.lstsq(terms @ spanned, samples.values, rcond=1e-6)[0]
    else:
        coefficients = np.linalg.lstsq(terms, samples.values, rcond=1e-6)[0]
    trend = replace(trend, coefficients=coefficients)
    return _with_bases(trend, samples, scale) if kind == "smooth" else trend


def spanned_terms(trend: Trend, samples: Samples) -> np.ndarray:
    """(terms, k) the polynomials that the survey can tell apart, as the trend's coefficients."""
    count = _TERMS[trend.kind]
    places = trend.terms(samples.x, samples.y)[:: 1 + len(samples) // 20_000, 1:3]
    variances, axes = np.linalg.eigh(np.cov(places.T, bias=True))
    across, along = ((places - places.mean(axis=0)) @ axes).T
    width = math.sqrt(max(variances[0], 0) / (variances[1] or 1.0))
    if width < _NARROW or (width < _BENT and _is_one_line(along, across)):
        a, b = axes[:, 1]
        powers = [[1, 0, 0, 0, 0, 0], [0, a, b, 0, 0, 0], [0, 0, 0, a * a, 2 * a * b, b * b]]
        return np.array(powers).T[:count, : 2 + (count > 3)]
    # On a ring or a cross, some quadratic is nearly constant, though it is not so around them.
    around = np.mgrid[-1.7:1.7:9j, -1.7:1.7:9j].reshape(2, -1).T * np.sqrt(variances) @ axes.T
    at = (np.array(trend.origin) + trend.length * p for p in (places, around + places.mean(axis=0)))
    seen, wanted = (trend.terms(*each.T) for each in at)
    unit = np.linalg.inv(np.linalg.qr(wanted / len(wanted) ** 0.5, mode="r"))
    _, sizes, turn = np.linalg.svd(seen @ unit / len(seen) ** 0.5, full_matrices=False)
    return np.asarray(unit @ turn[sizes > _NARROW].T)


def _is_one_line(along: np.ndarray, across: np.ndarray) -> bool:
    """Whether the place across the survey follows from that along it."""
    steps = np.diff(across[np.argsort(along)])
    return bool(np.mean(steps**2) < 0.1 * across.var())


def separate_trend(
    samples: Samples, grid: Grid, kind: str, scale: float | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Rasters of the trend, and of the mean residual in the cells that hold samples."""
    trend = fit_trend(samples, kind, scale)
    residuals = trend.remove(samples)
    log.info(
        f"{trend} The standard deviation is {samples.values.std():.4g} for the values and "
        f"{residuals.values.std():.4g} for the residuals."
    )
    return trend.on(grid), grid_points(residuals, grid).value


def _block_means(samples: Samples, side: float) -> Samples:
    cell = Grid.covering(samples.extent, side).cell_of(samples.x, samples.y)
    count = np.bincount(cell)
    held = count > 0
    columns = samples.x, samples.y, samples.values
    return Samples(*(np.bincount(cell, column)[held] / count[held] for column in columns))


def _with_bases(plane: Trend, blocks: Samples, scale: float | None) -> Trend:
    """Add basis functions by ridge regression, which lets them fade to the plane in gaps."""
    require(scale is None or scale > 0, f"The trend's scale is {scale}. Give a length above zero.")
    scale = plane.length / 6 if scale is None else scale
    if scale < plane.length / _MOST_BASES:
        scale = plane.length / _MOST_BASES
        log.warning(f"The trend's scale was raised to {scale:g}, the least for this extent.")
    west, south, east, north = blocks.extent
    shape = [math.ceil(side / scale) + 3 for side in (north - south, east - west)]
    trend = replace(plane, scale=scale, weights=np.zeros(shape))
    design = np.einsum("nr,nc->nrc", *trend._bases(blocks.x, blocks.y)).reshape(len(blocks), -1)
    normal = design.T @ design + _RIDGE * np.eye(design.shape[1])
    weights = np.linalg.solve(normal, design.T @ plane.remove(blocks).values)
    return replace(trend, weights=weights.reshape(shape))
