"""What chains are asked to do, and what they give back."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ..common.feedback import require
from ..common.limits import require_iterations
from ..common.storage import ADDED
from .problem import RadarError


@dataclass(frozen=True)
class Schedule:
    """Iterations of each chain. The defaults are those of Shao et al."""

    screening: int = 100_000
    meso: int = 244_000
    fine: int = 200_000
    meso_chains: int = 4

    def __post_init__(self) -> None:
        require(
            min(vars(self).values()) >= 1,
            "Every number of iterations and chains must be 1 or more.",
        )
        require_iterations(max(self.screening, self.meso, self.fine))


PAPER_SCHEDULE = Schedule()
QUICK_SCHEDULE = Schedule(10_000, 24_400, 20_000)


@dataclass(frozen=True)
class Trace:
    """Chains of one kind over time. Arrays are (records, chains), from the start on.

    `accepted` is the share of proposals since the record before, and `updated` that of the movable
    cells which have changed so far. `probes` adds a last axis with the bed in some of those cells.
    """

    iteration: np.ndarray
    rms: np.ndarray
    accepted: np.ndarray
    updated: np.ndarray
    probes: np.ndarray


@dataclass(frozen=True)
class ChainResult:
    """The beds as (realizations, rows, columns), and the first chain's starting bed.

    `checkpoint` names a file that holds the finished run, to be deleted once the beds are safe.
    `radar_error` is the one that was estimated, if any.
    """

    beds: np.ndarray
    start: np.ndarray
    traces: dict[str, Trace]
    seed: int
    checkpoint: str | None
    radar_error: RadarError | None = field(default=None, metadata=ADDED)


@dataclass(frozen=True)
class Screening:
    """`excess` is a raster of radar minus the chain's mean bed, and is rejected from `limit` on.

    `kept` is true for each of the problem's radar samples that stays.
    """

    excess: np.ndarray
    limit: float
    kept: np.ndarray
    chain: ChainResult
