"""The parameters that let the variogram change from place to place."""

from __future__ import annotations

import numpy as np

from ...core.common.feedback import require
from ...core.records.directions import Directions
from ...core.records.zones import Zones
from ..layers.polygons import rasterize, read_polygons
from ..layers.zone_table import from_attributes
from ..run import Run
from ..tool import Tool
from . import declare
from .area import Area
from .options import Variation
from .velocity import read_azimuth, read_velocity


def add_zones(tool: Tool) -> None:
    tool.add(declare.features("ZONES", "Zones with their own variograms", declare.POLYGONS))
    tool.add(
        declare.field("ZONE_FIELD", "Field that groups polygons into zones", "ZONES"), advanced=True
    )


def add_variation(tool: Tool) -> None:
    """Declare how the variogram may vary: by zones, and by local directions."""
    add_zones(tool)
    tool.add(
        declare.raster("AZIMUTH_RASTER", "Local direction: azimuths"),
        declare.raster("VX", "Local direction: velocity along x"),
        declare.raster("VY", "Local direction: velocity along y"),
        declare.number("ANISOTROPY_RATIO", "Anisotropy ratio (range along / range across)", low=0),
        advanced=True,
    )


def read_variation(run: Run, area: Area) -> Variation:
    """The `zones` and `directions` options of `fit_model`."""
    coarse = area.overview()
    options: Variation = {"zones": read_zones(run, coarse), "directions": _directions(run, coarse)}
    if coarse.grid != area.grid and any(options.values()):
        run.info(
            f"Zones and directions are taken on cells of {coarse.grid.cell_size:g} {run.unit}."
        )
    return options


def read_zones(run: Run, area: Area) -> Zones | None:
    """The zones on the area's grid, with any variograms in their attributes, or None."""
    if not run.given("ZONES"):
        return None
    features = read_polygons(run, "ZONES", area.crs)
    fields = features[0].fields()
    field = run.optional(run.text, "ZONE_FIELD")
    require(not field or fields.lookupField(field) >= 0, f"The zones have no field '{field}'.")
    # Without a field to group by, every polygon is a zone, called by its feature id.
    keys = [str(feature[field] if field else feature.id()) for feature in features]
    first = dict(zip(keys[::-1], features[::-1]))
    names = tuple(dict.fromkeys(keys))
    numbers = {name: number for number, name in enumerate(names)}
    labels = np.array([*(numbers[key] for key in keys), -1])[rasterize(features, area.grid)]
    variograms = tuple(from_attributes(first[name], name) for name in names)
    return Zones(area.grid, labels, variograms, names)


def _directions(run: Run, area: Area) -> Directions | None:
    """The local directions, from azimuths or from velocities, or None."""
    azimuth = read_azimuth(run, area)
    velocity = read_velocity(run, area)
    ratio = run.length("ANISOTROPY_RATIO")
    if velocity is not None:
        require(azimuth is None, "Both azimuths and velocities are given. Give one or the other.")
        return Directions.of_flow(area.grid, *velocity, ratio)
    if azimuth is not None:
        return Directions(area.grid, azimuth, ratio)
    require(ratio is None, "The anisotropy's ratio needs a direction. Give azimuths or velocities.")
    return None
