"""Straight lines that a survey could take, drawn at random where one may go."""

from __future__ import annotations

import numpy as np

from ...common.feedback import log, require
from ...common.wording import figures
from ...records.grid import Grid

# Judgement: the lines that are tried and those that are kept, and the minimum for a choice.
_TRIED = 12_000
_KEPT = 1200
_MIN_CHOICE = 30
# A default length shrinks by this factor until lines fit.
_SHORTER = 0.8
# Whether a length fits is tried with so many lines. A line is first tested at so many points.
_TRIED_FOR_A_LENGTH = 1200
_FIRST_POINTS = 8
_ROUNDING = 1e-9


def fitting_length(grid: Grid, allowed: np.ndarray, total: float, longest: float) -> float:
    """The length of equal lines that make up the `total`, fit, and are at most the `longest`."""
    count = int(np.ceil(total / longest - _ROUNDING))
    while (
        len(_random_lines(grid, allowed, total / count, _TRIED_FOR_A_LENGTH)) < _MIN_CHOICE
        and total / count > grid.cell_size
    ):
        count = int(np.ceil(count / _SHORTER))
    log.info(f"The survey is divided into {count:,} lines of {figures(total / count)} map units.")
    return total / count


def candidate_lines(grid: Grid, allowed: np.ndarray, length: float) -> np.ndarray:
    """(lines, 2, 2) ends. With a `length` of 0 they are points."""
    lines = _random_lines(grid, allowed, length, _TRIED)[:_KEPT]
    require(
        len(lines),
        f"No straight line of {figures(length)} map units fits in the accessible area. Give "
        "shorter lines, a larger area, or a higher maximum slope.",
    )
    return lines


def along(lines: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """(lines, shares, 2) points at these shares of each line's length."""
    return np.asarray(lines[:, :1] + shares[:, None] * (lines[:, 1:] - lines[:, :1]))


def _random_lines(grid: Grid, allowed: np.ndarray, length: float, count: int) -> np.ndarray:
    """(lines, 2, 2) ends of those among `count` random lines that stay on `allowed` cells.

    Each line is centred on a random allowed cell, and has a random direction. All are tested at 8
    points, and the first of the survivors again at every quarter of a cell.
    """
    rng = np.random.default_rng(0)
    middle = np.column_stack(grid.centres(rng.choice(np.flatnonzero(allowed), count)))
    angle = rng.uniform(0, np.pi, count)
    half = length / 2 * np.column_stack([np.cos(angle), np.sin(angle)])
    lines = np.stack([middle - half, middle + half], axis=1)
    for steps in _FIRST_POINTS, int(4 * length / grid.cell_size) + 2:
        x, y = along(
            lines[: 2 * _KEPT] if steps > _FIRST_POINTS else lines, np.linspace(0, 1, steps)
        ).T
        fits = (grid.sample(allowed, x.ravel(), y.ravel()) == 1).reshape(x.shape).all(axis=0)
        lines = lines[: len(fits)][fits]
    return lines
