"""Radar, a DEM and outlines in; beds and volumes out. `pipeline.py` has the steps."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..records.glacier import BedOnDisk, GlacierBed, Site
from ..records.samples import Samples
from ..simulation.surroundings import Surroundings
from .pipeline import run_pipeline
from .settings import Settings
from .workspace import InMemory, OnDisk


def glacier_bed(
    radar: Samples | None,
    site: Site,
    *,
    holds: str | None = None,
    hint: str | None = None,
    realizations: int = 100,
    seed: int = 0,
    survey_surface: np.ndarray | None = None,
    change: np.ndarray | None = None,
    wave_speed_error: float = 0.0,
    outline_error: float = 0.0,
    detail: bool = False,
    image: np.ndarray | None = None,
    check: bool = True,
    around: np.ndarray | None = None,
    mask: np.ndarray | None = None,
) -> GlacierBed:
    """Simulate the thickness of the site's ice. Within outlines, the `radar` may be None.

    The radar `holds` "thickness" or "bed". With None, its values tell, and must agree with any
    `hint`. `survey_surface` is the surface at each point when it was measured, and `change` a
    raster of the DEM less that. `wave_speed_error` is the standard deviation of a share by which
    all the radar is off, and `outline_error` that of the margins' place in metres. With `detail`,
    small forms come from the rock around the ice, or from the `image`. `check` tests the model on
    withheld blocks.

    `around` is an existing ensemble of beds, as (realizations, rows, columns). Only its cells in
    the `mask` are then simulated anew, to join the others.
    """
    settings = Settings(
        holds=holds,
        hint=hint,
        realizations=realizations,
        survey_surface=survey_surface,
        change=change,
        wave_speed_error=wave_speed_error,
        outline_error=outline_error,
        detail=detail,
        image=image,
        check=check,
    )
    patch = Surroundings.of(site.grid, around, mask, realizations)
    radar = Samples.none() if radar is None else radar
    outcome = run_pipeline(radar, site, settings, seed, InMemory(site.grid), patch)
    return replace(outcome.summary, radar_error=outcome.radar_error)


def glacier_bed_on_disk(
    radar: Samples,
    site: Site,
    folder: str,
    memory: float,
    *,
    seed: int | None = 0,
    checkpoints: str | None = None,
    **options: Any,
) -> BedOnDisk:
    """`glacier_bed` with its `options`, for a site whose rasters are on disk.

    Those of the result go in the `folder`. A body that takes over `memory` bytes goes in tiles.
    """
    settings = Settings(**options)
    workspace = OnDisk(site.grid, folder, memory, settings.realizations, checkpoints)
    outcome = run_pipeline(radar, site, settings, seed, workspace)
    mean, std, surface = workspace.into_beds(outcome.division)
    return BedOnDisk(
        summary=outcome.summary,
        beds=tuple(workspace.depths),
        mean=mean,
        std=std,
        seed=outcome.seed,
        checkpoint=outcome.checkpoint,
        radar_error=outcome.radar_error,
        surface=surface,
    )
