"""Reads a mask of ice by its own flags, as BedMachine and Bedmap3 give them."""

from __future__ import annotations

import re

import numpy as np

from ...core.common.feedback import require
from ...core.records.sea import FLOATING, GROUNDED, ICE, OCEAN, ROCK
from .rasters import Raster

# The first of these words in a flag's meaning decides its class. A shelf that grounds at low tide
# floats at high, and the ice on Lake Vostok floats on no sea.
_MEANINGS = (
    ("float|shelf", FLOATING),
    ("vostok", GROUNDED),
    ("ocean|(^|[^a-z])sea|water", OCEAN),
    ("free|rock|nunatak|(^|[^a-z])(no|non|not|un)[^a-z]?(ice|glaci)", ROCK),
    ("grounded", GROUNDED),
    ("(^|[^a-z]|land)ice|glacier", ICE),
    ("land|lake|tundra", ROCK),
    ("no.?data|fill|missing|unknown", 0),
)
HOW_TO_NAME_CLASSES = (
    "Under 'Classes of the mask', say what each value means, as in '0=ocean 1=land 2=grounded "
    "3=floating'. Plain 'ice' is allowed too."
)


def flags_of(raster: Raster) -> dict[float, str]:
    """Each value's meaning, by the CF conventions. Empty for a plain mask."""
    tags = {**raster.dataset.GetMetadata(), **raster.dataset.GetRasterBand(1).GetMetadata()}
    tags = {name.rpartition("#")[2]: text for name, text in tags.items()}
    values = re.findall(r"-?\d+", tags.get("flag_values", ""))
    meanings = tags.get("flag_meanings", "").replace(",", " ").split()
    return dict(zip(map(float, values), meanings)) if len(values) == len(meanings) else {}


def parse_flags(text: str) -> dict[float, str]:
    """
    >>> parse_flags("0=ocean, 1 = land; 2:ice")
    {0.0: 'ocean', 1.0: 'land', 2.0: 'ice'}
    """
    pairs = re.findall(r"(-?\d+)\s*[=:]\s*([^\d,;=:]+)", text)
    require(pairs, f"'{text}' names no classes. {HOW_TO_NAME_CLASSES}")
    return {float(value): meaning.strip() for value, meaning in pairs}


def classes_of(values: np.ndarray, flags: dict[float, str]) -> np.ndarray:
    """Those of `records.sea`. Without flags, above zero is ice, and the rest says nothing."""
    if not flags:
        return np.where(values > 0, ICE, 0).astype(np.int8)
    classes = np.zeros(values.shape, np.int8)
    for value, meaning in flags.items():
        kinds = [kind for words, kind in _MEANINGS if re.search(words, meaning.lower())]
        require(
            kinds or not (values == value).any(),
            f"It is not known whether the mask's class '{meaning}' is ice. {HOW_TO_NAME_CLASSES}",
        )
        classes[values == value] = kinds[0] if kinds else 0
    return classes


def is_ice(classes: np.ndarray) -> np.ndarray:
    return np.isin(classes, (GROUNDED, FLOATING, ICE))
