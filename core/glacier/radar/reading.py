"""Tells whether radar holds thickness or bed elevation, by how much ice each reading implies."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...common.feedback import InputError, log, require
from ...records.glacier import HOLDS, Site
from ...records.samples import Samples

# Judgement: the standard deviation of ln(measured / expected mean thickness).
_LOG_STD_WITH_OUTLINES = 0.45
_LOG_STD_WITHOUT = 0.7
# Judgement, in standard deviations: the misfit of a reading that is implausible, the lead by which
# one reading beats the other, and what is added where all of a reading's ice is negative.
_IMPLAUSIBLE = 3.5
_DECISIVE_LEAD = 2.5
_NEGATIVE_ICE = 10.0
# Judgement: the misfit beyond which not even a name or a sign makes a reading believable.
_IMPOSSIBLE = 1.5 * _IMPLAUSIBLE
# Judgement: values are negative depths if no more than this share of them is positive.
_STRAY_SHARE = 0.05
# Judgement: a thickness is clearly negative below this share of the expected one.
_CLEARLY_NEGATIVE = -0.1
# In metres: what keeps the logarithm of a mean thickness finite.
_MIN_MEAN = 1e-3
NO_RADAR_ON_THE_ICE = (
    "No measurement lies on the ice. Check the outlines, and the CRS of all inputs."
)
_WORDS = {"thickness": "thickness", "bed": "bed elevation"}


@dataclass(frozen=True)
class Reading:
    """What the radar `holds`, once its values are multiplied by `sign`."""

    holds: str
    sign: float = 1.0

    def signed(self, radar: Samples) -> Samples:
        return replace(radar, values=self.sign * radar.values)


class UndecidedError(InputError):
    """Neither the values nor a name tell what the radar holds."""


def read_as(
    radar: Samples, site: Site, expected: np.ndarray, chosen: str | None, hint: str | None
) -> Reading:
    """Whether the radar holds thickness or bed elevation, and with which sign.

    Each reading gives a mean thickness, which is compared with that of the raster `expected`, in
    metres and with NaN off the ice. What the user has `chosen` is only checked. Otherwise the
    values decide, together with the `hint` in the field's name.
    """
    require(chosen in (None, *HOLDS), f"The radar holds {chosen!r}. Use one of {HOLDS}.")
    at_radar = site.grid.sample(expected, radar.x, radar.y)
    radar = radar[np.isfinite(at_radar)]
    require(len(radar), NO_RADAR_ON_THE_ICE)
    prior_mean = float(at_radar[np.isfinite(at_radar)].mean())
    is_negative = np.mean(radar.values > 0) <= _STRAY_SHARE < np.mean(radar.values < 0)
    sign = -1.0 if is_negative and (chosen or hint) == "thickness" else 1.0
    surface = site.grid.interpolate(site.surface, radar.x, radar.y)
    thickness = {"thickness": sign * radar.values, "bed": surface - radar.values}
    log_std = _LOG_STD_WITHOUT if site.outlines is None else _LOG_STD_WITH_OUTLINES
    misfit = {holds: _misfit(thickness[holds], prior_mean, log_std) for holds in HOLDS}
    facts = (
        f"The mean ice thickness is {thickness['thickness'].mean():,.0f} m if the field holds "
        f"thickness, and {thickness['bed'].mean():,.0f} m if it holds bed elevation. About "
        f"{prior_mean:,.0f} m is expected for this surface."
    )
    if chosen is not None:
        _check_the_choice(chosen, thickness[chosen], misfit, facts)
    has_both_signs = (
        not is_negative and np.mean(radar.values < _CLEARLY_NEGATIVE * prior_mean) > _STRAY_SHARE
    )
    may_be_bed = np.mean(thickness["bed"] > 0) > 0.5 and misfit["bed"] < _IMPOSSIBLE
    if not (chosen or hint) and has_both_signs and may_be_bed:
        log.info(f"{facts} The values have both signs, so they are read as bed elevation.")
        return Reading("bed")
    holds = chosen or _decide(misfit, hint, facts)
    if sign < 0:
        log.warning("The values are negative, and are taken as depths below the surface.")
    elif is_negative and not (chosen or hint):
        as_depth = _misfit(-radar.values, prior_mean, log_std)
        require(
            as_depth >= min(misfit[holds], _IMPLAUSIBLE) or misfit[holds] < 1,
            f"{facts} The values are all negative, and suit depths below the surface better than "
            "a bed. Check their sign, and set 'The field holds'.",
        )
    return Reading(holds, sign)


def _misfit(thickness: np.ndarray, expected: float, log_std: float) -> float:
    """|ln(mean thickness / expected)| / σ, and a penalty for the share that is clearly negative."""
    ratio = max(thickness.mean(), _MIN_MEAN) / expected
    return float(
        abs(np.log(ratio)) / log_std
        + _NEGATIVE_ICE * np.mean(thickness < _CLEARLY_NEGATIVE * expected)
    )


def _beats(misfit: float, other: float) -> bool:
    """Whether a reading is plausible, and its χ² is decisively the smaller."""
    return misfit < _IMPLAUSIBLE and other**2 - misfit**2 > _DECISIVE_LEAD**2


def _check_the_choice(
    chosen: str, thickness: np.ndarray, misfit: dict[str, float], facts: str
) -> None:
    """Refuse the chosen meaning of the field if it is impossible, and warn if it is unlikely."""
    require(
        np.mean(thickness >= 0) > 0.5 and (thickness > 0).any(),
        f"{facts} Most of the bed would lie above the surface. Check what the field holds, its "
        "sign and its unit.",
    )
    if misfit[chosen] > _IMPLAUSIBLE or _beats(min(misfit.values()), misfit[chosen]):
        log.warning(
            f"{facts} The values are read as {chosen}, as you chose. Check that choice, and their "
            "unit."
        )


def _decide(misfit: dict[str, float], hint: str | None, facts: str) -> str:
    """The reading with the decisively smaller misfit, or else the one that the name suggests."""
    best, other = sorted(HOLDS, key=misfit.__getitem__)
    if _beats(misfit[best], misfit[other]):
        require(
            hint != other,
            f"{facts} So the values suit {_WORDS[best]}, but the field's name says "
            f"{_WORDS[other]}. Check the field and its unit, and set 'The field holds'.",
        )
        log.info(f"{facts} So the values are read as {_WORDS[best]}.")
        return best
    if hint is not None and misfit[hint] < _IMPOSSIBLE:
        log.info(f"{facts} Because of the field's name, the values are read as {_WORDS[hint]}.")
        return hint
    raise UndecidedError(
        f"{facts} That does not tell which the field holds. Check the unit, and set 'The field "
        "holds'."
    )
