"""Finds the fast-flowing, grounded ice."""

from __future__ import annotations

import numpy as np

from ...parameters import declare
from ...parameters.area import Area, add_area, area_of, open_raster, read_raster, required
from ...parameters.flow import add_velocity, read_yearly_velocity
from ...parameters.ice import add_ice, read_ice
from ...results.rasters import save_raster
from ...run import Run
from ...tool import Tool
from ...worker import remote


class FastFlowMask(Tool):
    id_ = "fastflowmask"
    title = "Fast-flow mask"
    group_title = "Mass conservation"
    main = "VX VY VELOCITY_UNIT THRESHOLD GROUNDED GROUNDED_VALUE OUTLINES SURFACE BED"
    keywords = "region,velocity,speed,ice stream,grounded"

    def declare(self) -> None:
        add_velocity(self)
        self.add(
            declare.number("THRESHOLD", "Minimum speed (m/a)", 50.0, low=0),
            declare.number("FILTER_SIZE", "Side of the mode filter", low=0),
            declare.number("BUFFER", "Buffer", low=0),
            declare.raster("GROUNDED", "Grounded ice"),
            declare.integer("GROUNDED_VALUE", "Raster value of grounded ice"),
            declare.raster("SURFACE", "Ice surface"),
            declare.raster("BED", "Bed"),
        )
        add_ice(self)
        add_area(self, mask=False)
        self.add(declare.raster_output("OUTPUT", "Region"))

    def execute(self, run: Run) -> None:
        run.stage(90)
        area = area_of(run, open_raster(run, "SURFACE") or required(run, "VX"))
        mask = run.call(
            remote.fast_flow_mask,
            area.grid,
            np.hypot(*read_yearly_velocity(run, area)),
            threshold=run.number("THRESHOLD"),
            filter_size=run.optional(run.number, "FILTER_SIZE"),
            buffer=run.optional(run.number, "BUFFER"),
            grounded=_grounded(run, area),
        )
        run.stage(100)
        ice = read_ice(run, area)
        mask = mask if ice is None else mask & ice
        save_raster(run, "OUTPUT", area, mask.astype(float), "mask")


def _grounded(run: Run, area: Area) -> np.ndarray | None:
    """A raster of grounded ice, from classes or from flotation, or None if that is unknown."""
    classes = read_raster(run, "GROUNDED", area, nearest=True)
    if classes is not None:
        value = run.optional(run.integer, "GROUNDED_VALUE")
        if value is None and np.nanmax(classes) > 1:
            run.warn("All classes above 0 count as grounded ice. Give the one value that does.")
        return np.asarray(classes > 0 if value is None else classes == value)
    surface = read_raster(run, "SURFACE", area)
    bed = read_raster(run, "BED", area)
    if surface is None or bed is None:
        run.warn(
            "With no raster of grounded ice, nor both surface and bed, floating ice is included."
        )
        return None
    run.info("Ice counts as grounded where it is too thick to float.")
    return run.call(remote.is_grounded, surface, bed)
