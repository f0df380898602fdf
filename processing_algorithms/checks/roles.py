"""Checks that rasters can be what they are given as."""

from __future__ import annotations

import numpy as np
from osgeo import gdal

from ...core.common.feedback import require
from ...core.files.tables.names import means_thickness
from ...core.records.flow import ICE_DENSITY
from ..layers.raster_values import Stored
from ..layers.rasters import Raster
from ..run import Run

# A dialog fills every required raster with the same layer.
_DISTINCT = (
    *((bed, top) for bed in ("ENSEMBLE", "BED") for top in ("SURFACE", "SECOND_SURFACE")),
    ("VX", "VY"),
    *((rate, other) for rate in ("VX", "VY") for other in ("SURFACE", "BED", "SMB")),
    ("SMB", "SURFACE"),
)
_HEIGHTS = ("SURFACE", "SECOND_SURFACE", "BED")
_RATES = ("VX", "VY", "SPEED", "SMB", "ELEVATION_CHANGE")
# In pascals. Glaciers drive themselves with about a tenth of this.
_MAX_STRESS = 1e6


def check_roles(run: Run) -> None:
    """Refuse a picture in place of data, and one raster given for two different inputs."""
    for name in (*_HEIGHTS, *_RATES):
        source = run.inputs.raster(name)
        require(
            source is None or not _is_picture(Stored(source), name in _HEIGHTS),
            f"'{source and source.name}' is a picture, such as a hillshade or a rendered map: its "
            "values are shades from 0 to 255. Give the raster that it was made from, or export "
            "that as raw data. If the values are true, convert them to Float32.",
        )
    for names in _DISTINCT:
        first, second = map(run.inputs.raster, names)
        if first is not None and second is not None:
            one, other = (run.tool.parameterDefinition(name).description() for name in names)
            require(
                first.source != second.source,
                f"'{first.name}' is given both as '{one}' and as '{other}'. Choose the right "
                "raster for each.",
            )


def _is_picture(raster: Stored, heights: bool) -> bool:
    """Colours are no quantity. Nor are 256 shades of grey heights, unless a scale makes them so."""
    band = raster.dataset.GetRasterBand(1)
    if band.DataType == gdal.GDT_UInt16:
        return bool(band.GetColorInterpretation() == gdal.GCI_RedBand)
    if band.DataType != gdal.GDT_Byte or band.GetScale() not in (None, 1) or band.GetOffset():
        return False
    return raster.dataset.RasterCount >= 3 or (heights and not raster.unit)


def check_beds(run: Run, beds: Raster, bed: np.ndarray, surface: np.ndarray, cell: float) -> None:
    """`bed` is the first band, and `cell` the cell size in metres."""
    cure = "Give bed elevations, in metres above the surface's datum."
    field = beds.dataset.GetMetadataItem("BEDSIM_FIELD") or ""
    label = beds.dataset.GetRasterBand(1).GetDescription().rstrip(" 0123456789")
    require(
        not means_thickness(label) and not means_thickness(field),
        f"'{beds.name}' holds thickness ('{field or label}'), and not beds. {cure}",
    )
    thickness = surface - bed
    ice = thickness > 1e-6 * np.abs(surface)
    require(
        ice.any(),
        f"'{beds.name}' lies nowhere below the surface. Check that the two are not the same, nor "
        "swapped.",
    )
    stress = ICE_DENSITY * 9.81 * np.median(thickness[ice]) * _overall_slope(surface, ice) / cell
    if stress > _MAX_STRESS:
        text = (
            f"'{beds.name}' lies {np.median(thickness[ice]):,.0f} m below the surface, which is "
            "far more ice than can rest on such a slope."
        )
        low, high = np.quantile(bed[ice], [0.02, 0.98])
        require(
            not (-0.2 * high < low < 0.6 * high and high < 0.5 * np.median(surface[ice])),
            f"{text} Its values, {low:,.0f} to {high:,.0f}, look like thickness. {cure}",
        )
        run.warn(f"{text} Check that it holds no thickness. {cure}")


def _overall_slope(surface: np.ndarray, ice: np.ndarray) -> float:
    """Per cell: the surface's range over the width of the ice, which no roughness inflates."""
    rows, columns = (np.flatnonzero(ice.any(axis=axis)) for axis in (1, 0))
    return float(np.ptp(surface[ice]) / np.hypot(np.ptp(rows) + 1, np.ptp(columns) + 1))
