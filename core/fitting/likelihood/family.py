"""The variograms that a fit chooses among, as a vector of parameters with a weak prior."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...records.variogram import Structure, Variogram
from ...variogram.fit import stretched
from .scoring import Parameter, Prior

# Each Matérn order needs a table, so the candidate orders have four steps to a doubling.
_ORDER_STEP = math.log(2) / 4
# As a share of the sill: what keeps the kriging systems positive definite in double precision.
_MIN_NUGGET = 1e-7


class VariogramPrior(NamedTuple):
    """Normal priors of logarithms. All are judgement, and wide enough for the data to decide.

    Nugget and sills are shares of the data's variance, and ranges of the survey's diagonal. A
    structure is a pair of sill and range: the `lone` one, or the `short` and `long` of two.
    """

    nugget: Parameter = Parameter(mean=math.log(0.02), std=2.5, low=-25.0, high=1.0)
    order: Parameter = Parameter(
        mean=0.0, std=0.5, low=-8 * _ORDER_STEP, high=6 * _ORDER_STEP, spacing=_ORDER_STEP
    )
    sill: Parameter = Parameter(mean=0.0, std=1.5, low=-18.0, high=5.0)
    range: Parameter = Parameter(mean=0.0, std=1.2, low=-10.0, high=1.5)
    stretch: Parameter = Parameter(mean=0.0, std=0.4, low=-2.0, high=2.0)
    lone: tuple[float, float] = 0.0, -1.0
    short: tuple[float, float] = -2.0, -3.0
    long: tuple[float, float] = 0.0, -0.5


PRIOR = VariogramPrior()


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
        parameters = [PRIOR.nugget]
        if self.model == "matern":
            parameters.append(PRIOR.order)
        for sill, range_ in [PRIOR.lone] if self.structures == 1 else [PRIOR.short, PRIOR.long]:
            parameters += [PRIOR.sill._replace(mean=sill), PRIOR.range._replace(mean=range_)]
            parameters += [PRIOR.stretch] * self.stretches
        return Prior.of(parameters)

    @property
    def variances(self) -> np.ndarray:
        """Which parameters grow with the variance: the nugget and the sills."""
        of_structure = [True, False, *[False] * self.stretches]
        of_order = [False] * (self.model == "matern")
        return np.array([True, *of_order, *of_structure * self.structures])

    def variogram(self, parameters: np.ndarray) -> Variogram:
        """The variogram of a vector of parameters θ.

        The nugget and the sills are variance·exp(θ), the ranges span·exp(θ), and the Matérn order
        exp(θ). Each structure's last parameters give its anisotropy.
        """
        logarithms = iter(parameters.tolist())
        structures = []
        nugget = self.variance * math.exp(next(logarithms))
        order = round(math.exp(next(logarithms)), 2) if self.model == "matern" else 1.5
        for _ in range(self.structures):
            sill = self.variance * math.exp(next(logarithms))
            range_ = self.span * math.exp(next(logarithms))
            structure = Structure(self.model, sill, range_, smoothness=order)
            stretch = [next(logarithms) for _ in range(self.stretches)]
            structures.append(stretched(structure, *stretch) if stretch else structure)
        min_nugget = _MIN_NUGGET * sum(structure.sill for structure in structures)
        return Variogram(tuple(sorted(structures, key=lambda s: s.range)), nugget + min_nugget)
