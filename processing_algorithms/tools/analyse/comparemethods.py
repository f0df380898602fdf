"""Compares methods on hidden parts of a DEM."""

from __future__ import annotations

from dataclasses import astuple

from qgis.core import QgsGeometry, QgsProcessingOutputString

from ....core.records.sampling import Sampling
from ....core.records.scores import Comparison
from ...layers.vector_output import write_features
from ...parameters import declare, gaussian
from ...parameters.area import add_area, area_of, on_area, required
from ...reports.page import Report, write_report
from ...reports.scores import SCORES, explain_scores, warn_if_too_few
from ...results.numbers import add_numbers, save_numbers
from ...run import Run
from ...tool import Tool
from ...translation import tr
from ...worker import remote


class CompareMethods(Tool):
    id_ = "comparemethods"
    title = "Compare methods"
    group_title = "Analyse"
    main = "INPUT_RASTER ZONE_COUNT ZONE_SIZE LINES NOISE REALIZATIONS MASK"
    keywords = "benchmark,experiment,crps,ranking,kriging,sgs,mps"

    def declare(self) -> None:
        self.add(
            declare.raster("INPUT_RASTER", "DEM of exposed terrain", optional=False),
            declare.integer("ZONE_COUNT", "Zones", 20, 1, 1000),
            declare.integer("ZONE_SIZE", "Side of a zone in cells", 64, 8, 2000),
            declare.integer("LINES", "Lines in a zone", 2, 0, 100),
            declare.number("NOISE", "Noise on the lines", 1.0, low=0),
            declare.text("KRIGING_NEIGHBOURS", "Kriging: neighbours", "48"),
            declare.text("SGS_NEIGHBOURS", "SGS: neighbours", "48"),
            declare.text("SAMPLING_NEIGHBOURS", "Direct sampling: neighbours", "24"),
            declare.text("SAMPLING_THRESHOLDS", "Direct sampling: thresholds", "0"),
        )
        gaussian.add_realizations(self, 40)
        add_area(self)
        self.add(declare.sink("OUTPUT", "Ranking", declare.TABLE), declare.report_output())
        self.addOutput(QgsProcessingOutputString("BEST", tr("Best method")))
        add_numbers(self, SCORES)

    def execute(self, run: Run) -> None:
        run.stage(2)
        raster = required(run, "INPUT_RASTER")
        area = area_of(run, raster)
        counts = {
            name: [int(n) for n in run.numbers(f"{name.upper()}_NEIGHBOURS")]
            for name in ("kriging", "sgs", "sampling")
        }
        thresholds = run.numbers("SAMPLING_THRESHOLDS") or [0.0]
        sampling = [Sampling(n, threshold) for n in counts["sampling"] for threshold in thresholds]
        seed = gaussian.read_seed(run)
        dem = area.clip(on_area(run, raster, area))
        warn_if_too_few(run, run.integer("REALIZATIONS"))
        run.stage(98)
        comparison = run.call(
            remote.compare_methods,
            dem,
            area.grid,
            kriging=counts["kriging"],
            sgs=counts["sgs"],
            sampling=sampling,
            zones=run.integer("ZONE_COUNT"),
            side=run.integer("ZONE_SIZE"),
            lines=run.integer("LINES"),
            noise=run.number("NOISE"),
            realizations=run.integer("REALIZATIONS"),
            seed=seed,
        )
        rows = [
            [rank, name, *astuple(scores)]
            for rank, (name, scores) in enumerate(comparison.scores.items(), 1)
        ]
        columns = {"rank": int, "method": str, **{name.lower(): float for name in SCORES}}
        write_features(
            run, "OUTPUT", "None", area.crs, columns, ((QgsGeometry(), row) for row in rows)
        )
        run.results["BEST"] = rows[0][1]
        run.info(f"Best by the fair CRPS of volume: {rows[0][1]}.")
        save_numbers(run, SCORES, astuple(next(iter(comparison.scores.values()))))
        write_report(run, _describe, comparison, rows, area.grid.cell_size)


def _describe(
    report: Report, comparison: Comparison, rows: list[list[object]], cell_size: float
) -> None:
    """Report the methods' ranking, and their results in the first zone."""
    report.answer(f"The best method on this terrain is {rows[0][1]}.")
    report.text(
        f"Means over {len(comparison.corners)} hidden zones, ranked by the fair CRPS of volume."
    )
    explain_scores(report)
    report.table(("Rank", "Method", *SCORES.values()), rows)
    report.figure(
        report.run.call(remote.relief_figure, comparison.example, cell_size),
        "The first zone, what the methods saw of it, and one result of each.",
    )
