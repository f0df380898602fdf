"""Divides a site's ice into pieces that fit in memory, and whatever must go in tiles."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from ...records.disk import AnyRaster
from ...records.glacier import Site
from ...records.samples import Samples
from ..model import ThicknessModel
from ..pieces import Piece
from ..sheet.tiled_sheet import TiledIce
from .groups import Group


class Division:
    """Each of the `groups` is a piece. The `site` has no voids, and its DEM, `with_voids`, has."""

    def __init__(
        self, site: Site, with_voids: AnyRaster, groups: list[Group], tiled: TiledIce | None
    ) -> None:
        self.site = site
        self.with_voids = with_voids
        self.groups = groups
        self.tiled = tiled
        # A site that is one piece thus builds its model once.
        self.piece = lru_cache(maxsize=1)(self._load)

    def on_piece(self, number: int, points: Samples) -> np.ndarray:
        """Which of the points lie on a piece's ice."""
        return np.isin(self.site.labels_at(points), self.groups[number].outlines)

    def best_surveyed(self, radar: Samples) -> tuple[ThicknessModel, int | None]:
        """The model of the piece or the tile with the most radar, and the piece's number."""
        counts = [np.count_nonzero(self.on_piece(k, radar)) for k in range(len(self.groups))]
        if self.tiled is not None:
            window, in_tile = self.tiled.best_surveyed(radar)
            if not counts or max(counts) < in_tile:
                return self.tiled.model_on(window), None
        best = int(np.argmax(counts))
        return self.piece(best).model, best

    def margin_distance(self, points: Samples) -> np.ndarray:
        """In metres, for points on the ice."""
        distance = np.full(len(points), np.inf)
        for number in range(len(self.groups)):
            here = self.on_piece(number, points)
            if here.any():
                distance[here] = self.piece(number).margin_distance(points[here])
        if self.tiled is not None:
            here = self.tiled.holds(points)
            distance[here] = self.tiled.margin_distance(points[here])
        return distance

    def _load(self, number: int) -> Piece:
        """One group's window of the site, with only its own outlines, renumbered from 0."""
        group = self.groups[number]
        outlines = None
        if self.site.outlines is not None:
            labels = self.site.labels_in(group.window)
            renumbered = np.searchsorted(group.outlines, labels).astype(np.int32)
            outlines = np.where(np.isin(labels, group.outlines), renumbered, -1)
        measured = np.isfinite(self.with_voids[group.window])
        return Piece(self.site.on(group.window, outlines), measured)
