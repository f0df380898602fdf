"""A tidewater glacier whose bed, volume and fjord are known."""

import numpy as np
from bedsim.core import Grid, Samples
from toolbox import UTM, box, memory_layer, points, raster

GRID = Grid(500_000.0, 7_000_000.0, 100.0, 100.0, 40, 100)
ROW, COLUMN = np.indices(GRID.shape)
FRONT = 60
MIDDLE = 20
_ACROSS = (ROW - 19.5) / 12
IN_THE_VALLEY = abs(_ACROSS) < 1
ICE = IN_THE_VALLEY & (COLUMN >= 4) & (COLUMN < FRONT)
WATER = IN_THE_VALLEY & (COLUMN >= FRONT)
_TOP = np.where(COLUMN < FRONT, 40 + 9.0 * (FRONT - COLUMN) + 4 * np.cos(_ACROSS * 2), 0)
THICKNESS = ICE * 220 * np.sqrt((1 - _ACROSS**2).clip(0)) * np.tanh((COLUMN - 3).clip(0) / 8)
SURFACE = _TOP + ~IN_THE_VALLEY * (60 + 300 * (abs(_ACROSS) - 1))
DEPTH = WATER * 200 * np.sqrt((1 - _ACROSS**2).clip(0))
SOUNDINGS = Samples.from_raster(
    np.where(WATER & (COLUMN % 8 == 0) & (ROW % 4 == 0), DEPTH, np.nan), GRID
)
# A sounded cell in the middle of the fjord.
SOUNDED = MIDDLE, 80


def inputs(folder, surface=SURFACE, front=FRONT):
    """For `glacierbed`. The outline ends at the column `front`."""
    radar = Samples.from_raster(np.where(ICE & (COLUMN % 8 == 1), THICKNESS, np.nan), GRID)
    outline = box(GRID.west + 400, GRID.north - 3200, GRID.west + 100 * front, GRID.north - 800)
    return {
        **points(radar),
        "FIELD_HOLDS": 1,
        "SURFACE": raster(folder / "dem.tif", surface, GRID),
        "OUTLINES": memory_layer(f"Polygon?crs={UTM}", [(outline,)]),
        "REALIZATIONS": 20,
        "SEED": 1,
        "OUTPUT_MEAN": "TEMPORARY_OUTPUT",
    }
