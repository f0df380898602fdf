"""What is wrong with the flow itself, as smooth random fields that add to the residual.

Errors that are independent from cell to cell average away over a catchment. Those of the velocity,
of its ratio to the depth average, and of the mass balance do not.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from ..records.grid import Grid
from ..records.problem import BedProblem, FlowErrors

# Depth-averaged over surface velocity lies from 0.8 to 1: its mean and standard deviation.
_RATIO, _RATIO_STD = 0.9, 0.06
# In mean thicknesses: the spacing of the fields' knots.
_SPACINGS = (1.0, 4.0, 16.0)
# Slow ice has errors too, as if it were faster by this share of the mean speed.
_SLOW = 0.2
# A given mass balance is off by this share of its size.
_BALANCE = 0.2


def error_terms(
    problem: BedProblem, cells: np.ndarray, thickness: np.ndarray, errors: FlowErrors
) -> tuple[np.ndarray, np.ndarray, Any]:
    """In the cells, the true bed's residual is mean + noise · ε + fields · ξ, for normal ε and ξ.

    `thickness` is a raster of what is expected. The noise is white, so it grows as cells shrink.
    """
    flow, grid = problem.flow, problem.grid
    thickness, speed = np.nan_to_num(thickness).clip(0), np.nan_to_num(flow.speed)
    felt = speed + _SLOW * speed.take(cells).mean()
    depth = thickness.take(cells).mean()
    flux = (speed * thickness).take(cells)
    # Ice that is expected to be thin may not be.
    thickness = np.hypot(thickness, depth) / 2**0.5
    spacings = [max(s * depth / flow.unit, 2 * grid.cell_size) for s in _SPACINGS]
    bases = [_hats(grid, spacing) for spacing in spacings]
    doubt = errors.size * felt if errors.velocity is None else grid.fill(errors.velocity)
    along = np.hypot(doubt, min(_RATIO_STD, errors.size) * speed)
    heading = np.arctan2(np.nan_to_num(flow.vy), np.nan_to_num(flow.vx))
    east, north = np.cos(heading), np.sin(heading)
    share = thickness / len(bases) ** 0.5
    divergences = (
        flow.divergence(cells, share * along * east, share * along * north),
        flow.divergence(cells, -share * doubt * north, share * doubt * east),
    )
    balance = np.asarray(flow.balance).take(cells)
    unknown = _balance_doubt(problem, cells, flux, errors)
    height = flow.surface.take(cells)
    # The balance may be off as a whole, by its gradient with height, and from place to place.
    broad = np.column_stack([unknown, unknown * (height - height.mean()) / (height.std() or 1)])
    fields = sparse.hstack(
        [
            *(divergence @ basis for divergence in divergences for basis in bases),
            sparse.diags(unknown) @ bases[-1][cells],
            sparse.csr_matrix(np.column_stack([broad, balance * _RATIO_STD / _RATIO**2])),
        ],
        format="csr",
    )
    fields.eliminate_zeros()
    used = np.bincount(fields.indices, minlength=fields.shape[1]) > 0
    renumbered = fields.data, (np.cumsum(used, dtype=np.int32) - 1)[fields.indices], fields.indptr
    noise = errors.noise * depth * felt.take(cells) / flow.cell_metres
    return (
        balance * (1 / _RATIO - 1),
        noise,
        sparse.csr_matrix(renumbered, (len(cells), used.sum())),
    )


def _balance_doubt(
    problem: BedProblem, cells: np.ndarray, flux: np.ndarray, errors: FlowErrors
) -> np.ndarray:
    """Each of three parts' standard deviation. A balance that is missing is not zero.

    Its likely size is what would feed the mean flux over half the region's length.
    """
    if errors.balance is not None:
        return np.asarray(problem.grid.fill(errors.balance).take(cells) / 3**0.5)
    given = np.sqrt(np.mean(np.asarray(problem.flow.balance).take(cells) ** 2))
    likely = 2 * flux.mean() / (len(cells) ** 0.5 * problem.flow.cell_metres)
    size = np.hypot(_BALANCE * given, errors.size * likely) if given else likely
    return np.full(len(cells), size / 3**0.5)


def _hats(grid: Grid, spacing: float) -> Any:
    """(cells, knots) bilinear interpolation, scaled to give unit variance on average."""

    def axis(count: int, side: float) -> Any:
        knot, part = np.divmod((np.arange(count) + 0.5) * side / spacing, 1)
        at = np.tile(np.arange(count), 2), np.append(knot, knot + 1).astype(int)
        return sparse.csr_matrix((np.append(1 - part, part) * 1.5**0.5, at))

    rows, columns = axis(grid.rows, grid.cell_height), axis(grid.columns, grid.cell_width)
    return sparse.kron(rows, columns, format="csr")
