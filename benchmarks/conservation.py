"""Mass-conserving beds on Aletsch, whose velocity is poor. `troughs.py` has Byrd."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from bedsim.core.common.statistics import covers, crps, rank_share
from bedsim.core.conservation.posing import pose_problem
from bedsim.core.glacier.mass_conserving import estimate_errors, mass_conserving_beds
from bedsim.core.glacier.model import as_measured
from bedsim.core.records.flow import IceFlow
from cases import read
from headless import SHARED_DATA
from surveys import load

_MEMBERS = 39


def aletsch() -> None:
    glacier = load(SHARED_DATA / "aletsch")
    site = glacier.model.site
    radar = glacier.radar
    fold = glacier.splits["Blocks"]
    flow = IceFlow(site.grid, site.surface, read("aletsch/vx.tif"), read("aletsch/vy.tif"))
    cells = site.grid.cell_of(radar.x, radar.y)
    bed = replace(radar, values=site.surface.take(cells) - radar.values)
    conserving, plain = np.empty((2, _MEMBERS, len(radar)))
    for out in (fold == value for value in np.unique(fold)):
        problem = pose_problem(flow, bed[~out], ice=site.ice)
        errors = estimate_errors(problem, None, 3.0, radar_error=True)
        beds = mass_conserving_beds(problem, None, 3.0, realizations=_MEMBERS, errors=errors)
        thickness = (site.surface - beds).reshape(_MEMBERS, -1)[:, cells[out]]
        conserving[:, out] = as_measured(thickness, cells[out], errors.radar, 0)
        places = np.searchsorted(glacier.model.cells, cells[out])
        plain[:, out] = glacier.model.thickness(radar[~out], _MEMBERS, 0)[:, places]
    _row("Aletsch, direct sampler", conserving, radar.values)
    _row("Aletsch, without conservation", plain, radar.values)


def _row(name: str, members: np.ndarray, truth: np.ndarray) -> None:
    score = crps(members, truth, fair=True).mean()
    share = covers(rank_share(members, truth)).mean()
    print(f"| {name} | {score:.1f} m | {share:.1%} |", flush=True)
