"""What each part of the glacier model gains: the scores with that part switched off."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from typing import Any
from unittest.mock import patch

import numpy as np
from bedsim.core.glacier.mountain import draws, field, link, shape
from bedsim.core.glacier.mountain.features import FEATURES
from bedsim.core.glacier.mountain.population import POPULATION, Population
from glaciers import scores
from headless import SHARED_DATA
from surveys import load, twenty_glaciers

_CASES = "Blocks", "Halves", "Profile", "Five", "None"
# A standard deviation this small switches a part off, and keeps matrices invertible.
_NEGLIGIBLE = 1e-4


def parts() -> None:
    """The change of the CRPS in each case, and on Aletsch with and without radar."""
    print("| part |", " | ".join([*_CASES, "Aletsch", "Aletsch, None"]), "| margins covered |")
    whole = _scores(POPULATION)
    print("| all |", " | ".join(f"{score:.4f}" for score in whole), "|")
    for name, population, switch in _without_each_part():
        with switch:
            changed = _scores(population)
        changes = " | ".join(f"{change:+.1%}" for change in (changed / whole - 1)[:-1])
        print(f"| {name} | {changes} | {changed[-1]:.0%} |", flush=True)


def _scores(population: Population) -> np.ndarray:
    """The CRPS of each case, and last the coverage near margins in Blocks."""
    *twenty, aletsch = (
        replace(glacier, model=replace(glacier.model, population=population))
        for glacier in (*twenty_glaciers(), load(SHARED_DATA / "aletsch"))
    )
    means = [np.nanmean([scores(glacier, case) for glacier in twenty], axis=0) for case in _CASES]
    means += [np.array(scores(aletsch, case)) for case in ("Blocks", "None")]
    return np.array([*(mean[1] for mean in means), means[0][-1]])


def _without_each_part() -> Iterator[tuple[str, Population, AbstractContextManager[Any]]]:
    for number, name in list(enumerate(FEATURES))[1:]:
        is_off = np.arange(len(FEATURES)) == number
        mean = tuple(np.where(is_off, 0.0, POPULATION.mean))
        std = tuple(np.where(is_off, _NEGLIGIBLE, POPULATION.std))
        yield f"feature: {name}", replace(POPULATION, mean=mean, std=std), nullcontext()
    fields = {
        "smooth field": _fixed_field(smooth_std=_NEGLIGIBLE),
        "rough field": _fixed_field(rough_std=_NEGLIGIBLE),
        "anisotropy": _fixed_field(anisotropy=1.0),
        "less weight for close radar": replace(field.FIELD, close=_NEGLIGIBLE),
    }
    for name, constants in fields.items():
        yield name, POPULATION, patch.object(field, "FIELD", constants)
    no_walls = replace(draws.WALLS, mean=0.0, std=_NEGLIGIBLE)
    yield "unmeasured walls", POPULATION, patch.object(draws, "WALLS", no_walls)
    no_zone = replace(draws.MARGIN_ZONE, excess=0.0)
    yield "wider field at margins", POPULATION, patch.object(draws, "MARGIN_ZONE", no_zone)
    all_alike = replace(shape.THICK, excess=0.0, variability=1.0)
    yield "thick glaciers", POPULATION, patch.object(shape, "THICK", all_alike)
    limits = {
        "limit of stress": replace(link.LIMITS, driving_stress=1e9),
        "limit at walls": replace(link.LIMITS, steepest_wall=1e4),
    }
    for name, changed in limits.items():
        yield name, POPULATION, patch.object(link, "LIMITS", changed)


def _fixed_field(**medians: float) -> field.FieldConstants:
    return replace(
        field.FIELD,
        median=field.FIELD.median._replace(**medians),
        log_std=field.FIELD.log_std._replace(**dict.fromkeys(medians, 0.01)),
    )
