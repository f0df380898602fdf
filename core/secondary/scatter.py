"""Estimates how the measurements scatter about a secondary raster, where that raster is steep.

A form that the raster misplaces leaves a residual in proportion to its slope. So does an echo from
off nadir. Such a residual on the wall of a trough says little about the trough's floor. It is
therefore modelled as a nugget effect that grows with the slope.
"""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from ..common.feedback import log, record_method
from ..common.wording import figures
from ..records.comodel import Scatter
from ..records.samples import Samples

# In cell sides: measurements that lie this close are in neighbouring cells.
_NEIGHBOURING = 1.5
# Judgement: enough classes of slope for a straight line, and enough pairs in each for its mean.
_CLASSES = 10
_MIN_PER_CLASS = 20
# Judgement: the scatter grows no further beyond this quantile of the slopes at the measurements.
_STEEPEST_QUANTILE = 0.99


def estimate_scatter(residuals: Samples, slope: np.ndarray, cell_size: float) -> Scatter | None:
    """From the semivariance γ = ½·(Rᵢ − Rⱼ)² of neighbouring cells, and their `slope` g.

    The displacement δ comes from the line γ = γ₀ + δ²·g². The result is None if there are too few
    pairs, or if γ does not grow with g.
    """
    tree = cKDTree(np.column_stack([residuals.x, residuals.y]))
    first, second = tree.query_pairs(_NEIGHBOURING * cell_size, output_type="ndarray").T
    semivariance = (residuals.values[first] - residuals.values[second]) ** 2 / 2
    growth = _gradient_of_line((slope[first] ** 2 + slope[second] ** 2) / 2, semivariance)
    if growth <= 0:
        return None
    scatter = Scatter(growth**0.5, steepest=float(np.quantile(slope, _STEEPEST_QUANTILE)))
    distance = f"{figures(scatter.displacement, 2)} map units"
    log.info(f"On slopes, the measurements scatter about the secondary as if moved by {distance}.")
    record_method(f"The residual had a nugget of the secondary's slope times {distance}.")
    return scatter


def _gradient_of_line(squared_slope: np.ndarray, semivariance: np.ndarray) -> float:
    """By weighted least squares through the means of classes with equal counts, or else 0.

    The standard error of a mean of squares is proportional to that mean, which gives the weights.
    """
    if len(semivariance) < _CLASSES * _MIN_PER_CLASS:
        return 0.0
    classes = np.array_split(np.argsort(squared_slope), _CLASSES)
    x = np.array([squared_slope[pairs].mean() for pairs in classes])
    y = np.array([semivariance[pairs].mean() for pairs in classes])
    if y.min() <= 0 or np.allclose(x, x[0], atol=0):
        return 0.0
    return float(np.polyfit(x, y, 1, w=1 / y)[0])
