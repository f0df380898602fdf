"""Judges the check on withheld radar: its coverage, and how much of the ice it speaks for."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.spatial import cKDTree
from scipy.special import stdtrit

from ...common.feedback import log
from ...conservation.afloat import reaches_the_bed
from ...conservation.unsurveyed import unsurveyed_flow
from ...records.glacier import MARGIN, Check, GlacierBed, Site, Verdict
from ...records.samples import Samples
from .validity import Terrain, beyond_range, beyond_validity


@dataclass(frozen=True)
class Rules:
    """All but the nominal coverage are judgement."""

    nominal: float = 0.9
    # The confidence with which a coverage must differ from that, on either side.
    confidence: float = 0.975
    # The check tests distances from radar up to this quantile of its own.
    gap_quantile: float = 0.98
    # In cells: the filter that the surface is smoothed by for its slope.
    smoothing: float = 1.5
    max_cells: int = 50_000
    # An ice sheet has slopes of a few degrees. Mountains have this share steeper than 9°.
    steep_slope: float = 0.16
    steep_share: float = 0.3


RULES = Rules()
# What keeps a smoothed mask from dividing by zero.
_TINY = 1e-9
_CONDITIONS = "distance from the margin", "slope", "height", "distance from radar", "speed"


def judged(bed: GlacierBed, site: Site) -> Verdict | None:
    """The verdict on a run's check: its coverage, and the share of the volume that it tests.

    It is None if there was no check. A warning is logged if the interval is too narrow, or if the
    fastest ice or much of the volume is untested.
    """
    flow_without_radar = _unsurveyed_flow(bed, site)
    if bed.check is None or bed.check.places is None:
        return None
    coverage, margin_of_error = coverage_of(bed.check)
    untested, volume = _untested(bed, bed.check, bed.check.places, site)
    verdict = Verdict(
        coverage=coverage,
        margin_of_error=margin_of_error,
        tested_share=float(1 - volume @ untested.any(axis=0)),
        untested=dict(zip(_CONDITIONS, (untested @ volume).tolist())),
        unsurveyed_flow=flow_without_radar,
    )
    if verdict.is_too_narrow:
        log.warning(
            f"The 90% interval covers only {coverage:.0%} ± {margin_of_error:.0%} of withheld "
            "radar, so the uncertainty is too small."
        )
    if not verdict.reaches_most:
        log.warning(
            f"The radar tests only {verdict.tested_share:.0%} of the volume. The rest differs "
            f"from it, most of all in {max(verdict.untested, key=verdict.untested.__getitem__)}, "
            "and relies on the model of other glaciers. Radar lines there would test it."
        )
    return verdict


def coverage_of(check: Check) -> tuple[float, float]:
    """The share p of the n withheld cells that the interval covers, and its margin of error.

    For B blocks, the margin is Student's quantile with B − 1 degrees of freedom, times the
    cluster-robust standard error

        √(B / (B − 1) · Σ over blocks (Σ(covered − p))²) / n.

    The binomial standard error at the nominal coverage is used if it is larger.
    """
    covered = check.held
    count = len(check.held)
    block = np.unique(
        np.arange(count) if check.block is None else check.block, return_inverse=True
    )[1]
    blocks = max(block.max() + 1, 2)
    coverage = float(covered.mean())
    clustered = (
        blocks / (blocks - 1) * np.sum(np.bincount(block, covered - coverage) ** 2) / count**2
    )
    variance = max(clustered, RULES.nominal * (1 - RULES.nominal) / count)
    return coverage, float(stdtrit(blocks - 1, RULES.confidence) * np.sqrt(variance))


def warn_of_mountains(bed: GlacierBed, unit: float) -> None:
    """Warn if a site without outlines, where all is ice, is too steep for an ice sheet."""
    steep = float(np.mean(_slope(bed, unit).take(bed.cells) > RULES.steep_slope))
    if steep > RULES.steep_share:
        log.warning(
            f"The DEM looks like mountains and not like an ice sheet: {steep:.0%} of it is steeper "
            f"than {np.degrees(np.arctan(RULES.steep_slope)):.0f}°. With no outline all of it "
            "counts as ice, so the volume is probably far too large. Give the glacier outlines."
        )


def _untested(
    bed: GlacierBed, check: Check, tested: Samples, site: Site
) -> tuple[np.ndarray, np.ndarray]:
    """For a sample of the ice: (conditions, cells) which are untested, and their shares of volume.

    A cell is untested if its distance from the margin, slope, height or speed lies beyond the range
    at the `tested` radar. It also is if it lies farther from radar than nearly all tested cells
    did. The speed is left out unless it is known at some tested radar.
    """
    grid = bed.grid
    unit = site.unit
    sample = _some_cells(bed)
    row, column = (
        index.clip(0, n - 1) for index, n in zip(grid.locate(tested.x, tested.y), grid.shape)
    )
    cells = bed.cells[sample]
    everywhere = np.append(cells, row * grid.columns + column)
    rasters = _margin_distance(bed, unit), _slope(bed, unit), grid.fill(bed.surface)
    terrain = Terrain(*(raster.take(everywhere) for raster in rasters))
    beyond = beyond_validity(terrain, np.arange(len(cells), len(everywhere)))[:, : len(cells)] > 1
    radar = cKDTree(np.column_stack([bed.radar.x, bed.radar.y]))
    distance = radar.query(np.column_stack(grid.centres(cells)))[0] * unit
    is_far = distance > np.quantile(np.asarray(check.gap), RULES.gap_quantile)
    volume = bed.thickness[:, sample].mean(axis=0, dtype=float)
    untested = [beyond, is_far]
    tested_speed = site.speed_at(tested.x, tested.y)
    if np.isfinite(tested_speed).any():
        untested.append(_has_untested_speed(site.speed_at(*grid.centres(cells)), tested_speed))
    return np.vstack(untested), volume / (volume.sum() or 1.0)


def _has_untested_speed(speed: np.ndarray, tested_speed: np.ndarray) -> np.ndarray:
    """Speeds are compared by their square roots, as slopes are. An unknown one counts as tested."""
    untested = np.zeros(len(speed), bool)
    known = np.isfinite(speed)
    if known.any():
        roots = np.sqrt(np.abs(speed[known]))
        tested_roots = np.sqrt(np.abs(tested_speed[np.isfinite(tested_speed)]))
        untested[known] = beyond_range(roots, tested_roots) > 1
    return untested


def _unsurveyed_flow(bed: GlacierBed, site: Site) -> float:
    """The share of Σ speed that is in ice faster than any with radar. A large share is logged.

    Only grounded ice counts, since radar on a shelf does not reach the bed.
    """
    if site.speed is None and site.velocity is None:
        return 0.0
    sample = _some_cells(bed)
    cells = bed.cells[sample]
    radar = bed.radar
    thickness = bed.thickness[:, sample].mean(axis=0)
    flotation = site.sea.flotation_thickness(bed.surface.take(cells))
    grounded_cells = cells[reaches_the_bed(thickness, flotation)]
    surface_at_radar = site.grid.sample(site.surface, radar.x, radar.y)
    is_grounded = reaches_the_bed(radar.values, site.sea.flotation_thickness(surface_at_radar))
    return unsurveyed_flow(
        site.speed_at(*bed.grid.centres(grounded_cells)),
        site.speed_at(radar.x[is_grounded], radar.y[is_grounded]),
    )


def _some_cells(bed: GlacierBed) -> slice:
    """Every so many of the ice's cells, which are enough to find a share."""
    return slice(None, None, 1 + len(bed.cells) // RULES.max_cells)


def _slope(bed: GlacierBed, unit: float) -> np.ndarray:
    """A raster of rise over run, smoothed over the ice alone.

    That is G(|∇s|·ice) / G(ice), for the surface s and a Gaussian filter G.
    """
    grid = bed.grid
    ice = bed.grid.mask_of(bed.cells)
    slope = np.hypot(
        *np.gradient(grid.fill(bed.surface), grid.cell_height * unit, grid.cell_width * unit)
    )
    total, weight = (ndimage.gaussian_filter(1.0 * v * ice, RULES.smoothing) for v in (slope, 1))
    return np.asarray(total / np.maximum(weight, _TINY))


def _margin_distance(bed: GlacierBed, unit: float) -> np.ndarray:
    """A raster in metres, or of zeros where there is no margin to be near or far from."""
    if not (bed.edges == MARGIN).any():
        return np.zeros(bed.grid.shape)
    return np.asarray(
        ndimage.distance_transform_edt(bed.edges != MARGIN) * bed.grid.cell_size * unit
    )
