"""What the names of columns mean."""

from __future__ import annotations

import re
from collections.abc import Sequence

_DEGREES = {"lon", "long", "lng", "longitude", "londd"}, {"lat", "latitude", "latdd"}
_MAP = (
    {
        "x",
        "easting",
        "east",
        "xcoord",
        "xcoordinate",
        "coordx",
        "pointx",
        "utmx",
        "xutm",
        "xm",
        "psx",
    },
    {
        "y",
        "northing",
        "north",
        "ycoord",
        "ycoordinate",
        "coordy",
        "pointy",
        "utmy",
        "yutm",
        "ym",
        "psy",
    },
)


def plain(name: str) -> str:
    """A name without its case, its punctuation and any unit in brackets.

    >>> plain(" Longitude (degree_east)")
    'longitude'
    """
    return re.sub(r"\(.*|\[.*|[\W_]", "", name.lower())


def find(names: Sequence[str], meanings: set[str]) -> int | None:
    return next((k for k, name in enumerate(names) if plain(name) in meanings), None)


def coordinate_columns(
    names: Sequence[str], prefer_map: bool = False
) -> tuple[int, int, bool] | None:
    """The columns of x and y, and whether they are degrees, whose CRS needs no telling."""
    for pair in (_MAP, _DEGREES) if prefer_map else (_DEGREES, _MAP):
        x, y = find(names, pair[0]), find(names, pair[1])
        if x is not None and y is not None:
            return x, y, pair is _DEGREES
    return None
