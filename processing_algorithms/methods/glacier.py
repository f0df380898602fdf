"""The glacier model, in memory or on disk."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ...core.records.disk import AnyRaster
from ...core.records.glacier import GlacierBed, Site
from ...core.records.samples import Samples
from ..checks.guards import free_memory
from ..parameters.area import Area
from ..parameters.gaussian import read_seed
from ..parameters.options import GlacierOptions
from ..run import Run
from ..settings import checkpoint_folder
from ..worker import remote


class Glaciers(NamedTuple):
    """The rasters have every cell. `mean` and `std` are of thickness, with NaN off the ice."""

    summary: GlacierBed
    beds: Iterable[AnyRaster]
    mean: AnyRaster
    std: AnyRaster
    radar_error: AnyRaster | None
    surface: AnyRaster


def simulate_glaciers(
    run: Run, radar: Samples, site: Site, area: Area, options: GlacierOptions
) -> Glaciers:
    """Run the glacier pipeline in the worker: in memory, or on disk if the area is there."""
    if area.scratch is None:
        around, mask = (area.patch.beds, area.patch.inside) if area.patch else (None, None)
        simulated = run.call(
            remote.glacier_bed,
            radar,
            site,
            seed=read_seed(run),
            around=around,
            mask=mask,
            **options,
        )
        mean, std = (
            np.where(site.ice, raster, np.nan) for raster in (simulated.mean, simulated.std)
        )
        return Glaciers(
            simulated, simulated.beds(), mean, std, simulated.radar_error, simulated.surface
        )
    parts = run.call(
        remote.glacier_bed_on_disk,
        radar,
        site,
        str(area.scratch),
        free_memory(),
        seed=run.optional(run.integer, "SEED"),
        checkpoints=str(checkpoint_folder(run)),
        **options,
    )
    run.seed = parts.seed
    run.info(f"Seed: {parts.seed}.")
    run.spent += filter(None, [parts.checkpoint])
    return Glaciers(
        parts.summary, parts.beds, parts.mean, parts.std, parts.radar_error, parts.surface
    )
