"""Numbers as a reader expects them: with a suitable unit and precision, and the right plural."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence

_NOUNS = (
    "borehole|cell|chain|feature|group|image|iteration|lake|line|measurement|outline|pick|point|"
    "polygon|realization|region|row|system|thread|tile|worker|zero|zone"
)
_VERBS = "are|were|have|lie|hold|count|take|get|use|break|reach|repeat|open|contradict|bound"
_IRREGULAR_VERBS = {"are": "is", "were": "was", "have": "has", "reach": "reaches"}
_KIND = "(?:(?:radar|withheld|data|more|kriging|fine-scale|meso-scale) )*"
_ONE = re.compile(rf"((?<![\d.,])(?<!× )\b1 {_KIND}(?:{_NOUNS}))s\b")
# The subject, the rest of its sentence, and the verb of a next sentence that starts with "They".
_ONE_AS_SUBJECT = re.compile(
    rf"((?:^|(?<=\. ))(?:The )?1 (?:of [\d,]+ )?{_KIND}(?:{_NOUNS})s\b)"
    rf"((?:[^.]|\.\d)*)(?:\. They ({_VERBS})\b)?"
)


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
    """In metres or kilometres.

    >>> length_text(63170), length_text(250)
    ('63.2 km', '250 m')
    """
    return f"{figures(metres / 1000)} km" if metres >= 1000 else f"{figures(metres)} m"


def volume_text(cubic_metres: float) -> str:
    """In the unit that suits its size.

    >>> volume_text(9.388e9), volume_text(2.5e6), volume_text(800)
    ('9.39 km³', '2.5 million m³', '800 m³')
    """
    if cubic_metres >= 1e8:
        return f"{figures(cubic_metres / 1e9)} km³"
    if cubic_metres >= 1e5:
        return f"{figures(cubic_metres / 1e6)} million m³"
    return f"{figures(cubic_metres)} m³"


def listed(items: Sequence[str]) -> str:
    """The items joined by commas and "and".

    >>> listed(["radar", "a DEM", "outlines"])
    'radar, a DEM and outlines'
    """
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def with_singulars(text: str) -> str:
    """Messages are written for counts above one. This corrects those in which the count is 1.

    >>> with_singulars("1 points have no position and were left out. They lie at 0, 0.")
    '1 point has no position and was left out. It lies at 0, 0.'
    >>> with_singulars("In 1 cells the radar is thicker. Grid: 21 × 1 cells.")
    'In 1 cell the radar is thicker. Grid: 21 × 1 cells.'
    """
    return _ONE.sub(r"\1", _ONE_AS_SUBJECT.sub(_with_singular_verbs, text))


def _with_singular_verbs(sentences: re.Match[str]) -> str:
    """Put the first verb, any verb after "and", and a following "They …" into the singular."""
    subject, predicate, next_verb = sentences.groups()

    def singular(match: re.Match[str]) -> str:
        return match[1] + _singular(match[2])

    predicate = re.sub(rf"( )({_VERBS})\b", singular, predicate, count=1)
    predicate = re.sub(rf"( and )({_VERBS})\b", singular, predicate)
    return str(subject + predicate + (f". It {_singular(next_verb)}" if next_verb else ""))


def _singular(verb: str) -> str:
    return _IRREGULAR_VERBS.get(verb, verb + "s")
