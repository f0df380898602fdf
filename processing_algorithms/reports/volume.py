"""A volume of ice in the words and units that a person would use."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...core.common.statistics import interval
from .page import Report

_MOST_OUTLINES = 30


def figures(value: float) -> str:
    """Three significant ones, without an exponent."""
    return (
        f"{value:,.0f}"
        if abs(value) >= 1000
        else np.format_float_positional(value, 3, False, False, "-")
    )


def state_volume(report: Report, volumes: np.ndarray, area: float, greatest: float) -> None:
    """`volumes` are the realizations' in m³, `area` is in m², and `greatest` a thickness."""
    mean, (low, high) = volumes.mean(), interval(volumes) / 1e9
    uncertainty = (
        f", with a 90% interval of {figures(low)} to {figures(high)} km³"
        if len(volumes) > 1
        else ""
    )
    report.answer(
        f"There is {figures(mean / 1e9)} km³ of ice{uncertainty}. It covers {figures(area / 1e6)} "
        "km², and is "
        f"{figures(mean / max(area, 1e-9))} m thick on average and {figures(greatest)} m at most."
    )


def name_a_lone_glacier(report: Report, names: Sequence[str]) -> None:
    """Several are named in their table. A feature's bare id is no name."""
    if len(names) == 1 and not names[0].isdigit():
        report.text(f"The glacier is {names[0]}.")


def outline_table(
    report: Report, ids: Sequence[object], volumes: np.ndarray, more: dict[str, Sequence[object]]
) -> None:
    """Of the largest. `volumes` is (realizations, outlines), and `more` are further columns."""
    columns = [
        ids,
        *(np.array([volumes.mean(axis=0), *interval(volumes)]) / 1e9).tolist(),
        *more.values(),
    ]
    largest = np.argsort(-volumes.mean(axis=0))[:_MOST_OUTLINES]
    largest = largest[volumes.mean(axis=0)[largest] > 0]
    report.heading("Outlines")
    report.table(
        ("Outline", "Volume (km³)", "5% quantile", "95% quantile", *more),
        ([column[k] for column in columns] for k in largest),
    )
    if len(largest) == _MOST_OUTLINES < volumes.shape[1]:
        report.text(f"These are the largest. The layer of outlines has all {volumes.shape[1]:,}.")
