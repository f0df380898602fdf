"""The parameters and outputs that the multiple-point simulations share."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from ...core.multipoint.settings import DEFAULT_SAMPLING, Realization, Sampling
from ..run import Run
from ..tool import Tool
from . import declare, gaussian
from .area import Area
from .outputs import band_writer, save_ensemble


def add_sampling(tool: Tool) -> None:
    gaussian.add_bounds(tool)
    gaussian.add_realizations(tool)
    gaussian.add_neighbours(tool, DEFAULT_SAMPLING.neighbours)
    tool.add(
        declare.number(
            "THRESHOLD", "Distance that is good enough", DEFAULT_SAMPLING.threshold, 0, 1
        ),
        declare.number("SCAN_FRACTION", "Share of the image to scan", None, 0, 1),
        declare.choice("DISTANCE", "Distance", ("Automatic", "Absolute", "Relative")),
        declare.switch("GRADIENT", "Simulate the gradient too", DEFAULT_SAMPLING.gradient),
        declare.integer(
            "PASSES", "Passes over cells that missed the threshold", DEFAULT_SAMPLING.passes, 0, 20
        ),
        advanced=True,
    )


def read_sampling(run: Run, area: Area, **more: Any) -> dict[str, Any]:
    """The options that both simulations take. `more` are further fields of `Sampling`."""
    sampling = Sampling(
        run.read("Int", "NEIGHBOURS"),
        run.read("Double", "THRESHOLD"),
        run.length("SCAN_FRACTION"),
        relative=(None, False, True)[run.read("Enum", "DISTANCE")],
        gradient=run.read("Boolean", "GRADIENT"),
        passes=run.read("Int", "PASSES"),
        **more,
    )
    return {
        "sampling": sampling,
        "realizations": run.read("Int", "REALIZATIONS"),
        "seed": gaussian.read_seed(run),
        "mask": area.mask,
        **gaussian.read_bounds(run, area),
    }


def save_realizations(
    run: Run,
    area: Area,
    realizations: Iterable[Realization],
    options: Mapping[str, Any],
    columns: int | None = None,
) -> None:
    """Write `OUTPUT`, and any `OUTPUT_SOURCE` for a training image with that many columns."""
    labels = [f"source {number + 1}" for number in range(options["realizations"])]
    with band_writer(
        run, "OUTPUT_SOURCE", area, labels, "spread", {"image_columns": columns}
    ) as write:

        def values() -> Iterator[np.ndarray]:
            for realization in realizations:
                write(realization.source)
                yield realization.values

        save_ensemble(run, area, values(), options)
