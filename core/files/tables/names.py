"""What the names of columns mean."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from ...common.feedback import log
from ...common.units import metres_in

_DEGREES = (
    {"lon", "long", "lng", "longitude", "londd", "pointlon", "gpslon"},
    {"lat", "latitude", "latdd", "pointlat", "gpslat"},
)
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

_DEPTH = "depth|sounding|tiefe|profond|profund|dybde|djup"
_OF_QUALITY = "err|uncert|std|sigma|quality|flag|id$|number|date|time"
# A plain foot stands for whichever foot the CRS has. The feet differ by less than this share.
_SAME_UNIT = 1e-5
THICKNESS_NAMES = {"thick", "thickness", "icethickness", "landicethickness"}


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
    x, y = (find([_last_word(name) for name in names], words) for words in _DEGREES)
    return None if x is None or y is None else (x, y, True)


def _last_word(name: str) -> str:
    """The last word of a name without its bracket, or its ending "longitude" or "latitude".

    >>> [_last_word(name) for name in ("SITE_LAT", "boreholeLon (°)", "GPSLONGITUDE", "flat")]
    ['LAT', 'Lon', 'LONGITUDE', 'flat']
    """
    words = re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", re.sub(r"[(\[].*", "", name))
    in_full = re.search("(?i)(longitude|latitude)$", words[-1]) if words else None
    return in_full[0] if in_full else words[-1] if words else ""


def sounding_columns(names: Sequence[str]) -> tuple[list[str], bool]:
    """The names that most plainly mean a sea floor, and whether they mean its depth.

    >>> sounding_columns(["elevation", "water_depth", "zone"]), sounding_columns(["zone", "z"])
    ((['water_depth'], True), (['z'], False))
    """
    for pattern in _DEPTH, "bath|floor|bed|bottom", "^z[m]?$|elev|height|altitude":
        matching = [name for name in names if re.search(pattern, plain(name))]
        matching = [name for name in matching if not re.search(_OF_QUALITY, plain(name))]
        if matching:
            return matching, pattern is _DEPTH
    return [], False


def means_thickness(name: str) -> bool:
    return bool(re.fullmatch(r"(mean|land)?(ice)?(thick|thickness|thk)m?", plain(name)))


def radar_quantity(name: str) -> str | None:
    """What a field of radar holds by its name: "thickness", "bed", or None if that does not say.

    >>> [radar_quantity(name) for name in ("Bedmap thickness", "depth_to_bed", "z_bed", "z")]
    ['thickness', 'thickness', 'bed', None]
    """
    if re.search("thick|thk|depth|dicke|tiefe|[eé]paisseur|spessore|espesor", plain(name)):
        return "thickness"
    return "bed" if "bed" in plain(name) else None


def names_a_coordinate(name: str) -> bool:
    return any(plain(name) in names for names in (*_DEGREES, *_MAP)) or any(
        plain(_last_word(name)) in names for names in _DEGREES
    )


def bracket(name: str) -> str:
    """What a name has in brackets, which is its unit."""
    match = re.search(r"[(\[]([^)\]]*)", name)
    return match[1].strip() if match else ""


def as_bracketed(
    x: np.ndarray, y: np.ndarray, x_name: str, y_name: str, unit: float
) -> tuple[np.ndarray, np.ndarray, bool]:
    """Convert coordinates from the units in their names' brackets, such as 'x (km)'.

    Returns x and y, and whether they are degrees. Degrees count east and north, and map coordinates
    are in a `unit` of so many metres.
    """
    kind = coordinate_columns([x_name, y_name])
    angles = all(re.search("°|º|deg", bracket(name).lower()) for name in (x_name, y_name))
    in_degrees = bool(kind and kind[2]) or angles
    converted = []
    for values, name, reversed_direction in ((x, x_name, "w(est)?"), (y, y_name, "s(outh)?")):
        words = re.findall("[a-z]+", bracket(name).lower())
        factor = 1.0
        if not in_degrees:
            factor = (metres_in(bracket(name)) or unit) / unit
        elif {"rad", "radian", "radians"} & set(words):
            factor = 180 / np.pi
        # A table that says south and has minus signs too means south.
        if (
            in_degrees
            and (values > 0).any()
            and any(re.fullmatch(f"(deg)?{reversed_direction}", w) for w in words)
        ):
            factor = -factor
        if abs(factor - 1) > _SAME_UNIT:
            log.info(f"'{name}' is multiplied by {factor:g}, as its bracket says.")
            values = values * factor
        converted.append(values)
    return converted[0], converted[1], in_degrees
