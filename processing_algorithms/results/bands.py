"""The table of area, volume and mean thickness by elevation."""

from __future__ import annotations

import numpy as np
from qgis.core import QgsGeometry

from ...core.common.statistics import interval
from ...core.records.bands import Bands
from ..layers.crs import Crs
from ..layers.vector_output import write_features
from ..parameters import declare
from ..run import Run
from ..tool import Tool

# The fields, which are in metres, and their headings in a report.
BAND_COLUMNS = {
    "from": "From (m)",
    "to": "To (m)",
    "area": "Area (km²)",
    "volume_mean": "Volume (km³)",
    "volume_low": "5%",
    "volume_high": "95%",
    "thickness_mean": "Mean thickness (m)",
    "thickness_low": "5%",
    "thickness_high": "95%",
}


def add_bands(tool: Tool) -> None:
    tool.add(declare.sink("OUTPUT_BANDS", "Ice by elevation", declare.TABLE, by_default=False))


def band_rows(bands: Bands, area_unit: float = 1.0, volume_unit: float = 1.0) -> list[list[float]]:
    """From the top down. The units are what m² and m³ are multiplied by."""
    volumes = np.array([bands.volumes.mean(axis=0), *interval(bands.volumes)])
    thickness = volumes / np.where(bands.areas > 0, bands.areas, np.nan)
    limits = bands.limits[:-1], bands.limits[1:]
    rows = np.column_stack([*limits, bands.areas * area_unit, *volumes * volume_unit, *thickness])
    return list(rows[bands.areas > 0][::-1].tolist())


def save_bands_table(run: Run, crs: Crs, bands: Bands | None) -> None:
    rows = ((QgsGeometry(), row) for row in ([] if bands is None else band_rows(bands)))
    write_features(run, "OUTPUT_BANDS", "None", crs, dict.fromkeys(BAND_COLUMNS, float), rows)
