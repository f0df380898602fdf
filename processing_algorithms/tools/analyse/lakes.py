"""The lakes that will appear when the ice is gone, or that lie beneath it."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ....core.common.statistics import interval, standard_deviation
from ....core.common.wording import figures, volume_text
from ....core.records.grid import Grid
from ....core.records.lakes import LAKE_MEASURES, Lakes
from ...checks.guards import free_memory
from ...layers.polygons import polygonize
from ...layers.symbols import draw_lakes
from ...layers.true_scale import cell_areas_by_window
from ...layers.vector_output import write_features
from ...parameters import declare
from ...parameters.area import Area
from ...parameters.ensemble import Ensemble, add_ensemble, read_ensemble
from ...parameters.sea import add_sea
from ...reports.page import Report, write_report
from ...results.numbers import add_numbers, save_numbers
from ...results.rasters import save_raster
from ...run import Run
from ...tool import Tool
from ...worker import remote

_NUMBERS = {
    "VOLUME_MEAN": "Volume of all lakes (m³): mean",
    "VOLUME_STD": "Volume of all lakes (m³): standard deviation",
    "VOLUME_HIGH": "Volume of all lakes (m³): upper limit, which is the 95% quantile",
}
_MAX_LISTED = 30
# Bytes for each cell and realization, if a quarter of the cells are wet.
_POND_BYTES = 3


class LakesTool(Tool):
    id_ = "lakes"
    title = "Lakes"
    group_title = "Analyse"
    keywords = "overdeepening,proglacial,subglacial,future,depression,outburst,ponding"
    by_windows = True
    cell_bytes = 200

    def declare(self) -> None:
        add_ensemble(self)
        self.add(
            declare.raster("SURFACE", "Ice surface, for lakes beneath the ice"),
            declare.features("MASK", "Lakes within these polygons", declare.POLYGONS),
            declare.number("MIN_AREA", "Minimum area (m²)", low=0),
            declare.number("MIN_PROBABILITY", "Minimum probability", 0.2, 0, 1),
        )
        add_sea(self)
        self.add(
            declare.sink("OUTPUT", "Lakes", declare.POLYGONS, optional=False),
            declare.raster_output("OUTPUT_PROBABILITY", "Probability of water", optional=True),
            declare.report_output(),
        )
        add_numbers(self, _NUMBERS)

    def execute(self, run: Run) -> None:
        ensemble = read_ensemble(run)
        whole = ensemble.area
        surface = ensemble.given_surface()
        sea = ensemble.sea()
        mask = ensemble.ice(surface, sea) if whole.mask is None else whole.mask
        needed = whole.grid.size * (self.cell_bytes + _POND_BYTES * len(ensemble))
        step = math.ceil(math.sqrt(needed / free_memory()))
        some = np.s_[::step, ::step]
        area = Area(whole.grid.part(*some), whole.crs)
        first: list[np.ndarray] = []
        if step > 1:
            run.warn(
                f"To fit in memory, lakes are found in one cell of {step} × {step}, which misses "
                "small lakes and narrow outlets. Allow more memory, or clip the ensemble."
            )
        run.stage(85)
        lakes = run.call(
            remote.find_lakes,
            _beds(ensemble, some, first),
            area.grid,
            surface=None if surface is None else surface[some],
            mask=None if mask is None else mask[some],
            least_area=run.optional(run.number, "MIN_AREA"),
            least_probability=run.number("MIN_PROBABILITY"),
            cell_area=cell_areas_by_window(run, area.grid, area.crs)(area.windows()[0]),
            sea=sea,
        )
        shapes = polygonize(lakes.labels, area.grid)
        table = _table(lakes)
        columns = [f"{measure}{end}" for measure in LAKE_MEASURES for end in ("", "_low", "_high")]
        kinds = {"rank": int, "probability": float, **dict.fromkeys(columns, float)}
        rows = ((shapes[k], [k + 1, *row]) for k, row in enumerate(table.tolist()))
        write_features(
            run, "OUTPUT", "MultiPolygon", area.crs, kinds, _multi(rows), dress=draw_lakes
        )
        save_raster(run, "OUTPUT_PROBABILITY", area, lakes.wet, "probability")
        totals = lakes.totals
        save_numbers(
            run, _NUMBERS, [totals.mean(), float(standard_deviation(totals)), interval(totals)[1]]
        )
        run.info(_headline(run, lakes))
        write_report(run, _describe, lakes, table, area.grid, first[0], area.crs.metres_per_unit)


def _beds(ensemble: Ensemble, some: Any, first: list[np.ndarray]) -> Iterator[np.ndarray]:
    """The `first` is kept for the report."""
    for number, bed in enumerate(ensemble.bands()):
        first[:] = first or [bed[some]]
        yield bed[some]
        ensemble.run.progress((number + 1) / len(ensemble))


def _multi(rows: Any) -> Iterator[Any]:
    for shape, values in rows:
        shape.convertToMultiType()
        yield shape, values


def _table(lakes: Lakes) -> np.ndarray:
    """(lakes, 13): the probability, and each measure's mean and interval where there is a lake."""
    rows = []
    for probability, measures in zip(lakes.probability, lakes.measures):
        present = measures[:, np.isfinite(measures[0])].T
        rows.append(
            [probability, *np.transpose([present.mean(axis=0), *interval(present)]).ravel()]
        )
    return np.reshape(rows, (-1, 1 + 3 * len(LAKE_MEASURES)))


def _headline(run: Run, lakes: Lakes) -> str:
    where = "beneath the ice" if run.given("SURFACE") else "once the ice is gone"
    return (
        f"Lakes hold up to {volume_text(interval(lakes.totals)[1])} {where}. The lakes of the "
        f"mean bed hold {volume_text(lakes.of_mean_bed)}."
    )


def _describe(
    report: Report, lakes: Lakes, table: np.ndarray, grid: Grid, bed: np.ndarray, unit: float
) -> None:
    """Report the lakes' total, their map, and a table of the largest."""
    run = report.run
    report.answer(
        f"{_headline(run, lakes)} The table lists {len(table):,} lakes. "
        f"{np.count_nonzero(table[:, 0] >= 0.5):,} lakes have a probability of at least 0.5."
    )
    report.text(
        "A lake's probability is the share of the realizations that have a depression within its "
        "outline which is deeper than the bed's standard deviation. Its measures and their 90% "
        "intervals come from those realizations."
    )
    report.text(
        "Simulated beds do not contain the channels that water has cut. In narrow, steep valleys "
        "they show far more lakes than there are, so take a probability and the total as upper "
        "limits.",
        alert=True,
    )
    report.figure(
        run.call(remote.lakes_figure, grid, bed, lakes, unit), "Ranked by their expected volume."
    )

    def cells(row: np.ndarray) -> Iterator[str]:
        for mean, low, high in row[1:].reshape(-1, 3) / np.array([[1e6], [1e6], [1], [1]]):
            yield f"{figures(mean)} ({figures(low)} to {figures(high)})"

    report.table(
        (
            "Rank",
            "Probability",
            "Area (km²)",
            "Volume (million m³)",
            "Greatest depth (m)",
            "Spill height (m)",
        ),
        ([rank, f"{row[0]:.2f}", *cells(row)] for rank, row in enumerate(table[:_MAX_LISTED], 1)),
    )
    ground = "Shreve's (1972) hydraulic potential" if run.given("SURFACE") else "the bare bed"
    report.method(
        f"Depressions were found in {ground}, with a minimum area of "
        f"{figures(lakes.least_area / 1e6)} km²."
    )
