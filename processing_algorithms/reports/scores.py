"""The names and meaning of an ensemble's scores."""

from __future__ import annotations

from ...core.common.statistics import MIN_FOR_AN_INTERVAL
from ..run import Run
from .page import Report

# In the order of the fields of `Scores`.
SCORES = {
    "CRPS_DEM": "CRPS of elevation",
    "MAB_DEM": "Mean absolute bias of elevation",
    "CRPS_VOLUME": "CRPS of volume",
    "AB_VOLUME": "Absolute bias of volume",
    "MJSD_FLOW": "Divergence of flow",
    "COVERAGE": "Coverage of the 90% interval",
    "ROUGHNESS_RATIO": "Roughness relative to the reference",
    "VARIOGRAM_RATIO": "Variogram relative to the reference",
    "FAIR_CRPS_DEM": "Fair CRPS of elevation",
    "FAIR_CRPS_VOLUME": "Fair CRPS of volume",
}


def explain_scores(report: Report) -> None:
    report.text(
        "For the first five scores (Neven et al. 2021), lower is better. The bias judges the mean "
        "alone, and the CRPS its uncertainty too. Both are in the data's units, and those of "
        "volume per unit of area. Coverage should be near 0.9, and the two ratios near 1. The fair "
        "CRPS is corrected for the number of realizations: compare methods by that one."
    )


def warn_if_too_few(run: Run, realizations: int) -> None:
    if 1 < realizations < MIN_FOR_AN_INTERVAL:
        run.warn(
            f"{realizations} realizations are too few for a 90% interval: even their whole range "
            f"covers the true value only {(realizations - 1) / (realizations + 1):.0%} of the "
            f"time. Make {MIN_FOR_AN_INTERVAL} or more."
        )
