"""Writes rasters as NetCDF by the CF conventions, with an ensemble's bands as one dimension."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from osgeo import gdal, osr

from ...core.common.feedback import require
from ...core.records.grid import Grid, Window
from .crs import Crs
from .files import require_whole
from .gdal_calls import checked

_CHUNK = 512
_COORDINATES = ("x", "y", "realization", "band")


@dataclass(frozen=True)
class Variable:
    """A name, and attributes such as `units` and `standard_name`."""

    name: str
    attributes: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        require(
            re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", self.name) and self.name not in _COORDINATES,
            f"A NetCDF variable cannot be called '{self.name}'. Use letters, digits and _, and "
            f"none of {', '.join(_COORDINATES)}.",
        )


def write_netcdf(
    path: Path,
    grid: Grid,
    crs: Crs,
    read: Callable[[int, Window], np.ndarray],
    variable: Variable,
    stack: tuple[str, Sequence[int]] | None,
    attributes: Mapping[str, str],
) -> None:
    """`read` gives a window of a band. `stack` names and numbers the first dimension.

    Without it, the variable is one map. Rows run northwards, since ice sheet models need rising
    coordinates.
    """
    action = f"write {path.name}"
    driver = gdal.GetDriverByName("netCDF")
    require(driver, "This QGIS cannot write NetCDF. Save the output as .tif.")
    dataset = checked(action, driver.CreateMultiDimensional, str(path), [], ["CONVENTIONS=CF-1.8"])
    root = values = dimensions = None
    try:
        root = dataset.GetRootGroup()
        _describe(root, attributes)
        dimensions = _dimensions(root, grid, crs, stack)
        chunk = [1] * bool(stack) + [min(side, _CHUNK) for side in grid.shape]
        options = ["COMPRESS=DEFLATE", "ZLEVEL=1", f"BLOCKSIZE={','.join(map(str, chunk))}"]
        kind = gdal.ExtendedDataType.Create(gdal.GDT_Float32)
        values = checked(action, root.CreateMDArray, variable.name, dimensions, kind, options)
        values.SetNoDataValueDouble(float("nan"))
        if crs:
            values.SetSpatialRef(osr.SpatialReference(crs.wkt))
        _describe(values, variable.attributes)
        for number, (rows, columns) in product(
            range(len(stack[1]) if stack else 1), grid.blocks(4 * _CHUNK)
        ):
            window = slice(grid.rows - rows.stop, grid.rows - rows.start), columns
            block = np.ascontiguousarray(read(number, window)[::-1], np.float32)
            start = [number] * bool(stack) + [rows.start, columns.start]
            checked(action, values.WriteArray, block[None] if stack else block, start)
    finally:
        dataset = root = values = dimensions = None  # Closes the file.
    require_whole(checked(action, gdal.OpenEx, str(path), gdal.OF_MULTIDIM_RASTER), Path(path.name))


def _dimensions(
    root: Any, grid: Grid, crs: Crs, stack: tuple[str, Sequence[int]] | None
) -> list[Any]:
    x, y = grid.centre(np.arange(grid.rows)[::-1], np.arange(grid.columns))
    metres = crs.metres_per_unit
    units = {"units": "m" if metres == 1 else f"{metres!r} m"}
    axes = [
        ("y", y, {"standard_name": "projection_y_coordinate", "axis": "Y", **units}),
        ("x", x, {"standard_name": "projection_x_coordinate", "axis": "X", **units}),
    ]
    if stack:
        meaning = "standard_name" if stack[0] == "realization" else "long_name"
        axes.insert(0, (stack[0], np.array(stack[1], np.int32), {meaning: stack[0], "units": "1"}))
    dimensions = []
    for name, positions, attributes in axes:
        dimensions.append(root.CreateDimension(name, "", "", len(positions)))
        kind = gdal.GDT_Int32 if positions.dtype == np.int32 else gdal.GDT_Float64
        coordinate = root.CreateMDArray(name, dimensions[-1:], gdal.ExtendedDataType.Create(kind))
        _describe(coordinate, attributes)
        coordinate.WriteArray(np.ascontiguousarray(positions))
    return dimensions


def _describe(owner: Any, attributes: Mapping[str, str]) -> None:
    for name, text in attributes.items():
        if text:
            owner.CreateAttribute(name, [], gdal.ExtendedDataType.CreateString()).Write(text)
