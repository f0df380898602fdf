"""Ice volume and its uncertainty."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
from qgis.core import QgsFeature, QgsGeometry

from ....core.common.feedback import require
from ....core.common.statistics import interval, standard_deviation
from ....core.records.bands import BandSums
from ....core.records.flow import ICE_DENSITY, SEA_DENSITY
from ....core.records.sea import Sea
from ....core.records.volume import ice_volumes, sea_level
from ...layers.outlines import label_cells, read_outlines, report_names
from ...layers.vector_output import write_features
from ...parameters import declare
from ...parameters.area import required, surface_and_areas
from ...parameters.ensemble import Ensemble, add_ensemble, read_ensemble
from ...parameters.sea import add_sea
from ...reports.page import Report, write_report
from ...reports.scores import warn_if_too_few
from ...reports.volume import (
    describe_bands,
    name_a_lone_glacier,
    outline_table,
    remind_of_the_wave_speed,
    state_flotation,
    state_volume,
)
from ...results.bands import add_bands, save_bands_table
from ...results.numbers import add_numbers, save_numbers
from ...results.outlines import save_outlines
from ...results.rasters import save_raster, window_writer
from ...run import Run
from ...tool import Tool
from ...worker import remote

_QUANTITIES = {
    "VOLUME": "Volume (m³)",
    "ABOVE_FLOTATION": "Volume above flotation (m³)",
    "SEA_LEVEL": "Sea-level equivalent (m)",
    "CHANGE": "Change of volume (m³)",
}
_SUMMARIES = {
    "MEAN": "mean",
    "STD": "standard deviation",
    "LOW": "5% quantile",
    "HIGH": "95% quantile",
}
_NUMBERS = {
    f"{q}_{s}": f"{label}: {word}"
    for q, label in _QUANTITIES.items()
    for s, word in _SUMMARIES.items()
}
_FLOATING = {"FLOATING_MEAN": "Floating volume (m³): mean"}


class IceVolume(Tool):
    id_ = "icevolume"
    title = "Ice volume"
    group_title = "Analyse"
    answer = "OUTPUT_MEAN"
    by_windows = True
    keywords = "thickness,sea level,flotation,mass,glacier"

    def declare(self) -> None:
        add_ensemble(self)
        self.add(
            declare.raster("SURFACE", "Ice surface"),
            declare.features("OUTLINES", "Glacier outlines", declare.POLYGONS),
            declare.raster("SECOND_SURFACE", "Ice surface at a later time"),
        )
        self.add(
            declare.number("ICE_DENSITY", "Density of ice (kg/m³)", ICE_DENSITY, 1),
            declare.number("SEA_DENSITY", "Density of sea water (kg/m³)", SEA_DENSITY, 1),
            advanced=True,
        )
        add_sea(self)
        self.add(
            declare.sink("OUTPUT", "Volume per realization", declare.TABLE),
            declare.sink(
                "OUTPUT_OUTLINES", "Volume per outline", declare.POLYGONS, by_default=False
            ),
            declare.extra_raster("OUTPUT_THICKNESS", "Thickness per realization"),
            declare.raster_output("OUTPUT_MEAN", "Mean thickness", optional=True),
            declare.report_output(),
        )
        add_bands(self)
        add_numbers(self, {**_NUMBERS, **_FLOATING})

    def execute(self, run: Run) -> None:
        ensemble = read_ensemble(run)
        area = ensemble.area
        outlines = read_outlines(run, "OUTLINES", area.crs) if run.given("OUTLINES") else []
        warn_if_too_few(run, len(ensemble))
        run.stage(90)
        sea = ensemble.sea()
        sea = replace(
            sea, ice_density=run.number("ICE_DENSITY"), sea_density=run.number("SEA_DENSITY")
        )
        ice = _measure(run, ensemble, outlines, sea)
        volumes = ice.volumes
        names = [name.lower() for name in list(_QUANTITIES)[: volumes.shape[1]]]
        ids = [outline.id() for outline in outlines] or [None]
        rows = (
            (QgsGeometry(), [n, ids[k], *quantities[:, k].tolist()])
            for n, quantities in enumerate(volumes, 1)
            for k in range(len(ids))
        )
        columns = {"realization": int, "outline": int, **dict.fromkeys(names, float)}
        write_features(run, "OUTPUT", "None", area.crs, columns, rows)
        summary = [name.lower() for name in _NUMBERS][: len(names) * len(_SUMMARIES)]
        numbers = (_summarise(volumes[..., k]).ravel().tolist() for k in range(len(outlines)))
        save_outlines(run, area.crs, outlines, dict.fromkeys(summary, float), numbers)
        save_bands_table(run, area.crs, ice.by_height.bands())
        save_numbers(run, _NUMBERS, _summarise(volumes.sum(axis=2)).ravel())
        save_numbers(run, _FLOATING, [ice.floating.mean()])
        write_report(run, _describe, ice, sea, report_names(outlines))


def _measure(run: Run, ensemble: Ensemble, outlines: list[QgsFeature], sea: Sea) -> _Ice:
    """The thickness rasters are written on the way."""
    area = ensemble.area
    surfaces = ensemble.surface(needed=True)
    count = len(ensemble)
    source = ensemble.surface_raster() or required(run, "SURFACE")
    cell_areas = surface_and_areas(run, source, area, surfaces)[1]
    seconds = ensemble.companion("SECOND_SURFACE")
    shape = count, 3 + (seconds is not None), max(len(outlines), 1)
    ice = _Ice(volumes=np.zeros(shape), floating=np.zeros(count), greatest=np.zeros(count))
    means = area.blank(np.float32)
    windows = area.windows()
    names = ensemble.labels("thickness")
    negative = 0
    with window_writer(run, "OUTPUT_THICKNESS", area, names, "thickness") as write:
        for done, window in enumerate(windows):
            part = area.grid.part(*window)
            surface = surfaces[window]
            second = None if seconds is None else seconds[window]
            labels = (
                label_cells(outlines, area.grid, window) if outlines else np.zeros(part.shape, int)
            )
            areas = cell_areas[window]
            inside = labels >= 0
            total = np.zeros(part.shape)
            ice.by_height.start(surface[inside])
            for band, bed in enumerate(ensemble.bands_in(window)):
                bed = ensemble.under_ice(bed, surface, window)
                sea = sea.of_realization(band)
                counting = areas, labels, shape[2], sea.ice_density, sea.sea_density, sea
                thickness = np.where(inside, sea.thickness(surface, bed), np.nan)
                negative += np.count_nonzero(inside & (bed > surface) & ~sea.is_open_water(surface))
                total += thickness
                write(band, thickness, window)
                ice.add_realization(
                    band,
                    np.nan_to_num(thickness[inside]),
                    areas[inside],
                    ice_volumes(bed, surface, *counting),
                )
                if sea.exists:
                    ice.floating[band] += np.nansum(thickness * areas * sea.is_afloat(surface, bed))
                if second is not None:
                    # Each surface takes the other's gaps, so that both volumes are of the same
                    # cells.
                    ice.volumes[band, 3] += ice_volumes(bed, second + 0 * surface, *counting)[0]
                    ice.volumes[band, 3] -= ice_volumes(bed, surface + 0 * second, *counting)[0]
                ice.bands.update([band] if np.isfinite(bed).any() else [])
                run.progress((done + (band + 1) / count) / len(windows))
            means[window] = mean = total / count
            ice.by_height.add_area((areas * (mean > 0))[inside])
            ice.add(mean, inside & ensemble.covered(window), areas)
    if len(ice.bands) < count:
        raise ensemble.raster.misses()
    require(ice.inside, "The outlines miss the ensemble. Check their CRS.")
    ice.volumes[:, 2] = sea_level(ice.volumes[:, 1], sea.ice_density)
    if negative:
        run.warn(
            f"The bed lies above the surface in {negative / count:,.1f} cells per realization, "
            "which count as no ice."
        )
    save_raster(run, "OUTPUT_MEAN", area, means, "thickness")
    _warn_of_a_thick_rim(run, ice, area.grid.cell_size * area.crs.metres_per_unit)
    return ice


@dataclass
class _Ice:
    """What is gathered window by window. `volumes` is (realizations, quantities, outlines).

    For each realization there are its `floating` volume and its `greatest` thickness. The rest is
    of the mean thickness, and `bands` are those of the ensemble that have values.
    """

    volumes: np.ndarray
    floating: np.ndarray
    greatest: np.ndarray
    by_height: BandSums = field(default_factory=BandSums)
    inside: int = 0
    known: int = 0
    total: float = 0.0
    area: float = 0.0
    rims: list[np.ndarray] = field(default_factory=list)
    bands: set[int] = field(default_factory=set)

    def add_realization(
        self, number: int, thickness: np.ndarray, areas: np.ndarray, volumes: np.ndarray
    ) -> None:
        """`volumes` are those of `ice_volumes`."""
        self.volumes[number, :2] += volumes
        self.greatest[number] = thickness.max(initial=self.greatest[number])
        self.by_height.add_volume(number, thickness * areas)

    def add(self, thickness: np.ndarray, inside: np.ndarray, areas: np.ndarray) -> None:
        """The window's own rim, and borders between outlines, do not count as a rim."""
        padded = np.pad(inside, 1, "edge")
        known = inside & np.isfinite(thickness)
        enclosed = padded[:-2, 1:-1] & padded[2:, 1:-1] & padded[1:-1, :-2] & padded[1:-1, 2:]
        self.rims.append(thickness[known & ~enclosed])
        self.inside += np.count_nonzero(inside)
        self.known += np.count_nonzero(known)
        self.total += float(thickness[known].sum())
        self.area += float(areas[thickness > 0].sum())


def _warn_of_a_thick_rim(run: Run, ice: _Ice, cell: float) -> None:
    rim = np.concatenate(ice.rims)
    if len(rim) and np.median(rim) > max(0.5 * ice.total / ice.known, min(cell, 50)):
        run.warn(
            f"The ice is typically {np.median(rim):,.0f} m thick at the outline, and up to "
            f"{rim.max():,.0f} m. If that is a margin, the volume is too large: make the beds with "
            "'Glacier bed and volume', which thins the ice there."
        )


def _summarise(values: np.ndarray) -> np.ndarray:
    """(quantities, summaries) of (realizations, quantities)."""
    return np.transpose([values.mean(axis=0), standard_deviation(values), *interval(values)])


def _describe(report: Report, ice: _Ice, sea: Sea, names: list[str]) -> None:
    """Report the volumes in total, by elevation and by outline."""
    volumes = ice.volumes
    totals = ice.volumes.sum(axis=2)
    state_volume(report, totals[:, 0], ice.area, ice.greatest)
    remind_of_the_wave_speed(report, totals[:, 0])
    name_a_lone_glacier(report, names)
    report.text(
        "The uncertainty is that of the bed alone. It leaves out errors of the surface and of the "
        "outlines."
    )
    header = [word.capitalize() for word in _SUMMARIES.values()]
    labels = [
        label.replace("(m³)", "(km³)").replace("(m)", "(mm)") for label in _QUANTITIES.values()
    ]
    totals = totals * np.array([1e-9, 1e-9, 1e3, 1e-9])[: totals.shape[1]]
    report.table(
        ("", *header), ([label, *row] for label, row in zip(labels, _summarise(totals).tolist()))
    )
    report.figure(
        report.run.call(remote.histogram_figure, dict(zip(labels, totals.T))),
        "Over all outlines together.",
    )
    if sea.exists:
        total, above = volumes.sum(axis=2).T[:2]
        state_flotation(report, sea, total, ice.floating, above)
    describe_bands(report, ice.by_height.bands())
    if len(names) > 1:
        outline_table(report, names, volumes[:, 0], {})
