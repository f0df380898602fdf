"""Where the ice is, and whether the radar holds its thickness or its bed."""

from __future__ import annotations

import numpy as np

from ...core.files.tables.names import radar_quantity
from ...core.records.glacier import HOLDS
from ..layers.outlines import label_cells, read_outlines
from ..run import Run
from ..tool import Tool
from . import declare
from .area import Area, read_raster
from .options import Holds


def add_ice(tool: Tool, advanced: bool = False) -> None:
    tool.add(declare.features("OUTLINES", "Glacier outlines", declare.POLYGONS), advanced=advanced)
    tool.add(declare.raster("ICE_MASK", "Mask of ice"), advanced=True)


def read_ice(run: Run, area: Area) -> np.ndarray | None:
    """What both the outlines and the mask call ice, or None if neither is given."""
    mask = read_raster(run, "ICE_MASK", area, nearest=True)
    parts = [] if mask is None else [mask > 0]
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
