"""The variograms that a fit chooses among, as a vector of parameters with a weak prior."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..records.variogram import Structure, Variogram
from ..variogram.fit import stretched
from .scoring import Prior

# Each Matérn order needs a table, so orders lie on a ladder with four rungs to a doubling.
_RUNG = math.log(2) / 4
_LEAST_NUGGET = 1e-7


@dataclass(frozen=True)
class Family:
    """`variance` and `span` are the data's. A structure has `stretches` parameters of anisotropy.

    The parameters are logarithms: of the nugget, for Matérn of the order, and for each structure
    of its sill and range, followed by those of `stretched`.
    """

    model: str
    structures: int
    stretches: int
    variance: float
    span: float

    def prior(self) -> Prior:
        rows = [(math.log(0.02), 2.5, -25.0, 1.0, 0.0)]
        if self.model == "matern":
            rows.append((0.0, 0.5, -8 * _RUNG, 6 * _RUNG, _RUNG))
        starts = [(0.0, -1.0)] if self.structures == 1 else [(-2.0, -3.0), (0.0, -0.5)]
        for sill, range_ in starts:
            rows += [(sill, 1.5, -18.0, 5.0, 0.0), (range_, 1.2, -10.0, 1.5, 0.0)]
            rows += [(0.0, 0.4, -2.0, 2.0, 0.0)] * self.stretches
        return Prior.of(rows)

    @property
    def variances(self) -> np.ndarray:
        """Which parameters grow with the variance."""
        each = [True, False, *[False] * self.stretches]
        return np.array([True, *[False] * (self.model == "matern"), *each * self.structures])

    def variogram(self, parameters: np.ndarray) -> Variogram:
        rest = iter(parameters.tolist())
        nugget, structures = self.variance * math.exp(next(rest)), []
        order = round(math.exp(next(rest)), 2) if self.model == "matern" else 1.5
        for _ in range(self.structures):
            sill, range_ = self.variance * math.exp(next(rest)), self.span * math.exp(next(rest))
            structure = Structure(self.model, sill, range_, smoothness=order)
            stretch = [next(rest) for _ in range(self.stretches)]
            structures.append(stretched(structure, *stretch) if stretch else structure)
        least = _LEAST_NUGGET * sum(structure.sill for structure in structures)
        return Variogram(tuple(sorted(structures, key=lambda s: s.range)), nugget + least)
