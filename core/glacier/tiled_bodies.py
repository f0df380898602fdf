"""The glaciers of a site on disk, one body at a time. They still learn from each other's radar."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..common.feedback import collected, log, stage
from ..compute.spread import spread_lazily
from ..records.disk import DiskRaster
from ..records.glacier import Site
from ..records.samples import Samples
from .bed import add_errors
from .bodies import Found
from .conserving import best_of
from .detail import add_detail
from .prior import POPULATION, Coefficients, Evidence, pooled
from .radar import distance_from
from .region import Region


@dataclass(frozen=True)
class Piece:
    """One body in memory, with its number among all."""

    site: Site
    seen: np.ndarray
    radar: Samples
    number: int

    @classmethod
    def of(cls, site: Site, seen: Any, body: Found, radar: Samples, number: int = 0) -> Piece:
        """`seen` is the surface with its voids, and `radar` the body's own."""
        labels = site.labels_in(body.window)
        own = np.where(np.isin(labels, body.outlines), np.searchsorted(body.outlines, labels), -1)
        return cls(site.on(body.window, own), np.isfinite(seen[body.window]), radar, number)

    def region(self) -> Region:
        return replace(Region.of(self.site, self.seen), first=self.number)

    def evidence(self) -> Evidence:
        return self.region().fits(self.radar)[0].evidence


@dataclass(frozen=True)
class Drawing:
    """The settings of `glacier_bed`."""

    count: int
    seed: int
    wave_speed_error: float
    outline_error: float
    detail: bool
    image: np.ndarray | None


def simulate_bodies(
    site: Site,
    seen: Any,
    found: dict[int, Found],
    radar: Samples,
    drawing: Drawing,
    thickness: Sequence[DiskRaster],
    edges: DiskRaster,
    at_once: int,
) -> bool:
    """Fill the `thickness` and `edges` of the bodies. Returns whether any conserves mass."""
    label = site.labels_at(radar)

    def pieces() -> Iterator[Piece]:
        for number, body in found.items():
            yield Piece.of(site, seen, body, radar[np.isin(label, body.outlines)], number)

    with stage(0, 0.2):
        evidence = list(spread_lazily(Piece.evidence, pieces(), len(found), at_once))
    given, conserving = zip(pieces(), pooled(evidence, POPULATION)), 0
    with stage(0.2, 1):
        results = spread_lazily(partial(_draw, drawing), given, len(found), at_once)
        for (rows, ice, rim, conserves), (window, _, _) in zip(results, found.values()):
            edges[window], conserving = np.maximum(edges[window], rim), conserving + conserves
            for raster, row in zip(thickness, rows):
                own = raster[window]
                own[ice] = row
                raster[window] = own
    if site.velocity is not None:
        log.info(
            f"The beds conserve mass in {conserving:,} of {len(found):,} bodies of ice, which are "
            "those where that predicts withheld radar better."
        )
    return conserving > 0


def _draw(
    drawing: Drawing, given: tuple[Piece, Coefficients]
) -> tuple[np.ndarray, np.ndarray, np.ndarray, bool]:
    piece, coefficients = given
    site, radar = piece.site, piece.radar
    region = replace(piece.region(), coefficients=[coefficients])
    with collected():
        chosen = best_of(region, radar) if len(radar) else region
    thickness = chosen.thickness(radar, drawing.count, drawing.seed)
    if drawing.detail:
        with collected():
            add_detail(thickness, site, piece.seen, radar, drawing.image, drawing.seed)
    distance = distance_from(radar, site).take(region.cells)
    errors = drawing.wave_speed_error, drawing.outline_error, drawing.seed
    add_errors(thickness, distance, region.gathered("margin"), *errors)
    return thickness, site.ice, region.edges(), chosen is not region
