"""What the pipeline asks of a model of thickness, be it of glaciers or of an ice sheet."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from ..common.feedback import quiet
from ..compute.streams import stream
from ..conservation.afloat import grounded_part
from ..conservation.prior import BedPrior
from ..records.glacier import Site
from ..records.problem import BedProblem, RadarError, Tolerance
from ..records.samples import Samples
from .joining import Seam
from .mountain.prior import Regional


@dataclass(frozen=True)
class Conservation:
    """A flow, and the tolerance to which beds are to conserve its mass."""

    problem: BedProblem
    tolerance: Tolerance

    def with_radar(self, thickness: Samples, site: Site) -> BedProblem:
        return with_radar(self.problem, thickness, site)

    @property
    def radar_error(self) -> RadarError | None:
        _, errors = self.tolerance
        return None if errors is None else errors.radar

    def with_radar_error(self, radar: Samples) -> Samples:
        error = self.radar_error
        return radar if error is None else error.added_to(radar, self.problem.grid)


class ThicknessModel(BedPrior, Protocol):
    """Throughout, `radar` is thickness in metres on the ice, one value to a cell.

    What a model draws as thickness is surface − bed. Where ice floats, that includes the water.
    """

    @property
    def site(self) -> Site:
        """In memory, and with no voids in its surface."""

    @property
    def cells(self) -> np.ndarray:
        """The flat indices of the ice, in order."""

    def informed_by(self, regional: Regional) -> ThicknessModel:
        """The same model, with what the region's other glaciers say, if it has a use for that."""

    def expected_thickness(self) -> np.ndarray:
        """A raster in metres of what is expected before any radar, with NaN off the ice."""

    def margin_distance(self) -> np.ndarray:
        """(cells,) metres from the nearest margin, or infinity where there is none."""

    def edges(self) -> np.ndarray:
        """A raster of the kind of each cell beside the ice, and 0 elsewhere."""

    def length(self) -> float:
        """In metres: the extent of the largest body of ice that can be told from the others."""

    def flow_problem(self) -> BedProblem:
        """The site's flow, and the region in which to conserve mass, as yet without radar."""

    def thickness(
        self,
        radar: Samples,
        count: int,
        seed: int,
        wanted: np.ndarray | None = None,
        conservation: Conservation | None = None,
    ) -> np.ndarray:
        """(count, cells) realizations of thickness in metres, conditioned on the radar.

        `wanted` limits them to some sorted places among the cells. A `conservation` makes them
        conserve mass.
        """

    def joined(self, radar: Samples, seam: Seam) -> np.ndarray:
        """(realizations, cells) metres: the new draws inside, made to meet the old around them."""


def as_measured(
    members: np.ndarray, cells: np.ndarray, error: RadarError | None, seed: int
) -> np.ndarray:
    """(realizations, cells) metres, plus draws of any estimated `error` of the radar."""
    if error is None:
        return members
    noise = stream(seed, "experiment", 1).standard_normal(members.shape)
    return np.asarray(members + np.nan_to_num(error.std.take(cells)) * noise)


def with_radar(problem: BedProblem, thickness: Samples, site: Site) -> BedProblem:
    """With the radar as bed elevation, no higher than is allowed, and on grounded ice alone."""
    ceiling = problem.grid.sample(problem.ceiling, thickness.x, thickness.y)
    surface = problem.grid.sample(problem.flow.surface, thickness.x, thickness.y)
    bed = replace(thickness, values=np.minimum(surface - thickness.values, ceiling))
    with quiet():
        return grounded_part(replace(problem, radar=bed), site.sea, site.classes)
