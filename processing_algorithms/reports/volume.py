"""A volume of ice in the words and units that a person would use."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...core.common.statistics import interval
from ...core.common.wording import figures
from ...core.records.bands import Bands
from ...core.records.sea import Sea
from ..results.bands import BAND_COLUMNS, band_rows
from ..worker import remote
from .page import Report

_MAX_OUTLINES = 30
# Typical for temperate ice, as a share of the thickness: the standard deviation of the error that
# the radar's wave speed causes. The second number turns it into half of a 90% interval.
_WAVE_SPEED_ERROR = 0.03
_NORMAL_95TH_PERCENTILE = 1.645


def state_volume(report: Report, volumes: np.ndarray, area: float, greatest: np.ndarray) -> None:
    """Each realization's volume is in m³, and its `greatest` thickness in m. `area` is in m²."""
    report.answer(
        f"There is {figures(volumes.mean() / 1e9)} km³ of "
        f"ice{with_interval(volumes / 1e9, 'km³')}. It covers {figures(area / 1e6)} km², and is "
        f"{figures(volumes.mean() / max(area, 1e-9))} m thick on average. The maximum thickness is "
        f"{figures(greatest.mean())} m{with_interval(greatest, 'm')}."
    )


def remind_of_the_wave_speed(report: Report, volumes: np.ndarray) -> None:
    """Only if a typical error of the wave speed exceeds the interval of these volumes in m³."""
    low, high = interval(volumes)
    added = _NORMAL_95TH_PERCENTILE * _WAVE_SPEED_ERROR * volumes.mean()
    if len(volumes) > 1 and added > (high - low) / 2:
        report.text(
            f"This interval is only ±{figures(50 * (high - low) / volumes.mean(), 2)}% of the "
            "volume, so the errors that it leaves out are probably larger. A typical error of "
            f"{_WAVE_SPEED_ERROR:.0%} in the radar's wave speed would alone give "
            f"±{figures(added / 1e9, 2)} km³. 'Glacier bed and volume' can include the errors of "
            "the wave speed and the outlines, under Advanced.",
            alert=True,
        )


def with_interval(members: np.ndarray, unit: str) -> str:
    """A clause to follow their mean. One realization has none."""
    if len(members) < 2:
        return ""
    low, high = interval(members)
    count = next((n for n in (3, 4) if figures(low, n) != figures(high, n)), 5)
    return f", with a 90% interval of {figures(low, count)} to {figures(high, count)} {unit}"


def lone_name(names: Sequence[str]) -> str:
    """The glacier's name if there is only one. A feature's bare id is no name."""
    return names[0] if len(names) == 1 and not names[0].isdigit() else ""


def name_a_lone_glacier(report: Report, names: Sequence[str]) -> None:
    if lone_name(names):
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
    largest = np.argsort(-volumes.mean(axis=0))[:_MAX_OUTLINES]
    largest = largest[volumes.mean(axis=0)[largest] > 0]
    report.heading("Outlines")
    report.table(
        ("Outline", "Volume (km³)", "5% quantile", "95% quantile", *more),
        ([column[k] for column in columns] for k in largest),
    )
    if len(largest) == _MAX_OUTLINES < volumes.shape[1]:
        report.text(f"These are the largest. The layer of outlines has all {volumes.shape[1]:,}.")


def state_flotation(
    report: Report, sea: Sea, total: np.ndarray, floating: np.ndarray, above: np.ndarray
) -> None:
    """The realizations' volumes in m³: in all, afloat, and above flotation."""
    report.heading("Ice and sea")
    firn = f", with {sea.firn:g} m of air in the firn" if sea.firn else ""
    report.text(
        f"Sea level is at {sea.level:.1f} m{firn}. The water under floating ice is not in the "
        "volume."
    )
    parts = {"Grounded": total - floating, "Floating": floating, "Above flotation": above}
    report.table(
        ("", "Volume (km³)", "5% quantile", "95% quantile"),
        ([name, float(v.mean() / 1e9), *(interval(v) / 1e9).tolist()] for name, v in parts.items()),
    )


def describe_bands(report: Report, bands: Bands | None) -> None:
    """Report the area, volume and thickness in each band of elevation."""
    if bands is None:
        return
    report.heading("By elevation")
    report.figure(
        report.run.call(remote.bands_figure, bands),
        "By the elevation of the surface, with 90% intervals.",
    )
    report.table(tuple(BAND_COLUMNS.values()), band_rows(bands, 1e-6, 1e-9))
