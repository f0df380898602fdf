"""Each cell's probability of being grounded, which all land is."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ...core.records.sea import Sea
from ..parameters.area import Area
from ..run import Run
from .rasters import save_raster


@contextmanager
def grounded_share(
    run: Run, area: Area, sea: Sea, surface: Any, count: int
) -> Iterator[Callable[[Any], Any]]:
    """A function that counts a bed and hands it back. Afterwards, `OUTPUT_GROUNDED` is written."""
    if not run.output_layer("OUTPUT_GROUNDED"):
        yield lambda bed: bed
        return
    share = area.blank(np.float64)
    seas = map(sea.of_realization, range(count))

    def counted(bed: Any) -> Any:
        of_bed = next(seas)
        for window in area.windows():
            bottom = bed[window]
            grounded = ~of_bed.is_afloat(surface[window], bottom)
            share[window] += np.where(np.isnan(bottom), np.nan, grounded / count)
        return bed

    yield counted
    save_raster(run, "OUTPUT_GROUNDED", area, area.clip(share), "probability")
