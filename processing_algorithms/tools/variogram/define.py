"""Writes a variogram file from typed numbers."""

from __future__ import annotations

from ....core.common.feedback import require
from ....core.records.variogram import MODELS, SMOOTHNESS_LIMITS, Structure, Variogram
from ...parameters import declare
from ...parameters.gaussian import MODEL_LABELS
from ...results.variogram import save_variogram
from ...run import Run
from ...tool import Tool


class DefineVariogram(Tool):
    id_ = "definevariogram"
    title = "Define variogram"
    group_title = "Variogram"
    keywords = "semivariogram,covariance,manual,range,sill,nugget"

    def declare(self) -> None:
        self.add(
            declare.choice("MODEL", "Model", MODEL_LABELS),
            declare.number("SILL", "Sill, without the nugget", 1.0, low=0),
            declare.required(declare.number("RANGE", "Practical range", low=0)),
            declare.number("NUGGET", "Nugget", 0.0, low=0),
            declare.number("MINOR_RANGE", "Minor range", low=0),
            declare.number("AZIMUTH", "Azimuth of the range", 0.0),
            declare.number("SMOOTHNESS", "Matérn smoothness", 1.5, *SMOOTHNESS_LIMITS),
        )
        self.add(
            declare.choice("MODEL_2", "Second structure: model", MODEL_LABELS),
            declare.number("SILL_2", "Second structure: sill", low=0),
            declare.number("RANGE_2", "Second structure: range", low=0),
            declare.number("MINOR_RANGE_2", "Second structure: minor range", low=0),
            declare.number("AZIMUTH_2", "Second structure: azimuth", 0.0),
            declare.number("SMOOTHNESS_2", "Second structure: smoothness", 1.5, *SMOOTHNESS_LIMITS),
            advanced=True,
        )
        self.add(declare.variogram_output())

    def execute(self, run: Run) -> None:
        nested = run.length("SILL_2") is not None
        require(
            nested == (run.length("RANGE_2") is not None),
            "The second structure needs both a sill and a range. Give both, or neither.",
        )
        structures = [_structure(run, suffix) for suffix in (("", "_2") if nested else ("",))]
        variogram = Variogram(tuple(structures), run.number("NUGGET"))
        run.info(f"Variogram: {variogram}.")
        save_variogram(run, variogram)


def _structure(run: Run, suffix: str) -> Structure:
    """The structure of the parameters whose names end in this `suffix`."""
    return Structure(
        MODELS[run.choice(f"MODEL{suffix}")],
        run.number(f"SILL{suffix}"),
        run.number(f"RANGE{suffix}"),
        run.length(f"MINOR_RANGE{suffix}"),
        run.number(f"AZIMUTH{suffix}"),
        run.number(f"SMOOTHNESS{suffix}"),
    )
