"""Where the water goes in each realization."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice

import numpy as np

from ...core.conservation.flow import ICE_DENSITY, WATER_DENSITY
from ...core.feedback import require
from ...core.hydrology.settings import Flow, Routing
from ..layers.polygons import near_features
from ..parameters import declare
from ..parameters.ensemble import Ensemble, add_ensemble, read_ensemble
from ..parameters.outputs import add_numbers, band_writer, save_numbers, save_raster
from ..run import Run
from ..tool import Tool

_NUMBERS = {
    "PONDED_SHARE": "Mean share of cells that pond",
    "CATCHMENT_CELLS": "Mean number of cells that drain to the outlet",
}
_CELLS_AT_ONCE = 3_000_000


class WaterRouting(Tool):
    id_ = "waterrouting"
    title = "Water routing"
    group_title = "Analyse"
    answer = "OUTPUT_MEAN"
    keywords = "hydrology,flow accumulation,shreve,subglacial lakes,catchment,drainage"
    cell_bytes = 350

    def declare(self) -> None:
        add_ensemble(self)
        self.add(
            declare.raster("SURFACE", "Ice surface"),
            declare.choice("ROUTING", "Flow directions", ("Multiple", "D8")),
            declare.switch("FILL", "Fill depressions", True),
            declare.raster("MELT", "Melt"),
            declare.number("CHANNEL_THRESHOLD", "Accumulation that makes a channel", low=0),
            declare.features("OUTLET", "Outlet", declare.ANY_GEOMETRY),
        )
        self.add(
            declare.number("OUTLET_RADIUS", "Radius of the outlet", low=0),
            declare.number("OVERBURDEN", "Water pressure as a share of overburden", 1.0, 0, 2),
            declare.number("ICE_DENSITY", "Density of ice (kg/m³)", ICE_DENSITY, 1),
            declare.number("WATER_DENSITY", "Density of water (kg/m³)", WATER_DENSITY, 1),
            advanced=True,
        )
        self.add(
            declare.raster_output("OUTPUT", "Accumulation per realization", optional=True),
            declare.raster_output("OUTPUT_MEAN", "Mean accumulation", optional=True),
            declare.raster_output("OUTPUT_CHANNEL", "Probability of a channel", optional=True),
            declare.extra_raster("OUTPUT_PONDING", "Probability of ponding"),
            declare.extra_raster("OUTPUT_DEPTH", "Mean depth of ponding"),
            declare.extra_raster("OUTPUT_CATCHMENT", "Probability of draining to the outlet"),
        )
        add_numbers(self, _NUMBERS)

    def execute(self, run: Run) -> None:
        ensemble = read_ensemble(run)
        area, melt, outlet = ensemble.area, ensemble.companion("MELT"), _outlet(run, ensemble)
        water = np.nansum(ensemble.covered() * (1.0 if melt is None else melt))
        channel = run.length("CHANNEL_THRESHOLD") or 0.005 * water
        run.info(f"A channel carries {channel:.6g} or more, of {water:.6g} in all.")
        sums = np.zeros((5, *area.grid.shape))
        run.stage(98)
        with band_writer(run, "OUTPUT", area, ensemble.labels("accumulation"), "flow") as write:
            for flow in _flows(run, ensemble, melt=melt, outlet=outlet):
                write(flow.accumulation)
                parts = (
                    flow.accumulation,
                    flow.accumulation >= channel,
                    flow.ponding > 0,
                    flow.ponding,
                    flow.drained,
                )
                for total, part in zip(sums, parts):
                    total += 0 if part is None else part
        means = np.where(np.isfinite(sums[0]), sums / len(ensemble), np.nan)
        ramps = {
            "MEAN": "flow",
            "CHANNEL": "probability",
            "PONDING": "probability",
            "DEPTH": "spread",
        }
        ramps.update({} if outlet is None else {"CATCHMENT": "probability"})
        for (name, ramp), values in zip(ramps.items(), means):
            save_raster(run, f"OUTPUT_{name}", area, values, ramp)
        save_numbers(
            run,
            _NUMBERS,
            [np.nanmean(means[2]), *([] if outlet is None else [np.nansum(means[4])])],
        )


def _flows(run: Run, ensemble: Ensemble, **options: np.ndarray | None) -> Iterator[Flow]:
    numbers = (run.read("Double", name) for name in ("OVERBURDEN", "ICE_DENSITY", "WATER_DENSITY"))
    routing = Routing(run.read("Enum", "ROUTING") == 0, run.read("Boolean", "FILL"), *numbers)
    grid, surface, beds = ensemble.area.grid, ensemble.surface(), ensemble.bands()
    run.info(
        "Water follows the bare bed." if surface is None else "Water follows the Shreve potential."
    )
    while batch := list(islice(beds, max(2, _CELLS_AT_ONCE // grid.size))):
        yield from run.call(
            "hydrology.routing.route_each", batch, grid, routing, surface=surface, **options
        )


def _outlet(run: Run, ensemble: Ensemble) -> np.ndarray | None:
    if not run.given("OUTLET"):
        require(
            not run.given("OUTPUT_CATCHMENT"),
            "The catchment needs an outlet. Choose one, or leave that output off.",
        )
        return None
    area = ensemble.area
    cells = near_features(
        run, "OUTLET", area.grid, area.crs, run.optional("Double", "OUTLET_RADIUS")
    )
    require(
        (cells & ensemble.covered()).any(),
        "The outlet misses the ensemble. Check its place and its CRS.",
    )
    run.info(f"The outlet has {np.count_nonzero(cells):,} cells.")
    return cells
