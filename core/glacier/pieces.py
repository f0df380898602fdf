"""A piece of a site that fits in memory, and the drawing of its thickness.

A site in memory is one piece. On disk, each group of outlines that touch is one.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..common.feedback import require, stage
from ..records.glacier import Site
from ..records.samples import Samples
from ..simulation.surroundings import Surroundings
from .conserving import conservation_if_it_helps
from .joining import Seam
from .model import Conservation, ThicknessModel
from .mountain.detail import add_detail
from .mountain.glaciers import GlacierModel
from .mountain.input_errors import outline_factor, wave_speed_factor
from .mountain.prior import Evidence, Regional
from .radar.thickness import distance_from
from .settings import Settings
from .sheet.ice_sheet import IceSheetModel
from .site.bodies import bodies_of
from .site.sea_floor import with_lake_floors, with_sea_floor

# Measured: the share of a piece's time that goes to describing its bodies.
_SHARE_OF_THE_GEOMETRY = 0.4
# Judgement: the shares of the progress for testing mass conservation, and for drawing if detail
# is added afterwards.
_SHARE_OF_THE_TEST = 0.15
_SHARE_BEFORE_DETAIL = 0.1


@dataclass(frozen=True)
class Piece:
    """The `site` has no voids, and is `measured` where it had none."""

    site: Site
    measured: np.ndarray

    @cached_property
    def model(self) -> ThicknessModel:
        if self.site.outlines is None:
            return IceSheetModel.of(self.site)
        return GlacierModel.of(self.site, self.measured)

    def evidence(self, radar: Samples) -> list[tuple[int, Evidence]]:
        """Each body's number of cells, and what its radar says."""
        if not len(radar):
            return [(int(ice.sum()), Evidence.none()) for _, ice in bodies_of(self.site.ice)]
        with stage(0, 0):
            model = GlacierModel.of(self.site, self.measured)
        return [(len(places), fit.evidence) for places, fit in zip(model.places, model.fits(radar))]

    def margin_distance(self, points: Samples) -> np.ndarray:
        """In metres, for points on its ice."""
        cell = self.site.grid.cell_of(points.x, points.y)
        return self.model.margin_distance()[np.searchsorted(self.model.cells, cell)]


@dataclass(frozen=True)
class Drawn:
    """`depth` is surface − bed as (realizations, cells) metres, in the raster's `cells`."""

    depth: np.ndarray
    cells: np.ndarray
    edges: np.ndarray
    conservation: Conservation | None


def draw_piece(
    piece: Piece,
    radar: Samples,
    regional: Regional,
    settings: Settings,
    seed: int,
    patch: Surroundings | None = None,
) -> Drawn:
    """Simulate the depth of the bed below the surface on one piece of ice.

    The steps are: decide whether to conserve mass, draw the thickness, add any detail and errors of
    the inputs, and continue the bed under the sea and lakes. With a `patch`, only its area and rim
    are drawn, and joined to the old beds.
    """
    # With radar, the model has been built already, in order to read that.
    described = 0.0 if len(radar) else _SHARE_OF_THE_GEOMETRY
    with stage(0, described):
        model = piece.model.informed_by(regional)
    deciding = described + (0.0 if piece.site.velocity is None else _SHARE_OF_THE_TEST)
    with stage(described, deciding):
        conservation = conservation_if_it_helps(model, radar)
    seam = None if patch is None else _unchanged(model, patch)
    wanted = None if seam is None else np.flatnonzero(seam.inside | seam.rim)
    with stage(deciding, deciding + _SHARE_BEFORE_DETAIL if settings.detail else 1):
        thickness = model.thickness(radar, settings.realizations, seed, wanted, conservation)
    if seam is not None:
        seam.new[:, wanted] = thickness
        thickness = seam.new
    if settings.detail:
        with stage(deciding + _SHARE_BEFORE_DETAIL, 1):
            add_detail(thickness, piece.site, piece.measured, radar, settings.image, seed)
    _add_input_errors(thickness, model, radar, settings, seed)
    if seam is not None:
        thickness = model.joined(radar, seam)
    cells = piece.site.ice
    if piece.site.sea.exists and (piece.site.outlines is not None or patch is None):
        cells, thickness = with_sea_floor(piece.site, thickness, radar, seed)
    if piece.site.outlines is not None:
        cells, thickness = with_lake_floors(piece.site, cells, thickness, seed)
    return Drawn(depth=thickness, cells=cells, edges=model.edges(), conservation=conservation)


def _unchanged(model: ThicknessModel, patch: Surroundings) -> Seam:
    """The seam of a patch, with the old thickness on both sides."""
    old = np.array([(model.site.surface - bed).take(model.cells) for bed in patch.beds], np.float32)
    old = np.fmax(old, 0)
    inside = patch.inside.take(model.cells)
    require(inside.any(), "The area to simulate anew holds no ice. Check the outlines.")
    return Seam(old=old, new=old.copy(), inside=inside, rim=np.isin(model.cells, patch.rim))


def _add_input_errors(
    thickness: np.ndarray, model: ThicknessModel, radar: Samples, settings: Settings, seed: int
) -> None:
    """Multiply each realization's `thickness` by its factors for outline and wave speed."""
    if settings.outline_error:
        from_radar = distance_from(radar, model.site.grid, model.site.unit).take(model.cells)
        margin = model.margin_distance()
        for number, row in enumerate(thickness):
            row *= outline_factor(row, margin, from_radar, settings.outline_error, seed, number)
    for number, row in enumerate(thickness if settings.wave_speed_error else ()):
        row *= wave_speed_factor(settings.wave_speed_error, seed, number)
