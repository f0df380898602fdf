"""Numbers that stand in for a missing value."""

from __future__ import annotations

import re

import numpy as np

# No measurement is likely to equal one of these, or to be as large as the last.
_FILL_VALUES = (-9999.0, -99999.0, -32768.0, -32767.0)
_ENDLESS = 1e30
# These are often fill values too, but may be data.
_COMMON = re.compile(r"-?(9{2,}(\.9+)?|8{4,})|32767|65535|255|-?214748364[78]")
_LOOKED_AT = 200_000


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
        end = np.fmin.reduce(sign * values, initial=np.inf)
        if np.count_nonzero(values == sign * end) < 2:
            continue
        others = sign * values[:: 1 + len(values) // _LOOKED_AT]
        others = others[others > end]
        if len(others) < 3:
            continue
        gap = others.min() - end
        span = np.sort(others, axis=None)[int(0.99 * (others.size - 1))] - others.min()
        # Classes, and ice that does not move, have repeated extremes too.
        if _COMMON.fullmatch(f"{sign * end:.{7 if abs(end) < 1e6 else 10}g}"):
            apart = gap > max(0.2 * span, 10)
        else:
            apart = gap > span and len(np.unique(others)) >= 10
        if apart:
            fills.append(float(sign * end))
    return fills
