"""The parameters of co-kriging and co-simulation."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...core.samples import Samples
from ...core.secondary.model import MARKOV_MODELS, CoModel
from ..run import Run
from ..tool import Tool
from . import declare
from .area import Area, required_raster
from .fitting import add_fit, read_fit
from .gaussian import read_given_variogram, read_transform


def add_secondary(tool: Tool) -> None:
    tool.add(
        declare.raster("SECONDARY", "Secondary raster", optional=False),
        declare.choice("MARKOV", "Markov model", MARKOV_MODELS),
    )
    add_origin(tool)
    tool.add(
        # Unlimited, so that a wrong value meets the core's message and not QGIS's bare refusal.
        declare.number("CORRELATION", "Correlation (empty: estimate it)"),
        declare.variogram_file("SECONDARY_VARIOGRAM", "Variogram of the secondary"),
        declare.variogram_file("RESIDUAL_VARIOGRAM", "Variogram of the residual"),
        advanced=True,
    )
    add_fit(tool)


def add_origin(tool: Tool, advanced: bool = False) -> None:
    label = "The secondary was made from these measurements"
    tool.add(
        declare.choice("SECONDARY_FROM_DATA", label, ("Find out", "Yes", "No")), advanced=advanced
    )


def read_origin(run: Run) -> bool | None:
    return (None, True, False)[run.read("Enum", "SECONDARY_FROM_DATA")]


def read_comodel(
    run: Run, samples: Samples, area: Area, **options: Any
) -> tuple[CoModel, np.ndarray]:
    """The joint model, and the secondary raster on the grid."""
    secondary = required_raster(run, "SECONDARY", area)
    model = run.call(
        "fit_comodel",
        samples,
        area.grid,
        secondary,
        read_given_variogram(run),
        markov=MARKOV_MODELS[run.read("Enum", "MARKOV")],
        correlation=run.optional("Double", "CORRELATION"),
        secondary_variogram=read_given_variogram(run, "SECONDARY_VARIOGRAM"),
        residual_variogram=read_given_variogram(run, "RESIDUAL_VARIOGRAM"),
        from_data=read_origin(run),
        **{**read_transform(run), **read_fit(run), **options},
    )
    return model, secondary
