"""Writes an ensemble in the forms that models read."""

from __future__ import annotations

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

_FORMATS = "GeoTIFF", "NetCDF", "Automatic: NetCDF if there is a surface"
# Cells whose sides differ by less than this share count as square.
_SQUARE = 1e-3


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
            declare.raster("SURFACE", "Ice surface, for flow model input"),
            declare.integer("COUNT", "Realizations to pick (empty: all)", low=1),
            declare.text("VARIABLE_NAME", "Name of the variable", "bed"),
            declare.text("UNITS", "Units", "m"),
            declare.text("STANDARD_NAME", "CF standard name", "bedrock_altitude"),
            declare.choice("FORMAT", "Format of the single files", _FORMATS, 2),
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
        start = None if surface is None else FlowModelStart(ensemble, surface, sea)
        if start is not None:
            _warn_of_oblong_cells(run, ensemble)
        if path:
            run.stage(50 if folder else 100)
            stack = "realization", [number + 1 for number in numbers]
            with replacing(path) as unfinished:
                place = unfinished, ensemble.area.grid, ensemble.area.crs
                maps = _variables(ensemble, start, numbers)
                write_netcdf(*place, maps, stack, _attributes(ensemble, start))
            run.results["OUTPUT"] = path
        if folder:
            run.stage(100)
            for suffix in _suffixes(run, start is not None):
                _write_singly(ensemble, start, numbers, Path(folder), suffix)
            run.results["OUTPUT_FOLDER"] = folder
        elif start is not None:
            run.info(f"PISM starts from one realization's file: {start.pism_command('FILE')}")


def _warn_of_oblong_cells(run: Run, ensemble: Ensemble) -> None:
    grid = ensemble.area.grid
    if abs(grid.cell_width / grid.cell_height - 1) > _SQUARE:
        run.warn(
            f"The cells are {grid.cell_width:g} × {grid.cell_height:g}, and not square. Models "
            "such as IGM and OGGM assume square cells, and would get a wrong volume. Make the "
            "beds again with a cell size."
        )


def _suffixes(run: Run, has_surface: bool) -> list[str]:
    """A script that names no format and no surface has always got GeoTIFFs, and still gets them."""
    if run.choice("FORMAT") < 2:
        return [(".tif", ".nc")[run.choice("FORMAT")]]
    if not has_surface:
        return [".tif"]
    return [".nc"] if run.given("SURFACE") or run.given("FORMAT") else [".tif", ".nc"]


def _variables(
    ensemble: Ensemble, start: FlowModelStart | None, numbers: list[int]
) -> list[Variable]:
    """Without `SURFACE` there is always the bed under its own name, and first."""
    for_a_model = [] if start is None else start.variables(numbers)
    if ensemble.run.given("SURFACE"):
        return for_a_model
    (bed,) = _beds(ensemble, numbers)
    if for_a_model and len(numbers) == 1:
        # PISM refuses a file in which two variables have one standard name.
        bed = Variable(bed.name, bed.read, {"units": ensemble.run.text("UNITS")})
    return [bed, *(variable for variable in for_a_model if variable.name != bed.name)]


def _picked(run: Run, ensemble: Ensemble, surface: Any, sea: Sea) -> list[int]:
    """The realizations to write, counted from 0."""
    count = run.optional(run.integer, "COUNT") or len(ensemble)
    if count >= len(ensemble):
        return list(range(len(ensemble)))
    run.stage(20)
    few = thinned(ensemble, surface, sea)
    numbers = run.call(
        remote.pick_realizations, few.beds, count, few.volumes, few.greatest
    ).tolist()
    run.info(
        "From the least ice to the most, the realizations are "
        f"{', '.join(str(n + 1) for n in numbers)}. Each is a typical bed of an equal share of the "
        "ensemble."
    )
    return sorted(numbers)


def _beds(ensemble: Ensemble, numbers: list[int]) -> list[Variable]:
    def read(band: int, window: Window) -> np.ndarray:
        ensemble.run.progress(numbers[band] / len(ensemble))
        return ensemble.band_in(numbers[band], window)

    tags = {name.lower(): ensemble.run.text(name) for name in ("UNITS", "STANDARD_NAME")}
    return [Variable(ensemble.run.text("VARIABLE_NAME"), read, tags)]


def _write_singly(
    ensemble: Ensemble, start: FlowModelStart | None, numbers: list[int], folder: Path, suffix: str
) -> None:
    """Write each of the realizations `numbers` to a NetCDF or GeoTIFF file of its own."""
    run = ensemble.run
    if suffix == ".tif" and not run.given("SURFACE"):
        start = None
    name = _beds(ensemble, numbers)[0].name
    grid = ensemble.area.grid
    crs = ensemble.area.crs
    digits = max(3, len(str(len(ensemble))))
    paths = [folder / f"{name}_{number + 1:0{digits}}{suffix}" for number in numbers]
    taken = [*paths_of(run, "ENSEMBLE"), *paths_of(run, "SURFACE"), *paths_of(run, "OUTPUT")]
    require(
        not any(path.exists() and path.samefile(other) for path in paths for other in taken),
        f"A file in {folder} would overwrite the ensemble. Choose another folder or name.",
    )
    for number, path in zip(numbers, paths):
        maps = _variables(ensemble, start, [number])
        if suffix == ".nc":
            attributes = {**_attributes(ensemble, start), "realization": str(number + 1)}
            with replacing(path) as unfinished:
                write_netcdf(unfinished, grid, crs, maps, None, attributes)
            continue
        tags = {**_records(ensemble), "realization": number + 1}
        labels = (
            [exported.name for exported in maps]
            if run.given("SURFACE")
            else [f"realization {number + 1}"]
        )
        with raster_writer(path, grid, crs, labels, tags) as write:
            for window in ensemble.area.windows():
                for band, variable in enumerate(maps):
                    write(band, variable.read(0, window), window)
    run.info(f"Wrote {paths[0].name} to {paths[-1].name}.")
    if start is not None and suffix == ".nc":
        run.info(f"To start PISM, add your climate to: {start.pism_command(paths[0].name)}")
    elif start is not None:
        run.warn("No flow model starts from GeoTIFFs. Choose NetCDF for that.")
    others = set(folder.glob(f"{name}_[0-9]*{suffix}")) - set(paths)
    if others:
        run.warn(f"{len(others)} files of the same naming in {folder} are not from this ensemble.")


def _records(ensemble: Ensemble) -> dict[str, str]:
    """The tool, seed and variogram that made the ensemble, where it records them."""
    tags = ensemble.raster.dataset.GetMetadata()
    tags.pop("BEDSIM_GROUND", None)
    return {key[7:].lower(): text for key, text in tags.items() if key.startswith("BEDSIM_")}


def _attributes(ensemble: Ensemble, start: FlowModelStart | None) -> dict[str, str]:
    records = {f"bedsim_{key}": text for key, text in _records(ensemble).items()}
    records.update({} if start is None else start.attributes)
    return {"title": ensemble.raster.name, "source": f"BedSim {__version__}", **records}
