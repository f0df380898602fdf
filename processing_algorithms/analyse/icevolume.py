"""Ice volume and its uncertainty."""

from __future__ import annotations

import numpy as np
from qgis.core import QgsFeature, QgsGeometry

from ...core.analysis.statistics import interval, spread
from ...core.analysis.volume import ice_volumes, sea_level
from ...core.conservation.flow import ICE_DENSITY, SEA_DENSITY
from ...core.feedback import require
from ..layers.polygons import rasterize, read_polygons
from ..layers.true_scale import cell_areas
from ..layers.vector_output import write_features
from ..parameters import declare
from ..parameters.ensemble import Ensemble, add_ensemble, read_ensemble
from ..parameters.outputs import add_numbers, band_writer, save_numbers, save_raster
from ..reports.page import Report, write_report
from ..reports.scores import warn_if_too_few
from ..reports.volume import outline_table, state_volume
from ..run import Run
from ..tool import Tool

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


class IceVolume(Tool):
    id_ = "icevolume"
    title = "Ice volume"
    group_title = "Analyse"
    answer = "OUTPUT_MEAN"
    keywords = "thickness,sea level,flotation,mass,glacier"

    def declare(self) -> None:
        add_ensemble(self)
        self.add(
            declare.raster("SURFACE", "Ice surface", optional=False),
            declare.features("OUTLINES", "Glacier outlines", declare.POLYGONS),
            declare.raster("SECOND_SURFACE", "Ice surface at a later time"),
        )
        self.add(
            declare.number("ICE_DENSITY", "Density of ice (kg/m³)", ICE_DENSITY, 1),
            declare.number("SEA_DENSITY", "Density of sea water (kg/m³)", SEA_DENSITY, 1),
            advanced=True,
        )
        self.add(
            declare.sink("OUTPUT", "Volume per realization", declare.TABLE),
            declare.sink(
                "OUTPUT_OUTLINES", "Volume per outline", declare.POLYGONS, by_default=False
            ),
            declare.extra_raster("OUTPUT_THICKNESS", "Thickness per realization"),
            declare.raster_output("OUTPUT_MEAN", "Mean thickness", optional=True),
            declare.report_output(),
        )
        add_numbers(self, _NUMBERS)

    def execute(self, run: Run) -> None:
        ensemble = read_ensemble(run)
        area = ensemble.area
        outlines = read_polygons(run, "OUTLINES", area.crs) if run.given("OUTLINES") else []
        warn_if_too_few(run, len(ensemble))
        run.stage(90)
        volumes, extent = _measure(run, ensemble, outlines)
        names = [name.lower() for name in list(_QUANTITIES)[: volumes.shape[1]]]
        ids = [outline.id() for outline in outlines] or [None]
        rows = (
            (QgsGeometry(), [n, ids[k], *own[:, k].tolist()])
            for n, own in enumerate(volumes, 1)
            for k in range(len(ids))
        )
        write_features(
            run,
            "OUTPUT",
            "None",
            area.crs,
            {"realization": int, "outline": int, **dict.fromkeys(names, float)},
            rows,
        )
        summary = [name.lower() for name in _NUMBERS][: len(names) * len(_SUMMARIES)]
        shapes = [
            (
                QgsGeometry.collectGeometry([o.geometry()]),
                [o.id(), *_summarise(volumes[..., k]).ravel().tolist()],
            )
            for k, o in enumerate(outlines)
        ]
        write_features(
            run,
            "OUTPUT_OUTLINES",
            "MultiPolygon",
            area.crs,
            {"outline": int, **dict.fromkeys(summary, float)},
            shapes,
        )
        save_numbers(run, _NUMBERS, _summarise(volumes.sum(axis=2)).ravel())
        write_report(run, _describe, volumes, ids, *extent)


def _measure(
    run: Run, ensemble: Ensemble, outlines: list[QgsFeature]
) -> tuple[np.ndarray, tuple[float, float]]:
    """(realizations, quantities, outlines), and the ice's area and greatest thickness.

    The thickness rasters are written on the way.
    """
    area, surface, second = (
        ensemble.area,
        np.asarray(ensemble.surface(needed=True)),
        ensemble.companion("SECOND_SURFACE"),
    )
    labels = rasterize(outlines, area.grid) if outlines else np.zeros(area.grid.shape, int)
    require(
        (ensemble.covered() & (labels >= 0)).any(),
        "The outlines miss the ensemble. Check their CRS.",
    )
    densities = run.read("Double", "ICE_DENSITY"), run.read("Double", "SEA_DENSITY")
    given = cell_areas(run, area.grid, area.crs), labels, max(len(outlines), 1), *densities
    results, total, negative = [], np.zeros(area.grid.shape), 0
    with band_writer(
        run, "OUTPUT_THICKNESS", area, ensemble.labels("thickness"), "thickness"
    ) as write:
        for bed in ensemble.bands():
            thickness = np.where(labels >= 0, surface - bed, np.nan)
            negative += np.count_nonzero(thickness < 0)
            total += thickness.clip(0)
            write(thickness.clip(0))
            volume, above = ice_volumes(bed, surface, *given)
            results.append([volume, above, sea_level(above, densities[0])])
            if second is not None:
                # Each surface takes the other's gaps, so that both volumes are of the same cells.
                before, after = (
                    ice_volumes(bed, one + 0 * other, *given)[0]
                    for one, other in ((surface, second), (second, surface))
                )
                results[-1].append(after - before)
    if negative:
        run.warn(
            f"The bed lies above the surface in {negative / len(ensemble):,.1f} cells per "
            "realization, which count as no ice."
        )
    mean = total / len(ensemble)
    save_raster(run, "OUTPUT_MEAN", area, mean, "thickness")
    _warn_of_a_thick_rim(
        run,
        mean,
        (labels >= 0) & ensemble.covered(),
        area.grid.cell_size * area.crs.metres_per_unit,
    )
    return np.array(results), (float(given[0][mean > 0].sum()), float(np.nanmax(mean, initial=0)))


def _warn_of_a_thick_rim(run: Run, thickness: np.ndarray, inside: np.ndarray, cell: float) -> None:
    """The grid's own rim, and borders between outlines, do not count."""
    padded = np.pad(inside, 1, "edge")
    enclosed = padded[:-2, 1:-1] & padded[2:, 1:-1] & padded[1:-1, :-2] & padded[1:-1, 2:]
    rim = thickness[inside & ~enclosed & np.isfinite(thickness)]
    if len(rim) and np.median(rim) > max(0.5 * np.nanmean(thickness[inside]), min(cell, 50)):
        run.warn(
            f"The ice is typically {np.median(rim):,.0f} m thick at the outline, and up to "
            f"{rim.max():,.0f} m. If that is a margin, the volume is too large: make the beds with "
            "'Glacier bed and volume', which thins the ice there."
        )


def _summarise(values: np.ndarray) -> np.ndarray:
    """(quantities, summaries) of (realizations, quantities)."""
    return np.transpose([values.mean(axis=0), spread(values), *interval(values)])


def _describe(
    report: Report, volumes: np.ndarray, ids: list[int | None], area: float, greatest: float
) -> None:
    totals = volumes.sum(axis=2)
    state_volume(report, totals[:, 0], area, greatest)
    report.text(
        "The spread is that of the bed alone. It leaves out errors of the surface and of the "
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
        report.run.call("figures.analysis.histogram_figure", dict(zip(labels, totals.T))),
        "Over all outlines together.",
    )
    if len(ids) > 1:
        outline_table(report, ids, volumes[:, 0], {})
