"""Draws from a truncated standard normal distribution, inside kernels."""

from __future__ import annotations

import math

from ..compute.jit import helper

# Beyond this many standard deviations the distribution function underflows.
_FAR = 30.0


@helper
def redraw(rejected: float, low: float, high: float) -> float:
    """A draw from between `low` and `high`, given a standard normal draw that fell outside.

    Where the rejected draw lies within the two tails is uniform, so it serves as the new random
    number. Keeping draws that fall inside and redrawing the rest is exactly the truncated law.
    """
    sign = 1.0
    if low + high > 0:  # Mirror, since the lower tail can be computed without cancellation.
        sign, rejected, low, high = -1.0, -rejected, -high, -low
    below, above = _cdf(low), _cdf(-high)
    place = _cdf(rejected) if rejected < low else below + _cdf(-rejected)
    uniform = min(max(place / (below + above), 1e-12), 1 - 1e-12)
    if high < -_FAR:
        draw = high + math.log1p(uniform * math.expm1(high * (high - low))) / -high
    else:
        draw = _quantile(below + uniform * (_cdf(high) - below))
    return sign * min(max(draw, low), high)


@helper
def _cdf(z: float) -> float:
    return 0.5 * math.erfc(-z / math.sqrt(2.0))


@helper
def _quantile(p: float) -> float:
    """Abramowitz and Stegun's (1964) formula 26.2.23, refined by a step of Halley's method."""
    tail = min(p, 1 - p)
    t = math.sqrt(-2 * math.log(tail))
    z = (2.515517 + t * (0.802853 + t * 0.010328)) / (
        1 + t * (1.432788 + t * (0.189269 + t * 0.001308))
    ) - t
    step = (_cdf(z) - tail) * math.sqrt(2 * math.pi) * math.exp(z * z / 2)
    z -= step / (1 + z * step / 2)
    return z if p < 0.5 else -z
