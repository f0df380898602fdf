"""The one check of measurements before any fit. It names what it finds, and where."""

from __future__ import annotations

import numpy as np

from ...core.common.feedback import require
from ...core.common.fills import likely_fills
from ...core.records.checks import far_points, gross_outliers, look_like_degrees, unplaced
from ...core.records.samples import Samples
from ..layers.crs import Crs
from ..run import Run

_NAMED = 3


def with_a_place(run: Run, x: np.ndarray, y: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Which points stay: all but those that cannot be where they say."""
    lost = unplaced(x, y)
    if lost.any():
        run.warn(
            f"{np.count_nonzero(lost):,} points lie at 0, 0, far from all the others, the first "
            f"with the value {values[lost][0]:g}. They have no position, and were left out."
        )
    return ~lost


def warn_of_degrees(run: Run, name: str, crs: Crs, x: np.ndarray, y: np.ndarray) -> None:
    if not crs.in_degrees and look_like_degrees(x, y):
        run.warn(
            f"The coordinates of '{name}', such as {_place(x, y, 0)}, look like degrees, but with "
            f"{crs} they count as distances. If they are longitude and latitude, set the layer's "
            "CRS to EPSG:4326."
        )


def scrutinise_points(
    run: Run, samples: Samples, east: np.ndarray, north: np.ndarray, sets_the_grid: bool
) -> None:
    """`east` and `north` are the places as the user knows them."""
    far = far_points(samples.x, samples.y)
    if len(far):
        text = far_message(east, north, far)
        require(
            not sets_the_grid or run.length("CELL_SIZE"),
            f"{text} A grid over them all would be too coarse for the rest. If they are right, "
            "give an extent or a cell size.",
        )
        run.warn(text)
    fills = likely_fills(samples.values)
    for value in fills:
        which = np.flatnonzero(samples.values == value)
        run.warn(
            f"{len(which):,} points hold {value:g}, far outside the other values, the first at "
            f"{_place(east, north, which[0])}. They count as data. If that value marks gaps, "
            "filter them out."
        )
    warn_of_outliers(run, samples, east, north, fills)


def warn_of_outliers(
    run: Run, samples: Samples, east: np.ndarray, north: np.ndarray, known: list[float]
) -> None:
    """Warn of the first few gross outliers, except for the values that are `known` already."""
    outliers = [pair for pair in gross_outliers(samples) if samples.values[pair[0]] not in known]
    for index, level in outliers[:_NAMED]:
        run.warn(
            f"The value {samples.values[index]:g} at {_place(east, north, index)} is far from "
            f"those around it, which are near {level:g}. It counts as data. Correct or remove it "
            "if it is an error."
        )
    if len(outliers) > _NAMED:
        run.warn("Further values stand out in the same way.")


def far_message(x: np.ndarray, y: np.ndarray, far: np.ndarray) -> str:
    places = "; ".join(_place(x, y, index) for index in far[:_NAMED])
    return (
        f"{len(far):,} points lie far from all the others, at {places}. Correct or remove them if "
        "their coordinates are wrong."
    )


def _place(x: np.ndarray, y: np.ndarray, index: int) -> str:
    return f"{x[index]:.10g}, {y[index]:.10g}"
