"""Where the water goes in each realization."""

from __future__ import annotations

from collections.abc import Generator
from contextlib import closing
from typing import Any

import numpy as np

from ....core.common.feedback import require
from ....core.common.wording import figures
from ....core.records.flow import ICE_DENSITY, WATER_DENSITY
from ....core.records.grid import Window
from ....core.records.sea import NO_SEA, Sea
from ....core.records.water import Flow, Routing
from ...parameters import declare
from ...parameters.area import Area, near_features
from ...parameters.ensemble import Ensemble, add_ensemble, read_ensemble, routing_place
from ...parameters.sea import add_sea
from ...results.numbers import add_numbers, save_numbers
from ...results.rasters import save_raster, window_writer
from ...run import Run
from ...tool import Tool
from ...worker import remote

_NUMBERS = {
    "PONDED_SHARE": "Mean share of cells that pond",
    "CATCHMENT_CELLS": "Mean number of cells that drain to the outlet",
}
_MEANS = {
    "OUTPUT_MEAN": "flow",
    "OUTPUT_CHANNEL": "probability",
    "OUTPUT_PONDING": "probability",
    "OUTPUT_DEPTH": "magnitude",
    "OUTPUT_CATCHMENT": "probability",
}


class WaterRouting(Tool):
    id_ = "waterrouting"
    title = "Water routing"
    group_title = "Analyse"
    answer = "OUTPUT_MEAN"
    keywords = "hydrology,flow accumulation,shreve,subglacial lakes,catchment,drainage"
    cell_bytes = 350
    by_windows = True
    scratch_bytes = 110

    def declare(self) -> None:
        add_ensemble(self)
        self.add(
            declare.raster("SURFACE", "Ice surface"),
            declare.choice("ROUTING", "Flow directions", ("Multiple", "D8")),
            declare.switch("FILL", "Fill depressions", True),
            declare.raster("MELT", "Melt"),
            declare.number("CHANNEL_THRESHOLD", "Channel threshold (accumulation)", low=0),
            declare.features("OUTLET", "Outlet", declare.ANY_GEOMETRY),
        )
        self.add(
            declare.number("OUTLET_RADIUS", "Radius of the outlet", low=0),
            declare.number("OVERBURDEN", "Water pressure as a share of overburden", 1.0, 0, 2),
            declare.number("ICE_DENSITY", "Density of ice (kg/m³)", ICE_DENSITY, 1),
            declare.number("WATER_DENSITY", "Density of water (kg/m³)", WATER_DENSITY, 1),
            advanced=True,
        )
        add_sea(self)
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
        area = ensemble.area
        melt = ensemble.companion("MELT")
        outlet = _outlet(run, ensemble)
        water = sum(
            np.nansum(ensemble.covered(window) * (1.0 if melt is None else melt[window]))
            for window in area.windows()
        )
        channel = run.length("CHANNEL_THRESHOLD") or 0.005 * water
        run.info(
            f"A channel has an accumulation of at least {figures(channel)}. The total water input "
            f"is {figures(water)}."
        )
        needed = "OUTPUT_MEAN", "OUTPUT_PONDING", "OUTPUT_CATCHMENT" if outlet is not None else ""
        means = {
            name: area.blank(np.float64) for name in _MEANS if name in needed or run.given(name)
        }
        sea = ensemble.sea() if run.given("SURFACE") else NO_SEA
        run.stage(98 - 8 * area.tiled)
        with (
            window_writer(run, "OUTPUT", area, ensemble.labels("accumulation"), "flow") as write,
            _flows(run, ensemble, melt, outlet, sea) as flows,
        ):
            for band, flow in enumerate(flows):
                for window in area.windows():
                    parts = _parts(flow, window, channel)
                    if sea.exists:
                        covered = ensemble.covered(window)
                        parts = {
                            n: np.where(covered, np.nan_to_num(p), p) for n, p in parts.items()
                        }
                    write(band, parts["OUTPUT_MEAN"], window)
                    for name, mean in means.items():
                        total = mean[window] + parts[name]
                        mean[window] = total / len(ensemble) if band + 1 == len(ensemble) else total
        run.stage(100)
        for name, mean in means.items():
            save_raster(run, name, area, mean, _MEANS[name])
        ponded, cells = _total(area, means["OUTPUT_PONDING"])
        drained = [] if outlet is None else [_total(area, means["OUTPUT_CATCHMENT"])[0]]
        save_numbers(run, _NUMBERS, [ponded / cells, *drained])


def _flows(
    run: Run, ensemble: Ensemble, melt: Any, outlet: Any, sea: Sea
) -> closing[Generator[Flow, None, None]]:
    """Start the worker on routing each bed, and return the stream of their flows."""
    numbers = (run.number(name) for name in ("OVERBURDEN", "ICE_DENSITY", "WATER_DENSITY"))
    routing = Routing(run.choice("ROUTING") == 0, run.switch("FILL"), *numbers)
    surface = ensemble.given_surface()
    folder, at_once = routing_place(run, ensemble.area)
    run.info(
        "Water follows the bare bed." if surface is None else "Water follows the Shreve potential."
    )
    if sea.exists:
        run.info("Water leaves at the grounding line, and none is counted beyond it.")
    return run.stream(
        remote.route_each,
        ensemble.bands(sea=sea, surface=surface),
        len(ensemble),
        ensemble.area.grid,
        routing,
        surface=surface,
        melt=melt,
        outlet=outlet,
        folder=folder,
        at_once=at_once,
    )


def _parts(flow: Flow, window: Window, channel: float) -> dict[str, np.ndarray]:
    """What one realization adds to each of the means, with NaN in its gaps."""
    water = flow.accumulation[window]
    depth = flow.ponding[window]
    gaps = 0 * water
    drained = gaps if flow.drained is None else flow.drained[window]
    return dict(zip(_MEANS, (water, (water >= channel) + gaps, (depth > 0) + gaps, depth, drained)))


def _total(area: Area, raster: Any) -> np.ndarray:
    """The sum of its values, and their number."""
    parts = (raster[window] for window in area.windows())
    return np.sum([(np.nansum(part), np.isfinite(part).sum()) for part in parts], axis=0)


def _outlet(run: Run, ensemble: Ensemble) -> Any:
    """A raster that is true at the outlet, or None. The outlet must touch the ensemble."""
    if not run.given("OUTLET"):
        require(
            not run.given("OUTPUT_CATCHMENT"),
            "The catchment needs an outlet. Choose one, or leave that output off.",
        )
        return None
    area = ensemble.area
    count = 0
    hits = False
    cells = near_features(run, "OUTLET", area, run.optional(run.number, "OUTLET_RADIUS"))
    for window in area.windows():
        count += np.count_nonzero(cells[window])
        hits = hits or bool((cells[window] & ensemble.covered(window)).any())
    require(hits, "The outlet misses the ensemble. Check its place and its CRS.")
    run.info(f"The outlet has {count:,} cells.")
    return cells
