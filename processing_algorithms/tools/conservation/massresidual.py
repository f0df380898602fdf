"""Maps how far a bed is from conserving mass."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ....core.common.feedback import require
from ....core.records.flow import rms
from ...checks.roles import check_beds
from ...parameters import declare
from ...parameters.area import add_area, area_of, required
from ...parameters.flow import add_flow, read_flow, read_region
from ...parameters.ice import add_ice, read_ice
from ...parameters.sea import add_sea, read_sea
from ...reports.conservation import describe_residuals
from ...reports.page import Report, write_report
from ...results.ensemble import keeping
from ...results.numbers import add_numbers, save_numbers
from ...results.rasters import save_bands
from ...run import Run
from ...tool import Tool
from ...worker import remote

_NUMBERS = {
    "RMS_RESIDUAL": "RMS residual (m/a)",
    "MEAN_RESIDUAL": "Mean residual (m/a)",
    "SIGMA_RESIDUAL": "Standard deviation of the residual (m/a)",
    "ROBUST_SIGMA": "Standard deviation of the residual without outliers (m/a)",
}


class MassResidual(Tool):
    id_ = "massresidual"
    title = "Mass conservation residual"
    group_title = "Mass conservation"
    main = "BED SURFACE VX VY VELOCITY_UNIT SMB SMB_UNIT DHDT REGION OUTLINES"
    keywords = "flux divergence,continuity,sigma,bedmachine"
    cell_bytes = 400

    def declare(self) -> None:
        self.add(declare.raster("BED", "Bed or ensemble", optional=False))
        add_flow(self)
        add_ice(self)
        add_sea(self)
        add_area(self, mask=False)
        self.add(declare.raster_output("OUTPUT", "Residual"), declare.report_output())
        add_numbers(self, _NUMBERS)

    def execute(self, run: Run) -> None:
        run.stage(10)
        beds = required(run, "BED", bands=True)
        area = area_of(run, beds)
        flow = read_flow(run, area)
        region = read_region(run, area)
        ice = read_ice(run, area)
        if ice is not None:
            flow = flow.within(ice)
            region = ice if region is None else ice & region
        first = next(beds.bands_on_grid(run, area.grid, area.crs))
        check_beds(run, beds, first, flow.surface, flow.cell_metres)
        inside = run.call(
            remote.checked_region,
            flow,
            np.ones(area.grid.shape) if region is None else region,
        )
        sea = read_sea(run, area, beds, required(run, "SURFACE"))
        rows: list[list[float]] = []

        def residuals() -> Iterator[np.ndarray]:
            for bed in beds.bands_on_grid(run, area.grid, area.crs):
                residual = flow.residual(
                    np.maximum(bed, sea.base(flow.surface)) if sea.exists else bed
                )
                rows.append(_summary(residual[inside & np.isfinite(residual)]))
                yield residual

        run.stage(90)
        shown: list[np.ndarray] = []
        labels = [f"residual {number + 1}" for number in range(beds.band_count)]
        save_bands(run, "OUTPUT", area, keeping(residuals(), shown, 3), labels, "residual")
        save_numbers(run, _NUMBERS, np.mean(rows, axis=0))
        write_report(run, _describe, rows, [np.where(inside, raster, np.nan) for raster in shown])


def _summary(residual: np.ndarray) -> list[float]:
    require(len(residual), "No cell of the region has a residual. Check that all rasters cover it.")
    # For a normal distribution, this multiple of the median absolute deviation is σ.
    robust = 1.4826 * np.median(np.abs(residual - np.median(residual)))
    return [rms(residual), float(residual.mean()), float(residual.std()), float(robust)]


def _describe(report: Report, rows: list[list[float]], shown: list[np.ndarray]) -> None:
    report.answer(f"The RMS residual is {np.mean(rows, axis=0)[0]:.3g} m of ice a year.")
    report.text(
        "The figures are for the region. For a bed that you trust, σ is the tolerance to give the "
        "tools that make mass-conserving beds."
    )
    describe_residuals(report, {f"band {k}": raster for k, raster in enumerate(shown, 1)})
    report.table(("Band", *_NUMBERS.values()), ([k, *row] for k, row in enumerate(rows, 1)))
