"""Numbers as a reader expects them: with a suitable unit and precision, and the right plural."""

from __future__ import annotations

import math


def figures(value: float, digits: int = 3) -> str:
    """The number with so many significant digits, and without an exponent.

    >>> figures(63150), figures(0.012345), figures(2.0)
    ('63,200', '0.0123', '2')
    """
    if not math.isfinite(value) or not value:
        return f"{value:g}"
    rounded = float(f"{value:.{digits}g}")
    decimals = max(digits - 1 - math.floor(math.log10(abs(rounded))), 0)
    text = f"{rounded:,.{decimals}f}"
    return text.rstrip("0").rstrip(".") if decimals else text


def length_text(metres: float) -> str:
    """>>> length_text(63150), length_text(250)
    ('63.2 km', '250 m')
    """
    return f"{figures(metres / 1000)} km" if metres >= 1000 else f"{figures(metres)} m"


def volume_text(cubic_metres: float) -> str:
    """>>> volume_text(9.388e9), volume_text(2.5e6), volume_text(800)
    ('9.39 km³', '2.5 million m³', '800 m³')
    """
    if cubic_metres >= 1e8:
        return f"{figures(cubic_metres / 1e9)} km³"
    if cubic_metres >= 1e5:
        return f"{figures(cubic_metres / 1e6)} million m³"
    return f"{figures(cubic_metres)} m³"


def counted(count: float, singular: str, plural: str | None = None) -> str:
    """A count with the words that agree with it.

    >>> counted(1, "lake has", "lakes have"), counted(1200, "cell")
    ('1 lake has', '1,200 cells')
    """
    return f"{int(count):,} {singular if count == 1 else plural or singular + 's'}"
