"""Where the ice is, and whether the radar holds its thickness or its bed."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...core.files.tables.names import radar_quantity
from ...core.records.glacier import HOLDS
from ..layers.ice_classes import HOW_TO_NAME_CLASSES, classes_of, flags_of, is_ice, parse_flags
from ..layers.outlines import label_cells, read_outlines
from ..run import Run
from ..tool import Tool
from . import declare
from .area import Area, on_area, open_raster
from .options import Holds


def add_ice(tool: Tool, advanced: bool = False) -> None:
    tool.add(declare.features("OUTLINES", "Glacier outlines", declare.POLYGONS), advanced=advanced)
    add_ice_mask(tool)


def add_ice_mask(tool: Tool) -> None:
    tool.add(
        declare.raster("ICE_MASK", "Mask of ice"),
        declare.text("MASK_CLASSES", "Classes of the mask"),
        advanced=True,
    )


def read_flags(run: Run) -> dict[float, str]:
    """The meaning of each value of `ICE_MASK`. It is empty for a plain mask, or for none."""
    raster = open_raster(run, "ICE_MASK")
    if raster is None:
        return {}
    return parse_flags(run.text("MASK_CLASSES")) if run.given("MASK_CLASSES") else flags_of(raster)


def read_classes(run: Run, area: Area) -> Any:
    """`ICE_MASK` as the classes of `records.sea`, or None."""
    raster = open_raster(run, "ICE_MASK")
    if raster is None:
        return None
    flags = read_flags(run)
    values = on_area(run, raster, area, True)
    classes = area.blank(np.int8)
    for window in area.windows():
        classes[window] = classes_of(values[window], flags)
    if flags:
        run.info(f"The mask's classes are {', '.join(f'{v:g} {m}' for v, m in flags.items())}.")
    kinds = {v for window in area.windows() for v in np.unique(values[window][values[window] > 0])}
    if flags and kinds - set(flags):
        unknown = ", ".join(f"{value:g}" for value in sorted(kinds - set(flags))[:5])
        run.warn(
            f"The mask's values {unknown} have no class, and say nothing. {HOW_TO_NAME_CLASSES}"
        )
    elif not flags and len(kinds) > 1:
        run.warn(
            f"'{raster.name}' has several values, but no flags to say what they mean. All above 0 "
            f"count as ice. {HOW_TO_NAME_CLASSES}"
        )
    return classes


def read_ice(run: Run, area: Area) -> np.ndarray | None:
    """What both the outlines and the mask call ice, or None if neither is given."""
    classes = read_classes(run, area)
    parts = [] if classes is None else [is_ice(classes)]
    if run.given("OUTLINES"):
        parts.append(label_cells(read_outlines(run, "OUTLINES", area.crs), area.grid) >= 0)
    return np.all(parts, axis=0) if parts else None


def add_holds(tool: Tool, advanced: bool = False) -> None:
    options = "Automatic", "Thickness", "Bed elevation"
    tool.add(declare.choice("FIELD_HOLDS", "The field holds", options), advanced=advanced)


def read_holds(run: Run) -> Holds:
    """What the user says that the field holds, and what its name suggests."""
    hint = radar_quantity(run.optional(run.text, "FIELD") or "")
    return {"holds": (None, *HOLDS)[run.choice("FIELD_HOLDS")], "hint": hint}
