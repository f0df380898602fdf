"""What is wrong with the flow itself, as smooth random fields that add to the residual.

Errors that are independent from cell to cell average away over a catchment. Those of the velocity,
of its ratio to the depth average, and of the mass balance do not. Each field is a sum of bilinear
basis functions with standard normal coefficients.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ..records.flow import IceFlow
from ..records.grid import Grid
from ..records.problem import BedProblem, FlowErrors
from .weighting import local_mean


@dataclass(frozen=True)
class ErrorModel:
    # Depth-averaged over surface velocity is 0.8 without sliding, for Glen's n = 3, and 1 with
    # nothing but sliding (Cuffey and Paterson 2010). These are the moments of a uniform law there.
    velocity_ratio: float = 0.9
    velocity_ratio_std: float = 0.06
    # Judgement: the spacing of the knots in mean thicknesses. Each scale has an equal variance.
    spacings: tuple[float, ...] = (1.0, 4.0, 16.0)
    min_spacing_cells: float = 2.0
    # Judgement: slow ice has errors too, as if it were faster by this share of the mean speed.
    speed_floor: float = 0.2
    # Judgement: a given mass balance is off by this share of its root mean square.
    balance_share: float = 0.2
    # Judgement: thin ice may well be as thick as this share of the mean, plus this many metres.
    thin_share: float = 0.3
    thin_metres: float = 1.0


ERRORS = ErrorModel()
# A hat function's square has a mean of 2/3 along each axis.
_UNIT_VARIANCE = 1.5**0.5


def white_noise(
    problem: BedProblem, cells: np.ndarray, thickness: np.ndarray, share: float
) -> np.ndarray:
    """(cells,) share · H · (speed + floor) / cell side, in m/a, for a raster of `thickness` H.

    It grows as cells shrink, so that its mean over a given area is the same on any grid.
    """
    flux = possible_thickness(thickness, cells) * _floored_speed(problem, cells).take(cells)
    return np.asarray(share * flux / problem.flow.cell_metres)


def possible_thickness(thickness: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """(cells,) √(H² + floor²) in metres, as ice that is expected to be thin may not be."""
    local = thickness.take(cells)
    return np.asarray(np.hypot(local, ERRORS.thin_share * local.mean() + ERRORS.thin_metres))


def smooth_errors(
    problem: BedProblem,
    cells: np.ndarray,
    thickness: np.ndarray,
    errors: FlowErrors | None,
    means: sparse.csr_matrix | None = None,
) -> sparse.csr_matrix:
    """The sparse (cells, k) matrix F in m/a, by which smooth errors enter the residual.

    They add F·ζ, for k standard normal numbers ζ. The first columns are errors of the velocity, and
    the others errors of the mass balance. With a matrix of block `means`, the rows are blocks.
    """
    means = sparse.identity(len(cells), format="csr") if means is None else means
    if errors is None or not errors.size:
        return sparse.csr_matrix((means.shape[0], 0))
    sources = _ErrorSources(
        problem=problem, cells=cells, thickness=thickness, stated=errors, means=means
    )
    fields = [sources.of_velocity(errors.size), sources.of_balance(errors.size)]
    return _without_empty_columns(sparse.hstack(fields, "csr"))


def _floored_speed(problem: BedProblem, cells: np.ndarray) -> np.ndarray:
    speed = np.nan_to_num(problem.flow.speed)
    return np.asarray(speed + ERRORS.speed_floor * speed.take(cells).mean())


def mean_residual(balance: np.ndarray) -> np.ndarray:
    """balance · (1 / ratio − 1) in m/a, as the surface moves faster than the column does."""
    return balance * (1 / ERRORS.velocity_ratio - 1)


@dataclass(frozen=True)
class _ErrorSources:
    """The parts of `smooth_errors`. Of the `stated` errors, only the rasters count."""

    problem: BedProblem
    cells: np.ndarray
    thickness: np.ndarray
    stated: FlowErrors
    means: sparse.csr_matrix

    @property
    def flow(self) -> IceFlow:
        return self.problem.flow

    @cached_property
    def speed(self) -> np.ndarray:
        return np.nan_to_num(self.flow.speed)

    @cached_property
    def mean_thickness(self) -> float:
        return float(self.thickness.take(self.cells).mean())

    @cached_property
    def bases(self) -> list[sparse.csr_matrix]:
        """For each scale, the (cells, knots) basis functions of a smooth field of variance 1."""
        grid = self.problem.grid
        min_spacing = ERRORS.min_spacing_cells * grid.cell_size
        spacings = (share * self.mean_thickness / self.flow.unit for share in ERRORS.spacings)
        return [_hat_functions(grid, max(spacing, min_spacing)) for spacing in spacings]

    def of_velocity(self, size: float) -> sparse.csr_matrix:
        """(blocks, k) ∇·(H·δv), for each basis function of a velocity error δv.

        Across the flow, δv has the standard deviation `size`·(speed + floor), or the stated one.
        Along the flow, the error of the ratio of depth-averaged to surface speed adds in
        quadrature: min(its standard deviation, `size`)·speed. The scales share the variance
        equally.
        """
        flow = self.flow
        velocity = self.stated.velocity
        if velocity is None:
            across = size * _floored_speed(self.problem, self.cells)
        else:
            across = flow.grid.fill(velocity)
        along = np.hypot(across, min(ERRORS.velocity_ratio_std, size) * self.speed)
        heading = np.arctan2(np.nan_to_num(flow.vy), np.nan_to_num(flow.vx))
        east, north = np.cos(heading), np.sin(heading)
        # Ice that is expected to be thin may not be, so this is the RMS of its own and the mean.
        thickness = np.hypot(self.thickness, self.mean_thickness) / 2**0.5
        per_scale = thickness / len(self.bases) ** 0.5
        parts = []
        for to_east, to_north in (along * east, along * north), (-across * north, across * east):
            divergence = flow.divergence(self.cells, per_scale * to_east, per_scale * to_north)
            averaged = self.means @ divergence
            parts += [averaged @ basis for basis in self.bases]
        return sparse.hstack(parts, "csr")

    def of_balance(self, size: float) -> sparse.csr_matrix:
        """(blocks, k) three parts of equal variance: a field, a level, and a gradient with height.

        A last column is the error of the velocity ratio as a whole: balance · its std / ratio².
        It has the balance's local mean, since noise in the balance would pass for that error.
        """
        part = self._balance_std(size) / 3**0.5
        height = self.flow.surface.take(self.cells)
        with_height = part * (height - height.mean()) / (height.std() or 1)
        balance = local_mean(self.flow.grid, self.cells, np.take(self.flow.balance, self.cells))
        of_ratio = balance * ERRORS.velocity_ratio_std / ERRORS.velocity_ratio**2
        broad = sparse.csr_matrix(self.means @ np.column_stack([part, with_height, of_ratio]))
        field = self.means @ sparse.diags(part) @ self.bases[-1][self.cells]
        return _without_empty_columns(sparse.hstack([field, broad], "csr"))

    def _balance_std(self, size: float) -> np.ndarray:
        """(cells,) the standard deviation of the mass balance in m/a, unless one is stated.

        The likely size of a balance is what would feed the mean flux over half the region's side,
        b = 2·mean(speed·H) / side. A missing balance has the error b. A given balance has the error
        √((`balance_share`·its RMS)² + (`size`·b)²).
        """
        flow = self.flow
        cells = self.cells
        if self.stated.balance is not None:
            return np.asarray(flow.grid.fill(self.stated.balance).take(cells))
        rms_balance = np.sqrt(np.mean(np.take(flow.balance, cells) ** 2))
        flux = self.speed.take(cells) * self.thickness.take(cells)
        likely = 2 * flux.mean() / (len(cells) ** 0.5 * flow.cell_metres)
        std = np.hypot(ERRORS.balance_share * rms_balance, size * likely) if rms_balance else likely
        return np.full(len(cells), std)


def _hat_functions(grid: Grid, spacing: float) -> sparse.csr_matrix:
    """(cells, knots) bilinear interpolation between knots that lie `spacing` apart.

    A cell at the fraction f between two knots takes 1 − f and f of them, along each axis. The
    weights are scaled so that standard normal knots give a variance of 1 on average.
    """

    def along_axis(count: int, side: float) -> sparse.csr_matrix:
        knot, fraction = np.divmod((np.arange(count) + 0.5) * side / spacing, 1)
        places = np.tile(np.arange(count), 2), np.append(knot, knot + 1).astype(int)
        return sparse.csr_matrix((np.append(1 - fraction, fraction) * _UNIT_VARIANCE, places))

    rows = along_axis(grid.rows, grid.cell_height)
    columns = along_axis(grid.columns, grid.cell_width)
    # A cell has two knots along each axis, and so four in all.
    knots = rows.indices.reshape(-1, 1, 2, 1) * columns.shape[1] + columns.indices.reshape(-1, 1, 2)
    weights = rows.data.reshape(-1, 1, 2, 1) * columns.data.reshape(-1, 1, 2)
    parts = weights.ravel(), knots.ravel(), 4 * np.arange(grid.size + 1)
    return sparse.csr_matrix(parts, (grid.size, rows.shape[1] * columns.shape[1]))


def _without_empty_columns(matrix: sparse.csr_matrix) -> sparse.csr_matrix:
    matrix.eliminate_zeros()
    used = np.bincount(matrix.indices, minlength=matrix.shape[1]) > 0
    columns = (np.cumsum(used, dtype=np.int32) - 1)[matrix.indices]
    return sparse.csr_matrix((matrix.data, columns, matrix.indptr), (matrix.shape[0], used.sum()))
