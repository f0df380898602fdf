"""Reads survey tables into a point layer."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from qgis.core import (
    QgsProcessing,
    QgsProcessingParameterCrs,
    QgsProcessingParameterFile,
    QgsProcessingParameterMultipleLayers,
)

from ....core.common.feedback import InputError, require
from ....core.common.units import metres_in
from ....core.files.tables.names import THICKNESS_NAMES, bracket, find
from ....core.files.tables.survey import PointTable, merge_columns
from ....core.records.checks import far_points
from ...checks.scrutiny import far_message, warn_of_degrees
from ...layers.crs import Crs
from ...layers.projection import project, require_degrees
from ...layers.raster_values import length_factor
from ...layers.rasters import Raster
from ...layers.tables import read_point_table
from ...layers.vector_output import point_rows, write_features
from ...parameters import declare
from ...parameters.area import open_raster
from ...run import Run
from ...tool import Tool
from ...translation import tr


class ImportPoints(Tool):
    id_ = "importpoints"
    title = "Import points"
    group_title = "Prepare"
    keywords = "csv,xyz,xlsx,gslib,table,bedmap,cresis,thickness"

    def declare(self) -> None:
        files = QgsProcessing.SourceType.TypeFile
        self.add(
            QgsProcessingParameterFile("INPUT", tr("Table")),
            QgsProcessingParameterMultipleLayers(
                "MORE_INPUTS", tr("Further tables"), files, optional=True
            ),
            QgsProcessingParameterCrs("CRS", tr("CRS of the coordinates"), optional=True),
            declare.raster("SURFACE", "Ice surface, to turn thickness into bed"),
        )
        self.add(
            declare.text("X_FIELD", "Column of x or longitude"),
            declare.text("Y_FIELD", "Column of y or latitude"),
            declare.text("THICKNESS_FIELD", "Column of the thickness"),
            declare.choice("DECIMAL", "Decimal mark", ("Automatic", "Point", "Comma")),
            declare.text("ENCODING", "Encoding"),
            advanced=True,
        )
        self.add(declare.sink("OUTPUT", "Points", declare.POINTS, optional=False))

    def execute(self, run: Run) -> None:
        paths = [run.file("INPUT"), *(run.optional(run.files, "MORE_INPUTS") or ())]
        chosen_crs = run.inputs.crs("CRS")
        surface = open_raster(run, "SURFACE")
        tables = []
        places = []
        crs = Crs()
        for number, path in enumerate(paths, 1):
            run.stage(50 * number / len(paths))
            table = _read(run, path, chosen_crs)
            table_crs = _crs_of(run, table, chosen_crs)
            crs = table_crs if number == 1 else crs
            require(
                bool(table_crs) == bool(crs),
                "Some tables are in degrees and others not. Give the others' CRS.",
            )
            if surface is not None:
                _bed_from_thickness(run, table, table_crs, surface)
            if len(paths) > 1:
                table.columns["source_file"] = np.full(len(table.x), Path(path).name, object)
            tables.append(table)
            places.append(project(run, table.x, table.y, table_crs, crs))
        run.stage(100)
        columns = merge_columns(tables)
        x, y = np.concatenate(places, axis=1)
        require(
            np.isfinite(x).all(),
            "Some points have no place in the first table's CRS. Check the CRS.",
        )
        kinds = {name: str if cells.dtype == object else float for name, cells in columns.items()}
        write_features(
            run, "OUTPUT", "Point", crs, kinds, point_rows(x, y, *columns.values()), len(x)
        )


def _read(run: Run, path: str, crs: Crs) -> PointTable:
    """One table, read with the tool's encoding, decimal mark and coordinate columns."""
    run.info(f"Reading {path}.")
    return read_point_table(
        run,
        path,
        crs,
        encoding=run.optional(run.text, "ENCODING"),
        decimal=(None, ".", ",")[run.choice("DECIMAL")],
        coordinates=(run.optional(run.text, "X_FIELD"), run.optional(run.text, "Y_FIELD")),
    )


def _crs_of(run: Run, table: PointTable, chosen_crs: Crs) -> Crs:
    """The CRS of a table's coordinates, after checks that they suit it."""
    crs = chosen_crs
    if table.in_degrees and not chosen_crs.in_degrees:
        run.info("Longitude and latitude are taken as WGS 84.")
        crs = Crs.named("EPSG:4326")
    elif not chosen_crs:
        run.warn("No CRS is given, so the points have none and will not line up with other layers.")
    if crs.in_degrees:
        require_degrees(crs, table.x, table.y)
    warn_of_degrees(run, "the table", crs, table.x, table.y)
    far = far_points(table.x, table.y)
    if len(far) and not (crs.in_degrees and np.ptp(table.x) > 180):
        run.warn(far_message(table.x, table.y, far))
    return crs


def _bed_from_thickness(run: Run, table: PointTable, crs: Crs, surface: Raster) -> None:
    """Fill the gaps of the column `bed`, which is made if there is none."""
    names = list(table.columns)
    name = run.optional(run.text, "THICKNESS_FIELD")
    thickness_column = find(names, THICKNESS_NAMES)
    bed = find(names, {"bed"})
    if name is None and thickness_column is None:
        raise InputError(
            f"The thickness column was not recognised. Name one of: {', '.join(names)}."
        )
    name = table.column_name(name or names[thickness_column or 0])
    thickness = table.numbers(name) * length_factor(name, bracket(name), True)
    top = surface.at_points(run, table.x, table.y, crs)[0]
    require(
        np.isfinite(top).any(),
        f"'{surface.name}' has no values at the points. Check its extent and the CRS.",
    )
    if np.isnan(top).any():
        run.warn(f"'{surface.name}' has no value at {np.count_nonzero(np.isnan(top)):,} points.")
    target = "bed" if bed is None else names[bed]
    before = np.full(len(top), np.nan) if bed is None else table.numbers(target)
    unit = metres_in(bracket(target)) or 1.0
    table.columns[target] = np.where(np.isnan(before), (top - thickness) / unit, before)
    run.info(
        f"'{target}' is the surface less the thickness at "
        f"{np.count_nonzero(np.isnan(before) & np.isfinite(top - thickness)):,} points."
    )
