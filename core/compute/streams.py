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
)
_STRATA = 16


def stream(seed: int, purpose: str, *numbers: int) -> np.random.Generator:
    """The stream for one purpose and, say, one realization."""
    require(seed >= 0, f"The seed is {seed}. Give zero or more.")
    key = np.random.SeedSequence(seed, spawn_key=(_PURPOSES.index(purpose), *numbers))
    return np.random.Generator(np.random.PCG64(key))


def stratified_normals(
    seed: int, purpose: str, keys: tuple[int, ...], realization: int, count: int
) -> np.ndarray:
    """(count,) standard normal numbers for one realization, by Latin hypercube sampling.

    In each run of 16 realizations, every number falls once in each sixteenth of its distribution
    (McKay et al. 1979). So an ensemble's mean and variance depend far less on its seed.
    """
    run, place = divmod(realization, _STRATA)
    rng = stream(seed, purpose, *keys, run)
    stratum = rng.random((_STRATA, count)).argsort(axis=0)[place]
    return np.asarray(ndtri((stratum + rng.random((_STRATA, count))[place]) / _STRATA))
