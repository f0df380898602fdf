"""Writes a copy of an ensemble in which one area is new."""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from osgeo import gdal

from ... import __version__
from ...core.records.grid import within
from ..layers.files import replacing, require_whole
from ..layers.gdal_calls import checked
from ..layers.raster_output import driver_for, is_whole, raster_writer
from ..layers.styles import Style
from ..parameters.area import Patch
from ..run import Run

_SIDE = 1024
# Steps between neighbours that differ by more than this factor show as a patch in a hillshade.
_UNLIKE = 1.6


def judged(run: Run, patch: Patch, beds: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
    """Pass the window's new beds on, and then say if they are at odds with the old."""
    inside = patch.inside
    steps = np.zeros(2)
    moments = np.zeros((2, np.count_nonzero(inside)))
    for new, old in zip(beds, patch.beds):
        for axis, pairs in enumerate((inside[1:] & inside[:-1], inside[:, 1:] & inside[:, :-1])):
            steps += [np.nansum(np.abs(np.diff(bed, axis=axis))[pairs]) for bed in (new, old)]
        change = new[inside] - patch.beds[0][inside].astype(float)
        moments += change, change**2
        yield new
    if steps.all() and not 1 / _UNLIKE < steps[0] / steps[1] < _UNLIKE:
        run.warn(
            f"The area is now {steps[0] / steps[1]:.2g} times as rough as it was. If the new "
            "measurements do not show that, give the older ones too, and the ensemble's settings."
        )
    now = moments[1] / len(patch.beds) - (moments[0] / len(patch.beds)) ** 2
    before = patch.beds[:, inside].var(axis=0)
    lost = (
        np.count_nonzero(now > 25 * before + 0.2 * np.nanmean(now)) if len(patch.beds) >= 10 else 0
    )
    if lost > 0.002 * len(now):
        run.warn(
            f"In {lost:,} cells the uncertainty is now over five times what it was. If older "
            "measurements lie there, give them too."
        )


def write_patched(
    run: Run,
    path: str,
    driver: str,
    patch: Patch,
    beds: Iterable[np.ndarray],
    record: Mapping[str, object],
    style: Style,
) -> None:
    """The copy keeps the ensemble's records, and adds one to its list of patches."""
    raster = patch.raster
    whole = patch.whole
    tags = raster.dataset.GetMetadata()
    description = {
        "tool": run.tool.name(),
        "version": __version__,
        "extent": whole.part(*patch.window).extent,
    }
    patches = json.dumps([*json.loads(tags.get("BEDSIM_PATCHES", "[]")), {**description, **record}])
    if _can_be_copied(patch) and driver_for(path, driver) == "GTiff":
        for window in whole.blocks(_SIDE)[:: 1 + whole.size // (16 * _SIDE**2)]:
            style.include(next(raster.read_onto(run, whole.part(*window), raster.crs, band=0)))
        with replacing(path) as unfinished:
            _copy(run, Path(raster.stored.given.source), unfinished)
            _paste(unfinished, patch, map(style.include, beds), patches)
            require_whole(is_whole(unfinished), Path(path))
        return
    run.info("The ensemble is written anew as Float32, which takes longer than copying a GeoTIFF.")
    tags = {key[7:].lower(): text for key, text in tags.items() if key.startswith("BEDSIM_")}
    labels = [f"realization {number + 1}" for number in range(raster.band_count)]
    with raster_writer(
        path, whole, raster.crs, labels, {**tags, "patches": patches}, None, driver
    ) as write:
        for band, bed in enumerate(beds):
            for window in whole.blocks(_SIDE, whole.columns):
                values = next(raster.read_onto(run, whole.part(*window), raster.crs, band=band))
                shared = within(window, patch.window)
                np.copyto(
                    values[within(patch.window, window)], bed[shared], where=patch.inside[shared]
                )
                write(band, style.include(values), window)
                run.progress(0)


def _can_be_copied(patch: Patch) -> bool:
    """Whether one file holds the values as they are, and all that says what they mean."""
    stored = patch.raster.stored
    dataset = patch.raster.dataset
    bands = [dataset.GetRasterBand(number + 1) for number in range(dataset.RasterCount)]
    return bool(
        dataset.GetDriver().ShortName == "GTiff"
        and Path(stored.given.source).is_file()
        and dataset.GetMetadataItem("LAYOUT", "IMAGE_STRUCTURE") != "COG"
        and all(name.endswith((".aux.xml", ".ovr")) for name in dataset.GetFileList()[1:])
        and stored.factor == 1
        and all(band.DataType in (gdal.GDT_Float32, gdal.GDT_Float64) for band in bands)
        and not any(band.GetScale() not in (None, 1) or band.GetOffset() for band in bands)
    )


def _copy(run: Run, source: Path, target: Path) -> None:
    with source.open("rb") as old, target.open("wb") as new:
        while block := old.read(2**24):
            new.write(block)
            run.progress(0)


def _paste(path: Path, patch: Patch, beds: Iterable[np.ndarray], patches: str) -> None:
    """Write the new `beds` into the patch's area of a copied ensemble, and update its overviews."""
    action = f"write {path.name}"
    rows, columns = np.nonzero(patch.inside)
    box = np.s_[rows.min() : rows.max() + 1, columns.min() : columns.max() + 1]
    corner = [int(whole.start + part.start) for whole, part in zip(patch.window, box)][::-1]
    dataset = checked(action, gdal.Open, str(path), gdal.GA_Update)
    band = None
    try:
        dataset.SetMetadataItem("BEDSIM_PATCHES", patches)
        dataset.SetProjection(patch.raster.crs.wkt)
        for number, bed in enumerate(beds, 1):
            band = dataset.GetRasterBand(number)
            inside = patch.inside[box]
            values = checked(action, band.ReadAsArray, *corner, *inside.shape[::-1])
            np.copyto(values, bed[box], where=inside & np.isfinite(bed[box]))
            checked(action, band.WriteArray, values, *corner)
            _refresh_overviews(action, band, np.array(corner), np.array(inside.shape[::-1]))
            band.SetMetadata(
                {k: v for k, v in band.GetMetadata().items() if not k.startswith("STATISTICS_")}
            )
            checked(action, band.FlushCache)
        checked(action, dataset.FlushCache)
    finally:
        dataset = band = None  # Closes the file.


def _refresh_overviews(action: str, band: Any, corner: np.ndarray, size: np.ndarray) -> None:
    """Average those of their cells anew that lie over a window, given by columns and rows."""
    whole = np.array([band.XSize, band.YSize])
    nodata = band.GetNoDataValue()
    for overview in map(band.GetOverview, range(band.GetOverviewCount())):
        coarse = np.array([overview.XSize, overview.YSize])
        first = corner * coarse // whole
        end = -(-(corner + size) * coarse // whole)
        cuts = [np.arange(a, b + 1) * n // m for a, b, n, m in zip(first, end, whole, coarse)]
        window = [int(cut[0]) for cut in cuts] + [int(cut[-1] - cut[0]) for cut in cuts]
        values = checked(action, band.ReadAsArray, *window).astype(float)
        known = np.isfinite(values) & (values != nodata)
        parts = np.array([np.where(known, values, 0), known])
        for axis, cut in zip((2, 1), cuts):
            parts = np.add.reduceat(parts, cut[:-1] - cut[0], axis)
        mean = np.where(
            parts[1] > 0, parts[0] / np.maximum(parts[1], 1), np.nan if nodata is None else nodata
        )
        checked(action, overview.WriteArray, mean, *first.tolist())
