"""The variogram tool's report."""

from __future__ import annotations

import numpy as np

from ...core.records.experimental import VariogramStudy
from ...core.records.model import Model
from ...core.records.samples import Samples
from ...core.records.variogram import Variogram
from ..worker import remote
from .page import Report


def describe_study(report: Report, study: VariogramStudy, survey: Samples | None) -> None:
    """`survey` holds the points in the order of their layer, if the input was points alone."""
    variogram = study.variogram
    draw = report.run.call
    variable = "normal scores" if variogram.normal_score else "values"
    trend = "" if variogram.trend == "none" else f", after a {variogram.trend} trend is removed"
    longest_range = max((structure.range for structure in variogram.structures), default=0.0)
    report.answer(
        f"Measurements are alike up to a distance of about {float(f'{longest_range:.2g}'):,g} "
        f"{report.run.unit}, and {variogram.nugget / variogram.sill:.0%} of their variation is "
        "noise."
    )
    report.text(
        "The variogram shows how much two measurements differ, as a function of the distance "
        f"between them. This one describes the {variable}{trend}. The model should follow the "
        "dots, above all at short distances, which decide how rough a simulation is."
    )
    if variogram.fit is not None:
        report.text(
            "The model was fitted by maximum likelihood, and not to the dots. So it may depart "
            "from the dots at long distances, which hardly affect a prediction."
        )
    model_table(report, variogram)
    covariate_table(report, study.explained)
    report.figure(
        draw(remote.fit_figure, study.experimental, variogram),
        "All directions together, on plain and on logarithmic axes. Larger dots hold more pairs.",
    )
    report.heading("Direction")
    stretched = any(
        abs(np.log(structure.minor / structure.range)) > 0.2 for structure in variogram.structures
    )
    report.text(
        "The values change more slowly along one direction, so the model is anisotropic."
        if stretched
        else "The model is about the same in every direction."
    )
    report.figure(
        draw(remote.direction_figure, study.experimental, variogram),
        "Four directions, clockwise from grid north, and the variogram map of all of them.",
    )
    if survey is not None:
        _describe_crossovers(report, survey)


def describe_model(report: Report, samples: Samples, model: Model) -> None:
    describe_study(report, report.run.call(remote.study_of, samples, model), None)


def covariate_table(report: Report, explained: dict[str, float] | None) -> None:
    """Add a table of how much each covariate lowers the cross-validation error."""
    if explained:
        report.text(
            "The table shows how much the cross-validation error would grow without each "
            "covariate. Two similar covariates can replace each other, so both show a small "
            "effect."
        )
        rows = ((name, f"{share:+.0%}") for name, share in explained.items())
        report.table(("Covariate", "Errors without it"), rows)


def _describe_crossovers(report: Report, samples: Samples) -> None:
    """Report the differences where lines cross, and the measurement error that they imply."""
    crossovers = report.run.call(remote.find_crossovers, samples)
    report.heading("Crossovers")
    if not len(crossovers.difference):
        report.text("No lines cross and no position is repeated, so the error cannot be judged.")
        return
    size = np.abs(crossovers.difference)
    report.text(
        "Where lines cross, they measure the same place twice. Their differences suggest a "
        f"measurement error of {crossovers.error:.3g}. Give that here and to kriging and "
        "simulation, so that it is not taken for roughness."
    )
    report.table(
        ("Crossovers", "Median size", "Root mean square", "Largest"),
        [(len(size), float(np.median(size)), crossovers.error * 2**0.5, float(size.max()))],
    )
    report.figure(
        report.run.call(remote.crossover_figure, crossovers),
        "The differences, and where they are.",
    )


def model_table(report: Report, variogram: Variogram) -> None:
    """Add a table of the variogram's nugget and structures."""
    rows: list[tuple[object, ...]] = [("nugget", variogram.nugget, None, None, None, None)]
    for s in variogram.structures:
        stretch = (None, None) if s.minor == s.range else (s.minor, f"{s.azimuth:.0f}°")
        rows.append(
            (s.model, s.sill, s.range, *stretch, s.smoothness if s.model == "matern" else None)
        )
    report.table(
        (
            "Structure",
            "Sill",
            f"Range ({report.run.unit})",
            f"Minor range ({report.run.unit})",
            "Azimuth",
            "Smoothness",
        ),
        rows,
    )
