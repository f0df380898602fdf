"""Variogram models as arrays that kernels can evaluate.

Every correlation function is tabulated as cubic pieces of the squared distance, 128 to an
octave. That is good to 1e-9, needs neither a root nor a Bessel function, and lets one kernel
serve all models.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, lru_cache

import numpy as np

from ..compute.simd import aligned_zeros
from ..records.variogram import Structure, Variogram, correlation

BITS = 7
_FIRST_OCTAVE = -60
_LAST_OCTAVE = 10
# Squared distances in ranges: closer than the first is the same place, and the last is as good
# as infinitely far.
NEAREST = 2.0**_FIRST_OCTAVE
FARTHEST = 2.0**_LAST_OCTAVE * 0.999


class Covariances:
    """Several variograms, each divided by its total sill and padded to as many structures.

    Attributes
    ----------
    sills, nuggets : (models,) total sill, and the nugget's share of it
    shares, starts : (models, structures) share of the sill, and offset into `table`
    metrics : (models, structures, 2, 2) from a lag to ranges
    azimuths : (models,) the direction of the largest anisotropic structure
    """

    def __init__(self, variograms: Sequence[Variogram]) -> None:
        max_structures = max(1, *(len(variogram.structures) for variogram in variograms))
        blank = Structure("exponential", sill=0.0, range=1.0)
        padded = [
            (*v.structures, *[blank] * (max_structures - len(v.structures))) for v in variograms
        ]
        shapes = sorted({_shape(s) for structures in padded for s in structures})
        self.table = _stacked(tuple(shapes))
        self._structures = padded
        first_piece = (1023 + _FIRST_OCTAVE) << BITS
        which = np.array([[shapes.index(_shape(s)) for s in row] for row in padded], np.int64)
        self.starts = which * self.table.shape[1] - first_piece
        self.sills = np.array([variogram.sill for variogram in variograms], np.float64)
        self.nuggets = np.array([variogram.nugget for variogram in variograms]) / self.sills
        self.shares = np.array([[s.sill for s in row] for row in padded]) / self.sills[:, None]
        self.metrics = np.array([[s.metric for s in row] for row in padded])
        leading = [max(row, key=lambda s: (s.minor != s.range, s.sill)) for row in padded]
        self.azimuths = np.array([s.azimuth for s in leading], np.float64)

    @cached_property
    def ellipses(self) -> np.ndarray:
        """(models, 2, 2) the search's metric."""
        return np.array([_ellipse(row) for row in self._structures])

    def between(self, dx: np.ndarray, dy: np.ndarray) -> np.ndarray:
        """(models, ...) covariances at the offsets dx and dy, as shares of each model's sill.

        They are Σ share · ρ(|metric · offset|), plus the nugget at zero. ρ is read from the
        solver's table of cubics.
        """
        covariance = np.zeros((len(self.sills), *np.broadcast_shapes(dx.shape, dy.shape)))
        for model, structure in np.ndindex(*self.shares.shape):
            (a, b), (c, d) = self.metrics[model, structure]
            lag = np.clip((a * dx + b * dy) ** 2 + (c * dx + d * dy) ** 2, NEAREST, FARTHEST)
            piece = (lag.view(np.int64) >> 52 - BITS) + self.starts[model, structure]
            c0, c1, c2, c3 = np.moveaxis(self.table.reshape(-1, 4).take(piece, axis=0), -1, 0)
            covariance[model] += self.shares[model, structure] * (
                c0 + lag * (c1 + lag * (c2 + lag * c3))
            )
        covariance[:, (dx == 0) & (dy == 0)] += self.nuggets[:, None]
        return covariance


def _shape(structure: Structure) -> tuple[str, float]:
    return structure.model, structure.smoothness if structure.model == "matern" else 0.0


def _ellipse(structures: Sequence[Structure]) -> np.ndarray:
    """That of the structure which rises most between near neighbours, as it sets the weights."""
    near = np.array(0.07 * min((s.minor for s in structures if s.sill), default=1.0))
    steepest = max(structures, key=lambda s: s.sill * (1 - s.correlation(near, near)))
    if steepest.minor == steepest.range:
        return np.eye(2)
    return steepest.metric * max(steepest.range, steepest.minor)


@lru_cache(maxsize=16)
def _stacked(shapes: tuple[tuple[str, float], ...]) -> np.ndarray:
    tables = np.array([_tabulate(*shape) for shape in shapes])
    stacked = aligned_zeros(tables.shape)
    stacked[:] = tables
    return stacked


@lru_cache(maxsize=64)
def _tabulate(model: str, smoothness: float) -> np.ndarray:
    """(pieces, 4) cubics in the squared lag, through each piece's Chebyshev points."""
    pieces = 2**BITS
    nodes = np.array([0.0, 0.25, 0.75, 1.0])
    mantissas = 1 + (np.arange(pieces)[:, None] + nodes) / pieces
    octaves = 2.0 ** np.arange(_FIRST_OCTAVE, _LAST_OCTAVE)
    values = correlation(model, np.sqrt(octaves[:, None, None] * mantissas), smoothness)
    values = np.where(values < 1e-30, 0.0, values).reshape(-1, 4)  # subnormal numbers are slow
    values[0] = 1.0
    values[-1] = 0.0
    inverse = np.linalg.inv(np.vander(nodes, increasing=True))
    table = np.einsum("pn,cn->pc", values - values[:, :1], inverse) * pieces ** np.arange(4.0)
    table[:, 0] = values[:, 0]
    # So far the powers are of the mantissa's excess over the start of its piece.
    start = np.tile(mantissas[:, 0], len(octaves))
    for power in (2, 1, 0, 2, 1, 2):
        table[:, power] -= start * table[:, power + 1]
    return np.asarray(table / np.repeat(octaves, pieces)[:, None] ** np.arange(4))
