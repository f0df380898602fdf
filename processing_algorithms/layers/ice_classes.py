"""Reads a mask of ice by its own flags, as BedMachine and Bedmap3 give them."""

from __future__ import annotations

import re

import numpy as np

from ...core.records.sea import FLOATING, GROUNDED, ICE, OCEAN, ROCK
from .rasters import Raster

# The first of these words in a flag's meaning decides its class. A shelf that grounds at low tide
# floats at high, and the ice on Lake Vostok floats on no sea.
_MEANINGS = (
    ("ocean|sea|water", OCEAN),
    ("free|rock|^land$", ROCK),
    ("float|shelf", FLOATING),
    ("grounded|vostok", GROUNDED),
)


def flags_of(raster: Raster) -> dict[float, str]:
    """Each value's meaning, by the CF conventions. Empty for a plain mask."""
    tags = {**raster.dataset.GetMetadata(), **raster.dataset.GetRasterBand(1).GetMetadata()}
    tags = {name.rpartition("#")[2]: text for name, text in tags.items()}
    values = re.findall(r"-?\d+", tags.get("flag_values", ""))
    meanings = tags.get("flag_meanings", "").replace(",", " ").split()
    return dict(zip(map(float, values), meanings)) if len(values) == len(meanings) else {}


def classes_of(values: np.ndarray, flags: dict[float, str]) -> np.ndarray:
    """Those of `records.sea`. Without flags, above zero is ice, and the rest says nothing."""
    if not flags:
        return np.where(values > 0, ICE, 0).astype(np.int8)
    classes = np.zeros(values.shape, np.int8)
    for value, meaning in flags.items():
        kinds = (kind for words, kind in _MEANINGS if re.search(words, meaning.lower()))
        classes[values == value] = next(kinds, ICE)
    return classes


def is_ice(classes: np.ndarray) -> np.ndarray:
    return np.isin(classes, (GROUNDED, FLOATING, ICE))
