"""Writes rasters as NetCDF by the CF conventions, with an ensemble's bands as one dimension."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from osgeo import gdal

from ...core.common.feedback import require
from ...core.records.grid import Grid, Window
from .crs import Crs
from .files import require_whole
from .gdal_calls import checked
from .grid_mapping import grid_mapping

_CHUNK = 512
_MAPPING = "crs"
_COORDINATES = ("x", "y", "realization", "band", _MAPPING)


@dataclass(frozen=True)
class Variable:
    """A name, what reads a window of a band, and attributes such as `units`."""

    name: str
    read: Callable[[int, Window], np.ndarray]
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
    variables: Sequence[Variable],
    stack: tuple[str, Sequence[int]] | None,
    attributes: Mapping[str, str],
) -> None:
    """`stack` names and numbers the first dimension.

    Without it, each variable is one map. Rows run northwards, since ice sheet models need rising
    coordinates.
    """
    action = f"write {path.name}"
    driver = gdal.GetDriverByName("netCDF")
    require(driver, "This QGIS cannot write NetCDF. Save the output as .tif.")
    dataset = checked(action, driver.CreateMultiDimensional, str(path), [], ["CONVENTIONS=CF-1.8"])
    root = dimensions = None
    try:
        root = dataset.GetRootGroup()
        _describe(root, attributes)
        dimensions = _dimensions(root, grid, crs, stack)
        if crs:
            _add_grid_mapping(root, crs)
        for variable in variables:
            _add_variable(action, root, dimensions, variable, grid, bool(crs))
    finally:
        dataset = root = dimensions = None  # Closes the file.
    require_whole(checked(action, gdal.OpenEx, str(path), gdal.OF_MULTIDIM_RASTER), Path(path.name))


def _add_variable(
    action: str, root: Any, dimensions: list[Any], variable: Variable, grid: Grid, mapped: bool
) -> None:
    """Write one compressed Float32 variable block by block, with its rows from south to north."""
    stacked = len(dimensions) == 3
    chunk = [1] * stacked + [min(side, _CHUNK) for side in grid.shape]
    options = ["COMPRESS=DEFLATE", "ZLEVEL=1", f"BLOCKSIZE={','.join(map(str, chunk))}"]
    kind = gdal.ExtendedDataType.Create(gdal.GDT_Float32)
    values = checked(action, root.CreateMDArray, variable.name, dimensions, kind, options)
    try:
        values.SetNoDataValueDouble(float("nan"))
        _describe(values, {**variable.attributes, "grid_mapping": _MAPPING if mapped else ""})
        bands = range(dimensions[0].GetSize() if stacked else 1)
        for band, (rows, columns) in product(bands, grid.blocks(4 * _CHUNK)):
            window = slice(grid.rows - rows.stop, grid.rows - rows.start), columns
            block = np.ascontiguousarray(variable.read(band, window)[::-1], np.float32)
            start = [band] * stacked + [rows.start, columns.start]
            checked(action, values.WriteArray, block[None] if stacked else block, start)
    finally:
        values = root = None  # A traceback would otherwise hold the file open.
        dimensions = []


def _dimensions(
    root: Any, grid: Grid, crs: Crs, stack: tuple[str, Sequence[int]] | None
) -> list[Any]:
    """Create the dimensions and their coordinates: any `stack` of bands, then y, then x."""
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


def _add_grid_mapping(root: Any, crs: Crs) -> None:
    mapping = root.CreateMDArray(_MAPPING, [], gdal.ExtendedDataType.Create(gdal.GDT_Int32))
    _describe(mapping, grid_mapping(crs))


def _describe(owner: Any, attributes: Mapping[str, Any]) -> None:
    """Attributes are text, a number or a list of numbers. Empty text is left out."""
    for name, value in attributes.items():
        if not isinstance(value, str):
            numbers = np.ravel(value).tolist()
            kind = gdal.ExtendedDataType.Create(gdal.GDT_Float64)
            owner.CreateAttribute(name, [len(numbers)], kind).WriteDoubleArray(numbers)
        elif value:
            owner.CreateAttribute(name, [], gdal.ExtendedDataType.CreateString()).Write(value)
