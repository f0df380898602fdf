"""Draws from a truncated standard normal distribution by inversion, inside kernels."""

from __future__ import annotations

import math

from ..compute.jit import helper

# Beyond this many standard deviations the distribution function underflows.
_FAR = 30.0
# A uniform number stays this far from 0 and 1.
_MARGIN = 1e-12
# Abramowitz and Stegun (1964), formula 26.2.23.
_C0 = 2.515517
_C1 = 0.802853
_C2 = 0.010328
_D1 = 1.432788
_D2 = 0.189269
_D3 = 0.001308


@helper
def redraw(rejected: float, low: float, high: float) -> float:
    """A standard normal draw between `low` and `high`, made from a `rejected` draw outside them.

    The rejected draw's place in the probability of the two tails is a uniform number u. The new
    draw is

        Φ⁻¹(Φ(low) + u·(Φ(high) − Φ(low))).

    Far out in a tail, Φ underflows, and the quantile of an exponential distribution is used.
    Keeping the draws that fall inside and redrawing the rest gives exactly the truncated
    distribution.
    """
    sign = 1.0
    if low + high > 0:  # Mirror, since the lower tail can be computed without cancellation.
        sign = -1.0
        rejected = -rejected
        low, high = -high, -low
    below = _cdf(low)
    above = _cdf(-high)
    place = _cdf(rejected) if rejected < low else below + _cdf(-rejected)
    uniform = min(max(place / (below + above), _MARGIN), 1 - _MARGIN)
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
    """Φ⁻¹(p), by a rational function of t = √(−2 log p) and one step of Halley's method."""
    tail = min(p, 1 - p)
    t = math.sqrt(-2 * math.log(tail))
    z = (_C0 + t * (_C1 + t * _C2)) / (1 + t * (_D1 + t * (_D2 + t * _D3))) - t
    step = (_cdf(z) - tail) * math.sqrt(2 * math.pi) * math.exp(z * z / 2)
    z -= step / (1 + z * step / 2)
    return z if p < 0.5 else -z
