"""A variogram as a file, or in the metadata of a raster."""

from __future__ import annotations

from ...core.files.variogram_file import variogram_to_json, write_variogram
from ...core.records.variogram import Variogram
from ..layers.files import replacing
from ..run import Run


def variogram_tag(variogram: Variogram) -> dict[str, str]:
    return {"variogram": variogram_to_json(variogram, indent=None)}


def save_variogram(run: Run, variogram: Variogram) -> None:
    run.results["OUTPUT"] = path = run.output_file("OUTPUT")
    with replacing(path) as unfinished:
        write_variogram(variogram, unfinished)
