"""Writes an ensemble in the forms that models read."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from qgis.core import QgsProcessingParameterFileDestination, QgsProcessingParameterFolderDestination

from .... import __version__
from ....core.common.feedback import require
from ....core.records.grid import Window
from ...checks.guards import paths_of
from ...layers.files import replacing
from ...layers.netcdf import Variable, write_netcdf
from ...layers.raster_output import raster_writer
from ...parameters import declare
from ...parameters.ensemble import Ensemble, add_ensemble, read_ensemble
from ...run import Run
from ...tool import Tool
from ...translation import tr

_FORMATS = {"GeoTIFF": ".tif", "NetCDF": ".nc"}


class ExportEnsemble(Tool):
    id_ = "exportensemble"
    title = "Export ensemble"
    group_title = "Analyse"
    keywords = "netcdf,cf,xarray,ice sheet model,split,realization,save"
    by_windows = True
    scratch_bytes = 0

    def declare(self) -> None:
        add_ensemble(self)
        self.add(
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

    def execute(self, run: Run) -> None:
        path, folder = (run.output_file(name) for name in ("OUTPUT", "OUTPUT_FOLDER"))
        require(path or folder, "There is nothing to write. Name a NetCDF file, a folder, or both.")
        ensemble = read_ensemble(run)
        variable = Variable(
            run.text("VARIABLE_NAME"),
            partial(_read, ensemble),
            {name.lower(): run.text(name) for name in ("UNITS", "STANDARD_NAME")},
        )
        if path:
            run.stage(50 if folder else 100)
            stack = "realization", range(1, len(ensemble) + 1)
            with replacing(path) as unfinished:
                place = unfinished, ensemble.area.grid, ensemble.area.crs
                write_netcdf(*place, [variable], stack, _attributes(ensemble))
            run.results["OUTPUT"] = path
        if folder:
            run.stage(100)
            _write_singly(run, ensemble, variable, Path(folder))
            run.results["OUTPUT_FOLDER"] = folder


def _write_singly(run: Run, ensemble: Ensemble, variable: Variable, folder: Path) -> None:
    suffix = list(_FORMATS.values())[run.choice("FORMAT")]
    grid, crs, digits = ensemble.area.grid, ensemble.area.crs, max(3, len(str(len(ensemble))))
    paths = [folder / f"{variable.name}_{k + 1:0{digits}}{suffix}" for k in range(len(ensemble))]
    taken = [*paths_of(run, "ENSEMBLE"), *paths_of(run, "OUTPUT")]
    require(
        not any(path.exists() and path.samefile(other) for path in paths for other in taken),
        f"A file in {folder} would overwrite the ensemble. Choose another folder or name.",
    )
    for number, path in enumerate(paths, 1):
        read = partial(_read, ensemble, first=number - 1)
        if suffix == ".nc":
            attributes = {**_attributes(ensemble), "realization": str(number)}
            with replacing(path) as unfinished:
                write_netcdf(
                    unfinished, grid, crs, [replace(variable, read=read)], None, attributes
                )
        else:
            tags = {**_records(ensemble), "realization": number}
            with raster_writer(path, grid, crs, [f"realization {number}"], tags) as write:
                for window in ensemble.area.windows():
                    write(0, read(0, window), window)
    run.info(f"Wrote {paths[0].name} to {paths[-1].name}.")
    others = set(folder.glob(f"{variable.name}_[0-9]*{suffix}")) - set(paths)
    if others:
        run.warn(f"{len(others)} files of the same naming in {folder} are not from this ensemble.")


def _read(ensemble: Ensemble, band: int, window: Window, first: int = 0) -> np.ndarray:
    ensemble.run.progress((first + band) / len(ensemble))
    return ensemble.band_in(first + band, window)


def _records(ensemble: Ensemble) -> dict[str, str]:
    """The tool, seed and variogram that made the ensemble, where it records them."""
    tags = ensemble.raster.dataset.GetMetadata()
    return {key[7:].lower(): text for key, text in tags.items() if key.startswith("BEDSIM_")}


def _attributes(ensemble: Ensemble) -> dict[str, str]:
    records = {f"bedsim_{key}": text for key, text in _records(ensemble).items()}
    return {"title": ensemble.raster.name, "source": f"BedSim {__version__}", **records}
