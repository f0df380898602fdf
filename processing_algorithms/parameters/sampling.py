"""The parameters and outputs that the multiple-point simulations share."""

from __future__ import annotations

from ...core.records.sampling import DEFAULT_SAMPLING, Sampling
from ..run import Run
from ..tool import Tool
from . import declare, gaussian
from .area import Area
from .options import SamplingOptions


def add_sampling(tool: Tool) -> None:
    """Declare the settings of direct sampling."""
    gaussian.add_bounds(tool)
    gaussian.add_realizations(tool)
    gaussian.add_neighbours(tool, DEFAULT_SAMPLING.neighbours)
    tool.add(
        declare.number("THRESHOLD", "Distance threshold", DEFAULT_SAMPLING.threshold, 0, 1),
        declare.number("SCAN_FRACTION", "Scan fraction", None, 0, 1),
        declare.choice("DISTANCE", "Distance", ("Automatic", "Absolute", "Relative")),
        declare.switch("GRADIENT", "Simulate the gradient too", DEFAULT_SAMPLING.gradient),
        declare.integer("PASSES", "Post-processing passes", DEFAULT_SAMPLING.passes, 0, 20),
        advanced=True,
    )


def read_sampling(
    run: Run, area: Area, categorical: bool | None = None, levels: int = 0
) -> SamplingOptions:
    """The options that both simulations take."""
    sampling = Sampling(
        run.integer("NEIGHBOURS"),
        run.number("THRESHOLD"),
        run.length("SCAN_FRACTION"),
        relative=(None, False, True)[run.choice("DISTANCE")],
        gradient=run.switch("GRADIENT"),
        passes=run.integer("PASSES"),
        categorical=categorical,
        pyramid_levels=levels,
    )
    return {
        "sampling": sampling,
        "realizations": run.integer("REALIZATIONS"),
        "seed": gaussian.read_seed(run),
        "mask": area.mask,
        **gaussian.read_bounds(run, area),
    }
