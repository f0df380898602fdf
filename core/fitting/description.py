"""Describes a fitted model, in the log and for the methods paragraph."""

from __future__ import annotations

from ..common.feedback import log, record_method
from ..common.wording import figures, listed
from ..records.transform import Transform
from ..records.variogram import Variogram

WARP_DESCRIPTIONS = {
    "plain": "only a change of scale",
    "half": "halfway between the values and their smoothed ranks",
    "ranks": "the smoothed ranks",
    "log": "logarithms",
}


def describe_transform(transform: Transform, warp: str | None = None) -> None:
    """`warp` is the form of any normal scores that are not a table of ranks."""
    form = f" The normal scores are {WARP_DESCRIPTIONS[warp]}." if warp else ""
    log.info(f"{transform}{form}")
    trend = transform.trend
    if trend.kind != "none":
        scale = f" at a scale of {figures(trend.scale, 4)} map units" if trend.scale else ""
        record_method(f"A {trend.kind} trend{scale} was removed.")
    if trend.drift is not None:
        record_method(f"The mean was a linear function of: {listed(trend.drift.names)}.")
    if warp == "log":
        record_method("The values were transformed to logarithms.")
    elif transform.normal_score is not None and warp != "plain":
        record_method("The values were transformed to normal scores.")


def describe_variogram(variogram: Variogram, is_fitted: bool) -> None:
    if is_fitted:
        log.info(f"Fitted variogram: {variogram}.")
        record_method(f"The fitted variogram model was: {variogram}.")
    else:
        log.info(f"Given variogram: {variogram}.")
        record_method(f"The variogram model was prescribed as: {variogram}.")
