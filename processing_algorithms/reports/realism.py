"""The section on realism, which the report of every simulating tool has."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ...core.records.grid import Grid
from ...core.records.realism import Realism
from ...core.records.samples import Samples
from ..worker import remote
from .page import Report

# The realizations that a report looks at.
REALIZATIONS_SHOWN = 4


def describe_realism(
    report: Report, grid: Grid, beds: Sequence[np.ndarray], samples: Samples, unit: float
) -> None:
    """`unit` is the grid's, in metres."""
    beds = list(beds[:REALIZATIONS_SHOWN])
    if not beds or not np.isfinite(beds[0]).any():
        return
    run = report.run
    samples = samples[np.isfinite(grid.sample(beds[0], samples.x, samples.y))]
    realism = run.call(remote.judge_realism, samples, grid, beds) if len(samples) else None
    report.heading("Realism")
    if realism is not None:
        _state_roughness(report, realism)
    report.figure(
        run.call(remote.hillshade_figure, grid, beds[0], samples, unit),
        "One realization as shaded relief. Look for seams, spikes and stripes.",
    )
    if realism is not None:
        report.figure(
            run.call(remote.realism_figure, realism, run.unit),
            "Variograms and histograms. Away from the measurements they may differ, if the survey "
            "covers only some kinds of terrain.",
        )


def _state_roughness(report: Report, realism: Realism) -> None:
    """State how rough the realizations are beside the measurements, and warn if far off."""
    places = {
        "Beside the measurements": realism.roughness_near,
        "Over the whole area": realism.roughness_away,
    }
    sentences = " ".join(
        f"{place}, the realizations are {ratio:.2g} times as rough as the measurements."
        for place, ratio in places.items()
        if not math.isnan(ratio)
    )
    if sentences:
        report.text(f"{sentences} Roughness is the mean difference between neighbouring points.")
    if realism.is_too_rough:
        report.run.warn(
            f"The realizations are far rougher than the measurements. {sentences} Check any given "
            "variogram or training image, and look for outliers among the measurements."
        )
    elif realism.is_too_smooth:
        report.run.warn(
            f"The realizations are far smoother than the measurements. {sentences} That is right "
            "only if the measurements are noisy. Otherwise check any given variogram, measurement "
            "error or training image."
        )
