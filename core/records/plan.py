"""The weights of a sequential simulation, which all its realizations share."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Plan:
    """Steps along the path. A step draws `node` from N(shift + weights · neighbours, std²).

    A node has one step for each variogram, numbered `model`, that some realization uses there.
    `neighbours` and `weights` are (steps, k), and places that are not used weigh nothing.
    """

    node: np.ndarray
    model: np.ndarray
    neighbours: np.ndarray
    weights: np.ndarray
    shift: np.ndarray
    std: np.ndarray
