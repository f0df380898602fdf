"""Picks a few realizations that span an ensemble, by strata of volume and maximin distance."""

from __future__ import annotations

import numpy as np

from ..common.feedback import require


def pick_realizations(
    beds: np.ndarray, count: int, volumes: np.ndarray | None = None
) -> np.ndarray:
    """The numbers, from 0, of `count` realizations, from the least volume to the greatest.

    Two are the extremes, and a lone one is the median. Each other comes from its own stretch of the
    ranks of volume, and is the one there whose shape is least like those picked so far. A shape is
    a bed less its regression on the `volumes`, which are by default the beds' mean depths.

    >>> pick_realizations(-np.arange(5.0).reshape(5, 1, 1), 3).tolist()
    [0, 2, 4]
    """
    require(
        1 <= count <= len(beds),
        f"{count} of {len(beds)} realizations cannot be picked. Ask for 1 to {len(beds)}.",
    )
    shapes = beds.reshape(len(beds), -1)
    shapes = shapes[:, np.isfinite(shapes).all(axis=0)]
    shapes = shapes - shapes.mean(axis=0, dtype=float)
    volumes = -shapes.sum(axis=1) if volumes is None else volumes
    order, centred = np.argsort(volumes, kind="stable"), volumes - volumes.mean()
    if count == 1:
        return order[[len(order) // 2]]
    shapes -= np.outer(centred, centred @ shapes / (centred @ centred or 1.0))
    products = shapes @ shapes.T
    distance = np.diag(products) + np.diag(products)[:, None] - 2 * products
    picked = [order[0], order[-1]]
    for stretch in np.array_split(order[1:-1], count - 2) if count > 2 else ():
        middle_first = stretch[
            np.argsort(np.abs(np.arange(len(stretch)) - (len(stretch) - 1) / 2), kind="stable")
        ]
        picked.insert(-1, middle_first[distance[np.ix_(middle_first, picked)].min(axis=1).argmax()])
    return np.array(picked)
