"""The parameters of co-kriging and co-simulation."""

from __future__ import annotations

import numpy as np

from ...core.records.comodel import MARKOV_MODELS, CoModel
from ...core.records.samples import Samples
from ..run import Run
from ..tool import Tool
from ..worker import remote
from . import declare
from .area import Area
from .fitting import add_fit, read_fit
from .gaussian import read_given_variogram, read_transform
from .options import FitOptions


def add_secondary(tool: Tool) -> None:
    """Declare the secondary raster and its joint model with the measurements."""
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
        declare.choice("SECONDARY_FROM_DATA", label, ("Find out", "Yes", "No")),
        advanced=advanced,
    )


def read_origin(run: Run) -> bool | None:
    return (None, True, False)[run.choice("SECONDARY_FROM_DATA")]


def read_comodel(
    run: Run, samples: Samples, area: Area, secondary: np.ndarray, fit: FitOptions | None = None
) -> CoModel:
    """`fit` overrules the run's own."""
    return run.call(
        remote.fit_comodel,
        samples,
        area.grid,
        secondary,
        read_given_variogram(run),
        markov=MARKOV_MODELS[run.choice("MARKOV")],
        correlation=run.optional(run.number, "CORRELATION"),
        secondary_variogram=read_given_variogram(run, "SECONDARY_VARIOGRAM"),
        residual_variogram=read_given_variogram(run, "RESIDUAL_VARIOGRAM"),
        from_data=read_origin(run),
        **read_transform(run),
        **(fit or read_fit(run)),
    )
