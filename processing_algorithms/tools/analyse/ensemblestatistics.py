"""Cell-by-cell statistics of an ensemble."""

from __future__ import annotations

import numpy as np

from ....core.common.feedback import require
from ...parameters import declare
from ...parameters.ensemble import add_ensemble, read_ensemble
from ...results.numbers import add_numbers, save_numbers
from ...results.rasters import save_bands, save_raster
from ...run import Run
from ...tool import Tool
from ...worker import remote

_NUMBERS = {"MEAN": "Mean of all cells", "MEAN_STD": "Mean standard deviation"}
_RAMPS = {
    "OUTPUT_MEAN": "terrain",
    "OUTPUT_STD": "magnitude",
    "OUTPUT_PROBABILITY": "probability",
    "OUTPUT_DIFFERENCE": "residual",
}


class EnsembleStatistics(Tool):
    id_ = "ensemblestatistics"
    title = "Ensemble statistics"
    group_title = "Analyse"
    answer = "OUTPUT_MEAN"
    by_windows = True
    scratch_bytes = 48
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
        ensemble = read_ensemble(run)
        levels = run.numbers("QUANTILES")
        area = ensemble.area
        reference = ensemble.companion("REFERENCE")
        require(
            all(0 <= level <= 1 for level in levels),
            "Quantiles lie from 0 to 1. Write 0.05 for 5%.",
        )
        require(
            reference is not None or not run.given("OUTPUT_DIFFERENCE"),
            "The difference needs a reference. Choose one, or leave that output off.",
        )
        limits = ensemble.companion("THRESHOLD_RASTER")
        levels = levels if run.given("OUTPUT_QUANTILES") else []
        wanted = [name for name in _RAMPS if name in list(_RAMPS)[:2] or run.given(name)]
        statistics = {name: area.blank(np.float32) for name in wanted}
        ranked = [area.blank(np.float32) for _ in levels]
        sums = np.zeros(3)
        run.stage(80)
        windows = ensemble.windows()
        threshold = run.number("THRESHOLD")
        pieces = (
            (ensemble.members(w), threshold if limits is None else limits[w]) for w in windows
        )
        with run.stream(remote.summarise_each, pieces, len(windows), levels) as summaries:
            for (mean, std, below, *quantiles), window in zip(summaries, windows):
                of_window = {"OUTPUT_MEAN": mean, "OUTPUT_STD": std, "OUTPUT_PROBABILITY": below}
                if reference is not None:
                    of_window["OUTPUT_DIFFERENCE"] = mean - reference[window]
                for name, raster in statistics.items():
                    raster[window] = of_window[name]
                for raster, values in zip(ranked, quantiles):
                    raster[window] = values
                sums += np.isfinite(mean).sum(), *(np.nansum(r, dtype=float) for r in (mean, std))
        require(sums[0], "No cell has a value in every band. Check the ensemble.")
        run.stage(100)
        for name, raster in statistics.items():
            save_raster(run, name, area, raster, _RAMPS[name])
        if levels:
            labels = [f"quantile {level:g}" for level in levels]
            save_bands(run, "OUTPUT_QUANTILES", area, ranked, labels, "terrain")
        save_numbers(run, _NUMBERS, sums[1:] / sums[0])
