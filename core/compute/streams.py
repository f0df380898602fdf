"""Random streams that depend on the seed and on what they are for, and on nothing else."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtri

from ..common.feedback import require

# Stored seeds must keep their meaning: add to the end only.
_PURPOSES = (
    "path",
    "noise",
    "example",
    "zones",
    "residual",
    "meso",
    "fine",
    "screening",
    "sampling",
    "swarm",
    "experiment",
    "fit",
    "glacier",
    "patch",
    "unseen",
    "phases",
    "scatter",
)
STRATA = 16


def stream(seed: int, purpose: str, *numbers: int) -> np.random.Generator:
    """The stream for one purpose and, say, one realization."""
    require(seed >= 0, f"The seed is {seed}. Give zero or more.")
    key = np.random.SeedSequence(seed, spawn_key=(_PURPOSES.index(purpose), *numbers))
    return np.random.Generator(np.random.PCG64(key))


def stratified_normals(rng: np.random.Generator, count: int) -> np.ndarray:
    """(16, count) standard normal numbers for a run of 16 realizations.

    Each column has one number in each sixteenth of the distribution, which is Latin hypercube
    sampling (McKay et al. 1979). So an ensemble's mean and variance depend far less on its seed.
    """
    stratum = rng.random((STRATA, count)).argsort(axis=0)
    return np.asarray(ndtri((stratum + rng.random((STRATA, count))) / STRATA))
