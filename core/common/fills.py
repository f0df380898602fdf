"""Numbers that stand in for a missing value."""

from __future__ import annotations

import re

import numpy as np

# No measurement is likely to equal one of these, or to be as large as the last.
_FILL_VALUES = (-9999.0, -99999.0, -32768.0, -32767.0)
_ENDLESS = 1e30
# These are often fill values too, but may be data.
_COMMON = re.compile(r"-?(9{2,}(\.9+)?|8{4,})|32767|65535|255|-?214748364[78]")
# Larger rasters are thinned to about this many values.
_SAMPLE_SIZE = 200_000
# Judgement: the gap that sets a common fill value apart, as a share of the others' range and in
# the data's units.
_MIN_GAP_SHARE = 0.2
_MIN_GAP = 10
# Judgement: with fewer distinct values than this, the data may be classes.
_MIN_DISTINCT_VALUES = 10
# The range of the other values ends at this quantile, so that a fill at the far end is ignored.
_RANGE_QUANTILE = 0.99


def is_fill(values: np.ndarray) -> np.ndarray:
    """Where the values cannot be data.

    >>> is_fill(np.array([-9999, -3.4e38, -999, np.nan])).tolist()
    [True, True, False, False]
    """
    is_fill_value = np.abs(values) > _ENDLESS
    if np.fmin.reduce(values, axis=None, initial=0) <= max(_FILL_VALUES):
        is_fill_value |= np.isin(values, _FILL_VALUES)
    return np.asarray(is_fill_value)


def likely_fills(values: np.ndarray) -> list[float]:
    """The minimum or maximum value, if it is repeated and lies far outside all the others.

    A common fill value, such as −999, needs a gap to the others of a fifth of their range, and of
    at least 10. Any other value needs a gap of their whole range.

    >>> likely_fills(np.array([2000, -999, 2100, 2040, -999]))
    [-999.0]
    """
    values = values.ravel()
    fills = []
    for sign in (1.0, -1.0):
        extreme = np.fmin.reduce(sign * values, initial=np.inf)
        if np.count_nonzero(values == sign * extreme) < 2:
            continue
        others = sign * values[:: 1 + len(values) // _SAMPLE_SIZE]
        others = others[others > extreme]
        if len(others) < 3:
            continue
        gap = others.min() - extreme
        span = np.sort(others, axis=None)[int(_RANGE_QUANTILE * (others.size - 1))] - others.min()
        # Classes, and ice that does not move, have repeated extremes too.
        if _COMMON.fullmatch(f"{sign * extreme:.{7 if abs(extreme) < 1e6 else 10}g}"):
            is_separate = gap > max(_MIN_GAP_SHARE * span, _MIN_GAP)
        else:
            is_separate = gap > span and len(np.unique(others)) >= _MIN_DISTINCT_VALUES
        if is_separate:
            fills.append(float(sign * extreme))
    return fills
