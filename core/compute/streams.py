"""Random streams that depend on the seed and on what they are for, and on nothing else."""

from __future__ import annotations

import numpy as np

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
)


def stream(seed: int, purpose: str, *numbers: int) -> np.random.Generator:
    """The stream for one purpose and, say, one realization."""
    require(seed >= 0, f"The seed is {seed}. Give zero or more.")
    key = np.random.SeedSequence(seed, spawn_key=(_PURPOSES.index(purpose), *numbers))
    return np.random.Generator(np.random.PCG64(key))
