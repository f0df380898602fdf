"""Writes an ensemble in the forms that models read."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from qgis.core import QgsProcessingParameterFileDestination, QgsProcessingParameterFolderDestination

from .... import __version__
from ....core.common.feedback import require
from ....core.records.grid import Window
from ....core.records.sea import Sea
from ...checks.guards import paths_of
from ...layers.files import replacing
from ...layers.netcdf import Variable, write_netcdf
from ...layers.raster_output import raster_writer
from ...parameters import declare
from ...parameters.ensemble import Ensemble, add_ensemble, read_ensemble
from ...parameters.sea import add_sea
from ...parameters.thinned import thinned
from ...results.flow_model import FlowModelStart
from ...run import Run
from ...tool import Tool
from ...translation import tr
from ...worker import remote

_FORMATS = {"GeoTIFF": ".tif", "NetCDF": ".nc"}


class ExportEnsemble(Tool):
    id_ = "exportensemble"
    title = "Export ensemble"
    group_title = "Analyse"
    keywords = "netcdf,cf,xarray,ice sheet model,split,realization,save"
    by_windows = True
    scratch_bytes = 20

    def declare(self) -> None:
        add_ensemble(self)
        self.add(
            declare.raster("SURFACE", "Ice surface, for files that a flow model starts from"),
            declare.integer("COUNT", "Realizations to pick (empty: all)", low=1),
            declare.text("VARIABLE_NAME", "Name of the variable", "bed"),
            declare.text("UNITS", "Units", "m"),
            declare.text("STANDARD_NAME", "CF standard name", "bedrock_altitude"),
            declare.choice("FORMAT", "Format of the single files", list(_FORMATS)),
            QgsProcessingParameterFileDestination(
                "OUTPUT", tr("NetCDF file"), tr("NetCDF files (*.nc)"), optional=True
            ),
            QgsProcessingParameterFolderDestination(
                "OUTPUT_FOLDER", tr("Folder for one file per realization"), None, True, False
            ),
        )
        add_sea(self)

    def execute(self, run: Run) -> None:
        path, folder = (run.output_file(name) for name in ("OUTPUT", "OUTPUT_FOLDER"))
        require(path or folder, "There is nothing to write. Name a NetCDF file, a folder, or both.")
        ensemble = read_ensemble(run)
        surface = ensemble.surface()
        sea = ensemble.sea()
        numbers = _picked(run, ensemble, surface, sea)
        variables = (
            partial(_beds, ensemble)
            if surface is None
            else FlowModelStart(ensemble, surface, sea).variables
        )
        if path:
            run.stage(50 if folder else 100)
            stack = "realization", [number + 1 for number in numbers]
            with replacing(path) as unfinished:
                place = unfinished, ensemble.area.grid, ensemble.area.crs
                write_netcdf(*place, variables(numbers), stack, _attributes(ensemble))
            run.results["OUTPUT"] = path
        if folder:
            run.stage(100)
            _write_singly(run, ensemble, numbers, variables, Path(folder))
            run.results["OUTPUT_FOLDER"] = folder


def _picked(run: Run, ensemble: Ensemble, surface: Any, sea: Sea) -> list[int]:
    """The realizations to write, counted from 0."""
    count = run.optional(run.integer, "COUNT") or len(ensemble)
    if count >= len(ensemble):
        return list(range(len(ensemble)))
    run.stage(20)
    few = thinned(ensemble, surface, sea)
    numbers = run.call(remote.pick_realizations, few.beds, count, few.volumes).tolist()
    run.info(
        "From the least ice to the most, the realizations are "
        f"{', '.join(str(n + 1) for n in numbers)}. They span the ensemble, and are not equally "
        "likely."
    )
    return sorted(numbers)


def _beds(ensemble: Ensemble, numbers: list[int]) -> list[Variable]:
    def read(band: int, window: Window) -> np.ndarray:
        ensemble.run.progress(numbers[band] / len(ensemble))
        return ensemble.band_in(numbers[band], window)

    tags = {name.lower(): ensemble.run.text(name) for name in ("UNITS", "STANDARD_NAME")}
    return [Variable(ensemble.run.text("VARIABLE_NAME"), read, tags)]


def _write_singly(
    run: Run,
    ensemble: Ensemble,
    numbers: list[int],
    variables: Callable[[list[int]], list[Variable]],
    folder: Path,
) -> None:
    """Files for a flow model are NetCDF, unless a format is chosen."""
    for_a_model = run.given("SURFACE") and not run.given("FORMAT")
    suffix = ".nc" if for_a_model else list(_FORMATS.values())[run.choice("FORMAT")]
    name = _beds(ensemble, numbers)[0].name
    grid, crs, digits = ensemble.area.grid, ensemble.area.crs, max(3, len(str(len(ensemble))))
    paths = [folder / f"{name}_{number + 1:0{digits}}{suffix}" for number in numbers]
    taken = [*paths_of(run, "ENSEMBLE"), *paths_of(run, "SURFACE"), *paths_of(run, "OUTPUT")]
    require(
        not any(path.exists() and path.samefile(other) for path in paths for other in taken),
        f"A file in {folder} would overwrite the ensemble. Choose another folder or name.",
    )
    for number, path in zip(numbers, paths):
        maps = variables([number])
        if suffix == ".nc":
            attributes = {**_attributes(ensemble), "realization": str(number + 1)}
            with replacing(path) as unfinished:
                write_netcdf(unfinished, grid, crs, maps, None, attributes)
            continue
        tags = {**_records(ensemble), "realization": number + 1}
        labels = (
            [each.name for each in maps] if run.given("SURFACE") else [f"realization {number + 1}"]
        )
        with raster_writer(path, grid, crs, labels, tags) as write:
            for window in ensemble.area.windows():
                for band, variable in enumerate(maps):
                    write(band, variable.read(0, window), window)
    run.info(f"Wrote {paths[0].name} to {paths[-1].name}.")
    others = set(folder.glob(f"{name}_[0-9]*{suffix}")) - set(paths)
    if others:
        run.warn(f"{len(others)} files of the same naming in {folder} are not from this ensemble.")


def _records(ensemble: Ensemble) -> dict[str, str]:
    """The tool, seed and variogram that made the ensemble, where it records them."""
    tags = ensemble.raster.dataset.GetMetadata()
    return {key[7:].lower(): text for key, text in tags.items() if key.startswith("BEDSIM_")}


def _attributes(ensemble: Ensemble) -> dict[str, str]:
    records = {f"bedsim_{key}": text for key, text in _records(ensemble).items()}
    return {"title": ensemble.raster.name, "source": f"BedSim {__version__}", **records}
