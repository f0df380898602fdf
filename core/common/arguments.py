"""What the arguments mean that the library's functions share. Each is described here, once."""

from __future__ import annotations

import inspect
import textwrap
from collections.abc import Callable
from typing import Any

_LENGTH = "in the units of the CRS"
_RASTER = "a raster on the grid"
MEANINGS = {
    # Data and place
    "samples": f"the measurements. Their x and y are {_LENGTH}",
    "radar": "the soundings, with values and errors in metres",
    "grid": "the cells that rasters lie on",
    "mask": f"{_RASTER} that is true in the cells to work on; None means all",
    "lower": f"{_RASTER}, in the data's units, that no value falls below; NaN is no bound",
    "truncate": "whether each draw is kept below `upper`, and not cut off at it afterwards",
    "sea": "a `Sea`",
    "classes": "a raster of the classes in `records.sea`",
    "upper": f"{_RASTER}, in the data's units, that no value rises above; NaN is no bound",
    "path": "the file",
    "encoding": 'that of the text, such as "cp1252"; None finds it out',
    "median": "whether a cell's value is the median of its points, and not their mean",
    # Models
    "model": "from `fit_model` or `fit_comodel`. Where a bare variogram or None is allowed, the "
    "rest is fitted",
    "variogram": f"with ranges {_LENGTH}; where None is allowed, one is fitted",
    "trend": '"none", "linear", "quadratic" or "smooth"; None follows the variogram or the data',
    "kind": '"none", "linear", "quadratic" or "smooth"',
    "trend_scale": f"the width of a smooth trend's forms, {_LENGTH}",
    "normal_score": "whether values may be transformed to a normal distribution",
    "covariates": "rasters that the mean may follow",
    "shrink": "whether the covariates' coefficients shrink as far as the data allow",
    "fit": '"likelihood" or "least squares"',
    "local_roughness": "whether the uncertainty follows how rough the data are nearby",
    "zones": "parts of the area that each have a variogram",
    "compare_methods.zones": "how many squares are hidden",
    "directions": "an azimuth for each cell, along which the range is turned",
    "models": 'those to choose among, of "exponential", "gaussian", "spherical" and "matern"',
    "nested": "whether the variogram may have two structures",
    "anisotropy": "whether the range may depend on the direction",
    "experimental": "from `experimental_variogram`",
    "estimator": '"matheron", or the robust "cressie"',
    "max_lag": f"the largest distance between a pair, {_LENGTH}",
    "lags": "the number of equal classes of distance; None makes them narrow towards zero",
    "secondary": f"{_RASTER} that is correlated with the measurements, in any unit",
    "markov": '"MM2" for a secondary that is smoother than the data, or else "MM1"',
    "correlation": "between the two variables, from -1 to 1; None estimates it",
    "secondary_variogram": "under MM2, that of the secondary. Only its shape counts",
    "residual_variogram": "under MM2, that of what the secondary leaves. Only its shape counts",
    "kmeans_zones.count": "the number of zones",
    "least_side": f"that of the smallest part, {_LENGTH}",
    "most_points": "the number of measurements above which a part is divided",
    # Kriging and simulation
    "method": '"ordinary" or "simple" kriging',
    "cross_validate.method": 'the id of the tool to test, such as "kriging", "sgs" or "glacierbed"',
    "search": "how many neighbours inform a cell, and from how far",
    "krige_indicator.threshold": "in the data's units",
    "realizations": "how many to make",
    "seed": "0 or more. The same seed gives the same result, whatever the number of threads",
    "path_every": "how many realizations share a random path; 0 means all",
    "around": "an existing ensemble, as (realizations, rows, columns). Only its cells in the "
    "mask are simulated anew",
    "side": "that of a tile, in cells",
    "checkpoints": "a folder in which progress is kept, so that a broken run resumes",
    # Training images
    "image": "a training image, with cells as large as the grid's and NaN in gaps",
    "images": "training images, which are taken cell for cell",
    "sampling": "how patterns are matched",
    "auxiliaries": "pairs of a raster over the image and one over the grid, which should match",
    "azimuth": f"{_RASTER} of degrees clockwise from grid north, to which the image's north is "
    "turned",
    "library": "from `describe_library`",
    "ranking": "from `rank_images`",
    # Ice
    "site": "the surface, the outlines and any velocity, on one grid",
    "flow": "the surface, velocity and mass balance, in metres and metres a year",
    "speed": f"{_RASTER}, in metres a year",
    "fast_flow_mask.threshold": "the least speed, in metres a year",
    "grounded": f"{_RASTER} that is true on grounded ice",
    "region": f"{_RASTER} that is true where mass is to be conserved",
    "problem": "from `pose_problem`",
    "sigma": "the standard deviation of the residual, in metres of ice a year",
    "growth": "what each metre a year of speed adds to that, in quadrature",
    "errors": "those of the flow, from `estimate_errors`",
    "starts": "beds to start from, as (beds, rows, columns) in metres; None simulates them",
    "iterations": "the number of steps of each chain",
    "schedule": "the numbers of chains and of their steps",
    "neighbours": "how many earlier cells inform each cell of the prior",
    "estimate": "whether withheld radar sets the error of the flux",
    "radar_error": "whether the radar's error is estimated too, which takes `estimate`",
    "automatic": "whether the chains start from the direct sampler, in place of the paper's way",
    "lengthen": "whether automatic chains take more steps on a larger region",
    # Answers
    "bed": "a raster of elevations, in metres",
    "surface": "a raster of the ice's surface, in metres above the bed's datum",
    "cell_area": "a raster of each cell's area, in m²",
    "labels": "a raster that numbers the glaciers from 0, with -1 off the ice",
    "ice_volumes.count": "the number of glaciers",
    "ice_density": "in kg/m³",
    "sea_density": "in kg/m³",
    "above_flotation": "a volume of ice, in m³",
    "find_lakes.mask": f"{_RASTER} that is true where lakes are wanted",
    "least_probability": "that of the least likely lake to keep",
    "pick_realizations.count": "how many to pick",
    "routing": "how water is shared, and whether depressions fill",
    "outlet": f"{_RASTER} that is true in the cells whose catchment is wanted",
    "beds": "an ensemble, as (realizations, rows, columns)",
    "members": "an ensemble, with its realizations along the first axis",
    "truth": "what one realization should be, in the same unit",
    "dem": f"{_RASTER} of exposed terrain",
    "lines": "the number of survey lines in each square",
    "noise": "the standard deviation of the error on those lines, in the DEM's unit",
    "block_size": f"the side of a withheld block, {_LENGTH}; None takes a tenth of the grid's",
    "folds": "the number of groups that are withheld in turn",
    "listener": "is called with the share that is done, from 0 to 1",
}
_HEADING = "\n\nParameters\n----------\n"


def described(function: Callable[..., Any]) -> Callable[..., Any]:
    """A function, with those of its arguments added to its docstring that this does not name."""
    if not inspect.isfunction(function) or _HEADING in (function.__doc__ or ""):
        return function
    text = inspect.cleandoc(function.__doc__ or "")
    lines = []
    for name in inspect.signature(function).parameters:
        meaning = MEANINGS.get(f"{function.__name__}.{name}") or MEANINGS.get(name)
        if meaning and f"`{name}`" not in text:
            lines.append(textwrap.fill(f"{name} : {meaning}", 96, subsequent_indent="    "))
    prose, mark, examples = text.partition("\n\n>>>")
    function.__doc__ = prose + (_HEADING + "\n".join(lines) if lines else "") + mark + examples
    return function
