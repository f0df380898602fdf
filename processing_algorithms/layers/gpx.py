"""Writes GPX 1.1 for receivers: points as waypoints, and lines as routes of named vertices."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
from qgis.core import QgsGeometry

from ...core.common.feedback import require
from ..run import Run
from .crs import Crs
from .files import replacing
from .projection import project

# Other attributes go in GDAL's extension, so that QGIS reads them back.
_HEAD = (
    '<?xml version="1.0" encoding="UTF-8"?>\n<gpx version="1.1" creator="BedSim" '
    'xmlns="http://www.topografix.com/GPX/1/1" xmlns:ogr="http://osgeo.org/gdal">\n'
)


def write_gpx(
    run: Run,
    path: Path,
    crs: Crs,
    columns: list[str],
    rows: Iterable[tuple[QgsGeometry, Sequence[Any]]],
) -> None:
    """Write points as GPX waypoints and lines as routes, with their attributes as extensions."""
    with replacing(path) as unfinished, unfinished.open("w", encoding="utf-8") as file:
        file.write(_HEAD)
        for number, (geometry, values) in enumerate(rows, 1):
            attributes = dict(zip(columns, values))
            name = escape(str(attributes.pop("name", None) or number))
            places = list(_places(run, geometry, crs))
            content = f"<name>{name}</name><extensions>{_elements(attributes)}</extensions>"
            if len(places) == 1:
                file.write(f"<wpt {places[0]}>{content}</wpt>\n")
                continue
            ends = ("start", "end") if len(places) == 2 else range(1, len(places) + 1)
            points = (f"<rtept {p}><name>{name} {e}</name></rtept>" for p, e in zip(places, ends))
            file.write(f"<rte>{content}{''.join(points)}</rte>\n")
        file.write("</gpx>\n")


def _places(run: Run, geometry: QgsGeometry, crs: Crs) -> Iterator[str]:
    x, y = np.array([(vertex.x(), vertex.y()) for vertex in geometry.vertices()]).T
    longitude, latitude = project(run, x, y, crs, Crs.named("EPSG:4326"))
    require(np.isfinite(longitude).all(), "A point has no longitude and latitude. Check the CRS.")
    for east, north in zip((longitude + 180) % 360 - 180, latitude):
        yield f'lat="{north:.8f}" lon="{east:.8f}"'


def _elements(attributes: dict[str, Any]) -> str:
    tags = {re.sub(r"^(?=\d)|\W", "_", name, flags=re.ASCII): v for name, v in attributes.items()}
    return "".join(
        f"<ogr:{tag}>{escape(str(value))}</ogr:{tag}>"
        for tag, value in tags.items()
        if value is not None
    )
