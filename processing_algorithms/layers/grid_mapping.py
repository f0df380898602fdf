"""A CRS as the attributes of a grid mapping variable, by the CF conventions (1.8, appendix F).

GDAL's own translation crashes on projections that it has no CF name for, the Swiss among them.
"""

from __future__ import annotations

import math
from contextlib import suppress
from typing import Any

from .crs import Crs
from .gdal_calls import quietly

_ORIGIN = {"latitude_of_projection_origin": "latitude_of_origin"}
_MERIDIAN = {"longitude_of_central_meridian": "central_meridian"}
_NATURAL = {**_ORIGIN, "longitude_of_projection_origin": "central_meridian"}
_CENTRE = {
    "latitude_of_projection_origin": "latitude_of_center",
    "longitude_of_projection_origin": "longitude_of_center",
}
_SCALE = {"scale_factor_at_projection_origin": "scale_factor"}
_PARALLELS = {"standard_parallel": "standard_parallel_1 standard_parallel_2"}
# For each method of WKT 1: CF's name, and CF's attributes with the parameters that they hold.
# CF's oblique Mercator lacks the grid's angle, so readers would turn a Swiss grid by 90°.
_METHODS: dict[str, tuple[str, dict[str, str]]] = {
    "Transverse_Mercator": (
        "transverse_mercator",
        {**_ORIGIN, **_MERIDIAN, "scale_factor_at_central_meridian": "scale_factor"},
    ),
    "Polar_Stereographic": (
        "polar_stereographic",
        {"straight_vertical_longitude_from_pole": "central_meridian"},
    ),
    "Stereographic": ("stereographic", {**_NATURAL, **_SCALE}),
    "Lambert_Conformal_Conic_2SP": (
        "lambert_conformal_conic",
        {**_ORIGIN, **_MERIDIAN, **_PARALLELS},
    ),
    "Albers_Conic_Equal_Area": (
        "albers_conical_equal_area",
        {
            "latitude_of_projection_origin": "latitude_of_center",
            "longitude_of_central_meridian": "longitude_of_center",
            **_PARALLELS,
        },
    ),
    "Lambert_Azimuthal_Equal_Area": ("lambert_azimuthal_equal_area", _CENTRE),
    "Azimuthal_Equidistant": ("azimuthal_equidistant", _CENTRE),
    "Cylindrical_Equal_Area": (
        "lambert_cylindrical_equal_area",
        {**_MERIDIAN, "standard_parallel": "standard_parallel_1"},
    ),
    "Mercator_1SP": ("mercator", {"longitude_of_projection_origin": "central_meridian", **_SCALE}),
}


def grid_mapping(crs: Crs) -> dict[str, Any]:
    """Text, numbers and lists of numbers. Where CF has no name for a CRS, its WKT stands alone."""
    reference = crs.reference()
    attributes = {}
    with quietly(), suppress(RuntimeError):  # Some CRSs have no form in WKT 1.
        attributes = _projection(reference)
    # GDAL and rioxarray read the second.
    return {**attributes, "crs_wkt": crs.wkt, "spatial_ref": crs.wkt}


def _projection(reference: Any) -> dict[str, Any]:
    """The CF attributes of a projection and its ellipsoid, or none if CF has no name for it."""
    method = reference.GetAttrValue("PROJECTION")
    # Web Mercator's method is named as if it were on the ellipsoid, and it is not.
    if method not in _METHODS or reference.GetAttrValue("EXTENSION"):
        return {}
    name, parameters = _METHODS[method]
    attributes: dict[str, Any] = {"grid_mapping_name": name}
    for attribute, sources in parameters.items():
        attributes[attribute] = [reference.GetNormProjParm(source) for source in sources.split()]
    if name == "polar_stereographic":
        attributes.update(_pole(reference))
    return {
        **attributes,
        # These two are in the unit of the coordinates.
        "false_easting": reference.GetProjParm("false_easting"),
        "false_northing": reference.GetProjParm("false_northing"),
        "semi_major_axis": reference.GetSemiMajor(),
        "inverse_flattening": reference.GetInvFlattening(),
        "longitude_of_prime_meridian": float(reference.GetAttrValue("PRIMEM", 1) or 0),
    }


def _pole(reference: Any) -> dict[str, float]:
    """Polar stereographic has a scale at the pole, or a parallel along which it is true."""
    latitude = reference.GetNormProjParm("latitude_of_origin")
    pole = {"latitude_of_projection_origin": math.copysign(90, latitude)}
    if abs(latitude) < 90:
        return {**pole, "standard_parallel": latitude}
    return {**pole, "scale_factor_at_projection_origin": reference.GetProjParm("scale_factor", 1)}
