"""Units as files declare them."""

from __future__ import annotations

import re

DAYS = 365.25
FOOT = 0.3048
SURVEY_FOOT = 1200 / 3937

_LENGTHS = {
    r"m|met(er|re)s?": 1.0,
    r"km|kilomet(er|re)s?": 1e3,
    r"dm|decimet(er|re)s?": 0.1,
    r"cm|centimet(er|re)s?": 0.01,
    r"mm|millimet(er|re)s?": 1e-3,
    r"(international)?(ft|foot|feet)(international|intl)?": FOOT,
    r"us(survey)?(ft|foot|feet)|(ft|foot|feet)us|survey(ft|foot|feet)": SURVEY_FOOT,
}
_TIMES = {r"a|y|yr|years?|annum": 1.0, r"d|days?": DAYS, r"s|sec|seconds?": DAYS * 86400}


def metres_in(unit: str) -> float | None:
    """The length of a unit, or None if it is no length.

    >>> metres_in("Foot"), metres_in("km a.s.l."), metres_in("m/a")
    (0.3048, 1000.0, None)
    """
    return _look_up(_LENGTHS, re.sub(r"\s(a\.?m?\.?s\.?l\.?|above .*)$", "", unit.lower()))


def metres_a_year_in(unit: str) -> float | None:
    """The metres a year in a unit of speed, or None if the text names none.

    >>> metres_a_year_in("m d-1"), metres_a_year_in("km per year"), metres_a_year_in("m")
    (365.25, 1000.0, None)
    """
    parts = re.fullmatch(
        r"(.+?)(?:\s*/\s*|\sper\s)(\w+)|(.+?)[\s.*]([a-z]+)\W*-1", unit.lower().strip()
    )
    if parts is None:
        return None
    length = metres_in(parts[1] or parts[3])
    time = _look_up(_TIMES, parts[2] or parts[4])
    return length * time if length and time else None


def _look_up(table: dict[str, float], unit: str) -> float | None:
    word = re.sub(r"[\s_.()-]", "", unit)
    return next((size for names, size in table.items() if re.fullmatch(names, word)), None)
