"""Cell-by-cell statistics of an ensemble."""

from __future__ import annotations

import numpy as np

from ...core.analysis.statistics import quantiles, spread
from ...core.feedback import require
from ..parameters import declare
from ..parameters.ensemble import add_ensemble, read_ensemble
from ..parameters.outputs import add_numbers, save_bands, save_numbers, save_raster
from ..run import Run
from ..tool import Tool

_NUMBERS = {"MEAN": "Mean of all cells", "MEAN_STD": "Mean standard deviation"}


class EnsembleStatistics(Tool):
    id_ = "ensemblestatistics"
    title = "Ensemble statistics"
    group_title = "Analyse"
    answer = "OUTPUT_MEAN"
    keywords = "mean,standard deviation,quantile,percentile,probability,difference"

    def declare(self) -> None:
        add_ensemble(self)
        self.add(
            declare.text("QUANTILES", "Quantiles", "0.05, 0.5, 0.95"),
            declare.number("THRESHOLD", "Threshold", 0.0),
            declare.raster("THRESHOLD_RASTER", "Threshold as a raster"),
            declare.raster("REFERENCE", "Reference"),
            declare.raster_output("OUTPUT_MEAN", "Mean", optional=True),
            declare.raster_output("OUTPUT_STD", "Standard deviation", optional=True),
            declare.extra_raster("OUTPUT_QUANTILES", "Quantiles"),
            declare.extra_raster("OUTPUT_PROBABILITY", "Probability below the threshold"),
            declare.extra_raster("OUTPUT_DIFFERENCE", "Mean minus the reference"),
        )
        add_numbers(self, _NUMBERS)

    def execute(self, run: Run) -> None:
        ensemble, levels = read_ensemble(run), run.numbers("QUANTILES")
        area, reference = ensemble.area, ensemble.companion("REFERENCE")
        require(
            all(0 <= level <= 1 for level in levels),
            "Quantiles lie from 0 to 1. Write 0.05 for 5%.",
        )
        require(
            reference is not None or not run.given("OUTPUT_DIFFERENCE"),
            "The difference needs a reference. Choose one, or leave that output off.",
        )
        limit = ensemble.companion("THRESHOLD_RASTER")
        limit = np.broadcast_to(
            run.read("Double", "THRESHOLD") if limit is None else limit, area.grid.shape
        )
        levels = levels if run.given("OUTPUT_QUANTILES") else []
        found = np.empty((3 + len(levels), *area.grid.shape), np.float32)
        run.stage(90)
        for window, members in ensemble.tiles():
            mean = members.mean(axis=0)
            below = (members < limit[window]).mean(axis=0)
            below[~np.isfinite(mean + limit[window])] = np.nan
            found[(slice(3), *window)] = mean, spread(members), below
            if levels:
                found[(slice(3, None), *window)] = quantiles(np.sort(members, axis=0), levels)
        require(
            np.isfinite(found[0]).any(), "No cell has a value in every band. Check the ensemble."
        )
        save_raster(run, "OUTPUT_MEAN", area, found[0], "terrain")
        save_raster(run, "OUTPUT_STD", area, found[1], "spread")
        save_raster(run, "OUTPUT_PROBABILITY", area, found[2], "probability")
        if levels:
            save_bands(
                run,
                "OUTPUT_QUANTILES",
                area,
                found[3:],
                [f"quantile {q:g}" for q in levels],
                "terrain",
            )
        if reference is not None:
            save_raster(run, "OUTPUT_DIFFERENCE", area, found[0] - reference, "residual")
        save_numbers(run, _NUMBERS, np.nanmean(found[:2], axis=(1, 2), dtype=float))
