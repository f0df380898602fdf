"""Variogram models as arrays that kernels can evaluate.

Every correlation function is tabulated as cubic pieces of the squared distance, 128 to an
octave. That is good to 1e-9, needs neither a root nor a Bessel function, and lets one kernel
serve all models.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from ..compute.simd import aligned_zeros
from ..records.variogram import Structure, Variogram, correlation

BITS = 7
# Shifting a float64 right by so many bits leaves its exponent and the first BITS of its mantissa.
PIECE_SHIFT = 52 - BITS
_FIRST_OCTAVE = -60
_LAST_OCTAVE = 10
# Squared distances in ranges: closer than the first is the same place, and the last is as good
# as infinitely far.
NEAREST = 2.0**_FIRST_OCTAVE
FARTHEST = 2.0**_LAST_OCTAVE * 0.999
# The table's first piece, as the leading bits of a float64, whose exponent has the bias 1023.
_FIRST_PIECE = (1023 + _FIRST_OCTAVE) << BITS
# Smaller correlations count as zero, since subnormal numbers are slow.
_NEGLIGIBLE = 1e-30
# Judgement, as a share of the shortest range: the lag of near neighbours along x and along y.
_NEAR_LAG = 0.07


@dataclass(frozen=True)
class Covariances:
    """Several variograms, each divided by its total sill and padded to as many structures.

    Attributes
    ----------
    structures : each model's structures, with the padding
    table : (correlation functions, pieces, 4) coefficients of cubics in the squared lag
    sills, nuggets : (models,) total sill, and the nugget's share of it
    shares, starts : (models, structures) share of the sill, and offset into `table`
    metrics : (models, structures, 2, 2) from a lag to ranges
    azimuths : (models,) the direction of the largest anisotropic structure
    """

    structures: list[tuple[Structure, ...]]
    table: np.ndarray
    sills: np.ndarray
    nuggets: np.ndarray
    shares: np.ndarray
    starts: np.ndarray
    metrics: np.ndarray
    azimuths: np.ndarray

    @classmethod
    def of(cls, variograms: Sequence[Variogram]) -> Covariances:
        """The arrays of these variograms. Structures of one shape share a table."""
        padded = _padded(variograms)
        shapes = sorted({_shape(s) for structures in padded for s in structures})
        table = _stacked(tuple(shapes))
        shape_number = np.array([[shapes.index(_shape(s)) for s in r] for r in padded], np.int64)
        sills = np.array([variogram.sill for variogram in variograms], np.float64)
        leading = [max(row, key=lambda s: (s.minor != s.range, s.sill)) for row in padded]
        return cls(
            structures=padded,
            table=table,
            sills=sills,
            nuggets=np.array([variogram.nugget for variogram in variograms]) / sills,
            shares=np.array([[s.sill for s in row] for row in padded]) / sills[:, None],
            starts=shape_number * table.shape[1] - _FIRST_PIECE,
            metrics=np.array([[s.metric for s in row] for row in padded]),
            azimuths=np.array([s.azimuth for s in leading], np.float64),
        )

    @cached_property
    def ellipses(self) -> np.ndarray:
        """(models, 2, 2) the search's metric."""
        return np.array([_ellipse(row) for row in self.structures])

    def between(self, dx: np.ndarray, dy: np.ndarray) -> np.ndarray:
        """(models, ...) covariances at the offsets dx and dy, as shares of each model's sill.

        They are Σ share · ρ(|metric · offset|), plus the nugget at zero. ρ is read from the
        solver's table of cubics.
        """
        covariance = np.zeros((len(self.sills), *np.broadcast_shapes(dx.shape, dy.shape)))
        for model, structure in np.ndindex(*self.shares.shape):
            (a, b), (c, d) = self.metrics[model, structure]
            lag = np.clip((a * dx + b * dy) ** 2 + (c * dx + d * dy) ** 2, NEAREST, FARTHEST)
            piece = (lag.view(np.int64) >> PIECE_SHIFT) + self.starts[model, structure]
            c0, c1, c2, c3 = np.moveaxis(self.table.reshape(-1, 4).take(piece, axis=0), -1, 0)
            covariance[model] += self.shares[model, structure] * (
                c0 + lag * (c1 + lag * (c2 + lag * c3))
            )
        covariance[:, (dx == 0) & (dy == 0)] += self.nuggets[:, None]
        return covariance


def _padded(variograms: Sequence[Variogram]) -> list[tuple[Structure, ...]]:
    """Each variogram's structures, made equally many by adding structures with no sill."""
    count = max(1, *(len(variogram.structures) for variogram in variograms))
    blank = Structure("exponential", sill=0.0, range=1.0)
    return [(*v.structures, *[blank] * (count - len(v.structures))) for v in variograms]


def _shape(structure: Structure) -> tuple[str, float]:
    return structure.model, structure.smoothness if structure.model == "matern" else 0.0


def _ellipse(structures: Sequence[Structure]) -> np.ndarray:
    """The metric of the search: that of the structure which rises most between near neighbours."""
    near = np.array(_NEAR_LAG * min((s.minor for s in structures if s.sill), default=1.0))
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
    """(pieces, 4) coefficients c, so that ρ ≈ c₀ + c₁t + c₂t² + c₃t³ for the squared lag t.

    Each octave of t has 2^BITS equal pieces. A piece's cubic passes through the true ρ at its four
    Chebyshev points.
    """
    pieces = 2**BITS
    nodes = np.array([0.0, 0.25, 0.75, 1.0])
    mantissas = 1 + (np.arange(pieces)[:, None] + nodes) / pieces
    octaves = 2.0 ** np.arange(_FIRST_OCTAVE, _LAST_OCTAVE)
    values = correlation(model, np.sqrt(octaves[:, None, None] * mantissas), smoothness)
    values = np.where(values < _NEGLIGIBLE, 0.0, values).reshape(-1, 4)
    values[0] = 1.0
    values[-1] = 0.0
    inverse = np.linalg.inv(np.vander(nodes, increasing=True))
    table = np.einsum("pn,cn->pc", values - values[:, :1], inverse) * pieces ** np.arange(4.0)
    table[:, 0] = values[:, 0]
    # So far the variable is (mantissa − start of the piece). A Taylor shift by Horner's scheme
    # changes it to the mantissa, and the last line changes it to t.
    start = np.tile(mantissas[:, 0], len(octaves))
    for power in (2, 1, 0, 2, 1, 2):
        table[:, power] -= start * table[:, power + 1]
    return np.asarray(table / np.repeat(octaves, pieces)[:, None] ** np.arange(4))
