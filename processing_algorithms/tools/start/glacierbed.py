"""A glacier's bed and volume, from radar, a DEM and outlines."""

from __future__ import annotations

from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
from qgis.core import QgsFeature

from ....core.common.feedback import require
from ....core.common.statistics import interval, standard_deviation
from ....core.records.disk import AnyRaster
from ....core.records.glacier import GlacierBed, Site
from ....core.records.sea import NO_SEA
from ...layers.outlines import report_names
from ...layers.polygons import read_polygons
from ...layers.rasters import Raster
from ...methods.glacier import Glaciers, simulate_glaciers
from ...parameters import declare, gaussian, site
from ...parameters.area import (
    Area,
    add_area,
    add_checkpoints,
    crs_for,
    open_raster,
    read_raster,
    required,
)
from ...parameters.flow import add_balance, add_velocity_unit
from ...parameters.ice import add_holds, add_ice_mask, read_holds
from ...parameters.options import GlacierOptions
from ...parameters.patch import add_patch, read_patch, touching
from ...parameters.sea import add_sea, sea_tags
from ...parameters.soundings import add_bathymetry
from ...parameters.survey import Survey, add_error, read_whole_survey
from ...parameters.training_image import image_like
from ...reports.glacier import describe_glacier
from ...reports.page import write_report
from ...reports.scores import warn_if_too_few
from ...reports.volume import lone_name
from ...results.bands import add_bands, save_bands_table
from ...results.ensemble import ground_of, save_ensemble
from ...results.grounded import grounded_share
from ...results.numbers import add_numbers, save_numbers
from ...results.outlines import save_outlines
from ...results.radar_error import add_radar_error_output, save_radar_error
from ...results.rasters import save_raster
from ...run import Run
from ...tool import Tool

_NUMBERS = {
    "VOLUME_MEAN": "Volume (m³): mean",
    "VOLUME_STD": "Volume (m³): standard deviation",
    "VOLUME_LOW": "Volume (m³): 5% quantile",
    "VOLUME_HIGH": "Volume (m³): 95% quantile",
    "AREA": "Area (m²)",
    "FLOATING_MEAN": "Floating volume (m³): mean",
}
# Fewer radar cells than this hardly move a glacier from what the others say.
_LITTLE_RADAR = 10


class GlacierBedTool(Tool):
    id_ = "glacierbed"
    title = "Glacier bed and volume"
    group_title = "1. Start here"
    answer = "OUTPUT_MEAN"
    main = "INPUT FIELD SURFACE OUTLINES FIELD_HOLDS VX VY SPEED"
    keywords = "ice thickness,radar,gpr,dem,outline,volume,inventory,mountain"
    cell_bytes = 200
    by_windows = True
    scratch_bytes = 90

    def declare(self) -> None:
        self.add(
            declare.point_source(),
            declare.field("FIELD", "Field with thickness or bed elevation"),
            declare.raster("SURFACE", "Ice surface (DEM)", optional=False),
            declare.features("OUTLINES", "Glacier outlines", declare.POLYGONS),
        )
        add_holds(self)
        self.add(
            declare.raster("VX", "Velocity along x"),
            declare.raster("VY", "Velocity along y"),
            declare.raster("SPEED", "Speed"),
        )
        add_velocity_unit(self)
        gaussian.add_realizations(self, 100)
        add_error(self)
        self.add(
            declare.number("WAVE_SPEED_ERROR", "Error of the wave speed (%)", 0.0, 0, 30),
            declare.number("OUTLINE_ERROR", "Error of the outlines (m)", 0.0, low=0),
            declare.field("SURFACE_FIELD", "Field with the survey's own surface"),
            declare.raster("ELEVATION_CHANGE", "Elevation change since the survey"),
        )
        site.add_open_edges(self)
        add_ice_mask(self)
        add_sea(self)
        add_bathymetry(self)
        add_balance(self)
        self.add(
            declare.choice("DETAIL", "Fine detail from", ("The model", "The terrain around")),
            declare.raster("TRAINING_IMAGE", "Training image"),
            declare.raster("INPUT_RASTER", "Measurements as a raster with gaps"),
        )
        add_area(self)
        add_patch(self, recovers=False)
        add_checkpoints(self)
        self.add(
            declare.raster_output("OUTPUT", "Beds"),
            declare.raster_output("OUTPUT_STD", "Standard deviation of thickness", optional=True),
            declare.raster_output("OUTPUT_MEAN", "Mean thickness", optional=True),
            declare.raster_output("OUTPUT_BED", "Mean bed", optional=True),
            declare.extra_raster("OUTPUT_GROUNDED", "Probability of being grounded"),
            declare.sink("OUTPUT_OUTLINES", "Volume per outline", declare.POLYGONS),
            declare.report_output(),
        )
        add_radar_error_output(self)
        add_bands(self)
        add_numbers(self, _NUMBERS)

    def execute(self, run: Run) -> None:
        run.stage(5)
        surface = required(run, "SURFACE")
        place, outlines = _place(run, surface)
        names = report_names(outlines)
        run.subject = lone_name(names)
        survey = read_whole_survey(
            run,
            extra=run.optional(run.text, "SURFACE_FIELD"),
            place=place,
            optional=bool(outlines) or run.given("ICE_MASK"),
        )
        area = survey.area
        options = _options(run, survey)
        ground = site.read_site(run, surface, area, outlines)
        area = _on_the_dem(run, area, ground)
        run.stage(75)
        glaciers = simulate_glaciers(run, survey.samples, ground, area, options)
        run.stage(92)
        summary = glaciers.summary
        _save_rasters(run, area, glaciers, options["realizations"])
        borrowed = (summary.radar_cells < _LITTLE_RADAR) & (summary.areas > 0)
        if not len(summary.radar):
            run.warn(
                "There is no radar on this ice. Its thickness is estimated from surveyed "
                "glaciers with a similar slope, width and elevation range, and is very uncertain."
            )
        elif borrowed.any():
            run.warn(
                f"{np.count_nonzero(borrowed):,} of {np.count_nonzero(summary.areas):,} outlines "
                "have little or no radar. Their thickness is estimated from other glaciers, and "
                "is much more uncertain."
            )
        _save_outlines(run, area, outlines, summary, borrowed)
        save_bands_table(run, area.crs, summary.bands)
        total = summary.volumes.sum(axis=1)
        floating = summary.marine.floating.mean() if summary.marine else 0.0
        save_numbers(
            run,
            _NUMBERS,
            [
                total.mean(),
                float(standard_deviation(total)),
                *interval(total),
                summary.areas.sum(),
                floating,
            ],
        )
        write_report(
            run,
            describe_glacier,
            summary,
            area.crs.metres_per_unit,
            names,
            borrowed,
        )


def _save_rasters(run: Run, area: Area, glaciers: Glaciers, count: int) -> None:
    """Write the ensemble of beds, the mean bed, the thickness's moments and the radar's error."""
    summary = glaciers.summary
    beds = iter(glaciers.beds)
    sea = summary.marine.sea if summary.marine else NO_SEA
    first = next(beds)
    ground = ground_of(area, glaciers.surface, glaciers.mean, first, sea)
    tags = {"model": summary.model, **sea_tags(sea)}
    mean_bed: Any = area.blank(np.float64) if run.output_layer("OUTPUT_BED") else None

    def add_to_the_mean(bed: AnyRaster) -> AnyRaster:
        for window in area.windows() if mean_bed is not None else ():
            mean_bed[window] += bed[window].astype(float) / count
        return bed

    with grounded_share(run, area, sea, glaciers.surface, count) as counted:
        clipped = map(area.clip, map(counted, map(add_to_the_mean, chain([first], beds))))
        save_ensemble(run, area, clipped, count, tags=tags, ground=ground)
    if mean_bed is not None:
        save_raster(run, "OUTPUT_BED", area, area.clip(mean_bed), "terrain")
    save_raster(run, "OUTPUT_MEAN", area, area.clip(glaciers.mean), "thickness")
    save_raster(run, "OUTPUT_STD", area, area.clip(glaciers.std), "magnitude")
    save_radar_error(run, area, summary.radar, glaciers.radar_error)


def _place(run: Run, surface: Raster) -> tuple[Area, list[QgsFeature]]:
    """Where to work, and the outlines there."""
    place = read_patch(run, site.outlines_name(run))
    crs = place.crs if place else crs_for(run, surface)
    outlines = site.outlines_of(run, crs)
    if place is None:
        return Area(site.default_grid(run, surface, crs, outlines), crs), outlines
    touched = touching(read_polygons(run, "PATCH_AREA", crs), outlines)
    require(touched or not outlines, "The area to simulate anew holds no ice. Check the outlines.")
    if len(touched) < len(outlines) or (
        not outlines and place.patch and place.patch.whole != place.grid
    ):
        run.warn(
            "The volume, the maps of thickness and the report are of the ice in and around the "
            "area alone. For the whole, run 'Ice volume' on the patched ensemble."
        )
    site.reckon_with_ice(run, place.grid, touched)
    return place, touched


def _on_the_dem(run: Run, area: Area, ground: Site) -> Area:
    """The area without the cells that lie beyond the DEM."""
    cell_area: Any = ground.cell_area
    mask = area.blank(bool)
    ice_beyond = 0
    cells_beyond = 0
    for window in area.windows():
        beyond = cell_area[window] == 0
        mask[window] = area.inside(window) & ~beyond
        cells_beyond += np.count_nonzero(beyond)
        ice_beyond += np.count_nonzero(beyond & (ground.labels_in(window) >= 0))
    if ice_beyond and ground.outlines is not None:
        run.warn(f"{ice_beyond:,} cells of ice lie beyond the DEM, and are not in the volume.")
    return replace(area, mask=mask) if cells_beyond else area


def _options(run: Run, survey: Survey) -> GlacierOptions:
    """The tool's parameters as the options of `glacier_bed`. The check runs only for a report."""
    area = survey.area
    image = open_raster(run, "TRAINING_IMAGE")
    survey_surface = survey.labels
    if survey_surface is not None:
        of_raster_cells = np.full(len(survey.samples) - len(survey_surface), np.nan)
        survey_surface = np.append(survey_surface, of_raster_cells)
    warn_if_too_few(run, run.integer("REALIZATIONS"))
    return {
        **read_holds(run),
        "realizations": run.integer("REALIZATIONS"),
        "survey_surface": survey_surface,
        "change": read_raster(run, "ELEVATION_CHANGE", area),
        "wave_speed_error": run.number("WAVE_SPEED_ERROR") / 100,
        "outline_error": run.number("OUTLINE_ERROR"),
        "detail": bool(run.choice("DETAIL") or image),
        "image": None if image is None else image_like(run, image, area, False)[0],
        "check": bool(run.output_file("OUTPUT_REPORT")),
    }


def _save_outlines(
    run: Run, area: Area, outlines: list[QgsFeature], summary: GlacierBed, borrowed: np.ndarray
) -> None:
    """Write each outline with its area and volume, or with the reason why it has none."""
    volumes = summary.volumes
    table = {
        "area": summary.areas,
        "volume_mean": volumes.mean(axis=0),
        "volume_std": standard_deviation(volumes),
        **dict(zip(("volume_low", "volume_high"), interval(volumes))),
        "thickness_mean": volumes.mean(axis=0) / np.maximum(summary.areas, 1e-9),
        "far_share": summary.far,
    }
    empty = np.ones(len(outlines), bool)
    empty[: len(summary.areas)] = summary.areas[: len(outlines)] == 0
    reasons = site.reasons_for_no_cells(outlines, empty, area.grid)

    def row(k: int) -> list[Any]:
        if k in reasons:
            return [*[None] * len(table), 0, reasons[k]]
        numbers = [float(column[k]) for column in table.values()]
        return [*numbers, int(summary.radar_cells[k]), "borrowed" if borrowed[k] else "radar"]

    columns = {**dict.fromkeys(table, float), "radar_cells": int, "source": str}
    save_outlines(run, area.crs, outlines, columns, map(row, range(len(outlines))))
