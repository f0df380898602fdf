"""The report of co-kriging and co-simulation."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...core.records.comodel import CoModel
from ...core.records.samples import Samples
from ..worker import remote
from .page import Report
from .variogram import model_table


def describe_secondary(
    report: Report,
    model: CoModel,
    secondary: np.ndarray,
    samples: Samples,
    rasters: Sequence[np.ndarray],
    simulated: bool,
) -> None:
    """Report how closely the result follows the secondary, beside how the measurements do."""
    name = "realizations" if simulated else "estimate"
    measured = _correlation(model.grid.sample(secondary, samples.x, samples.y), samples.values)
    in_beds = float(np.mean([_correlation(secondary, raster) for raster in rasters]))
    std = float(np.mean([np.nanstd(raster) for raster in rasters]))
    report.answer(
        f"The correlation with the secondary raster is {in_beds:.2f} in the {name}, and "
        f"{measured:.2f} in the measurements."
    )
    report.text(
        f"The model is {model.markov}, with a correlation of {model.correlation:.3f} between the "
        "transformed variables. The figures below are in the data's units. The measurements cover "
        "only part of the area, so some difference is natural."
    )
    report.table(
        ("", "Correlation with the secondary", "Standard deviation"),
        [
            ("measurements", measured, float(samples.values.std())),
            (f"mean of {len(rasters)} realizations" if simulated else name, in_beds, std),
        ],
    )
    if not simulated:
        report.text(
            "An estimate is smoother than the truth, and so follows the secondary more closely."
        )
    elif model.markov == "MM1" and (
        abs(in_beds) > abs(measured) + 0.05 or std > 1.1 * samples.values.std()
    ):
        report.text(
            "The realizations follow the secondary more closely, or vary more, than the data "
            "do. MM1 causes this when the secondary is the smoother of the two. Use MM2.",
            alert=True,
        )
    draw = report.run.call
    one = "realization 1" if simulated else name
    report.figure(
        draw(remote.scatter_figure, secondary, model.grid, samples, rasters[0], one),
        "Values against the secondary raster.",
    )
    if len(samples) > 1 and not simulated:
        report.figure(
            draw(remote.roughness_figure, samples, model.grid, rasters, name),
            "Variograms, on plain and on logarithmic axes.",
        )
    parts = {"secondary": model.secondary_variogram, "residual": model.residual_variogram}
    for part, variogram in (
        parts if model.markov == "MM2" else {"primary": model.primary.variogram}
    ).items():
        if variogram is not None:
            report.heading(f"Variogram of the {part}")
            model_table(report, variogram)


def _correlation(first: np.ndarray, second: np.ndarray) -> float:
    both = np.isfinite(first + second)
    if both.sum() < 3 or not np.ptp(first[both]) or not np.ptp(second[both]):
        return float("nan")
    return float(np.corrcoef(first[both], second[both])[0, 1])
