"""The glacier model on withheld radar, and where there is none."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cache

import numpy as np
from bedsim.core import glacier_bed, mountain_glacier
from bedsim.core.analysis.validation import cross_validate
from bedsim.core.common.statistics import covers, crps, interval, rank_share
from bedsim.core.glacier.mountain.expected import expected_thickness
from bedsim.core.glacier.stress import GRAVITY
from bedsim.core.records.flow import ICE_DENSITY
from bedsim.core.records.glacier import Site
from bedsim.core.records.grid import Grid
from bedsim.core.records.samples import Samples
from cases import read
from headless import SHARED_DATA
from osgeo import gdal
from population import all_soundings, fit_population, regression
from scipy.ndimage import binary_dilation, gaussian_filter
from surveys import Glacier, load, read_site, south_glacier, table_of_soundings, twenty_glaciers

_MEMBERS = 39
CASES = "Blocks", "Halves", "lower half alone", "upper half alone", "Profile", "Five", "None"


def twenty() -> None:
    """Mean and median MAE, CRPS, cells covered and means covered."""
    for case in CASES:
        rows = np.array([scores(glacier, case) for glacier in left_out_of_their_prior()])
        error, score, cells, means, margins = np.nanmean(rows, axis=0)
        print(
            f"| twenty glaciers, {case} | {error:.3f} | {np.median(rows[:, 0]):.3f} | {score:.3f} "
            f"| {cells:.1%} | {means:.0%} | {margins:.0%} |",
            flush=True,
        )
    aletsch = load(SHARED_DATA / "aletsch")
    error, score, cells, means, margins = scores(aletsch, "Blocks")
    mean = aletsch.radar.values.mean()
    print(
        f"| Aletsch with speed, Blocks | {error * mean:.1f} m | | {score * mean:.1f} m | "
        f"{cells:.1%} | {means:.0%} | {margins:.0%} |"
    )


def soundings() -> None:
    """The expected thickness, which is all that the table can drive, beside the consensus."""
    rows = []
    for survey in table_of_soundings():
        others = [other for other in all_soundings() if other.name != survey.name]
        expected = expected_thickness(survey.predictors, tuple(regression(others, slice(None))))
        errors = np.abs(np.array([expected, survey.consensus]) - survey.thickness)
        known = np.isfinite(errors[1])
        if known.any():
            rows.append(errors[:, known].mean(axis=1) / survey.thickness[known].mean())
    for name, errors in zip(("the prior", "the consensus"), np.transpose(rows)):
        print(f"| {len(rows)} glaciers, {name} | {errors.mean():.3f} | {np.median(errors):.3f} |")


def stress() -> None:
    """With no radar: the 99th percentile of driving stress that 95 beds of 100 stay below."""
    highest = []
    for glacier in left_out_of_their_prior():
        site = glacier.model.site
        beds = glacier.model.thickness(Samples.none(), 100, 0)
        side = site.grid.cell_size
        smooth = gaussian_filter(site.surface, 2 * beds.mean() / side, mode="nearest")
        slope = np.arctan(np.hypot(*np.gradient(smooth, side)))[site.ice]
        of_beds = np.quantile(ICE_DENSITY * GRAVITY * beds * np.sin(slope), 0.99, axis=1)
        highest.append(np.quantile(of_beds, 0.95) / 1000)
    print(
        f"| driving stress | {np.median(highest):.0f} kPa in the median | {max(highest):.0f} at "
        "most |"
    )


def centre_line() -> None:
    """The example, surveyed along its centre line alone."""
    covered = 0
    ratios = []
    for seed in range(20):
        glacier = mountain_glacier(seed)
        site = Site(glacier.grid, glacier.surface, glacier.ice)
        radar = glacier.radar[glacier.line == glacier.line.max()]
        volumes = glacier_bed(radar, site, seed=seed, check=False).volumes[:, 0]
        truth = (glacier.surface - glacier.bed).sum() * glacier.grid.cell_size**2
        low, high = interval(volumes)
        covered += low <= truth <= high
        ratios.append(volumes.mean() / truth)
    print(
        f"| the centre line alone | volume covered {covered} of 20 | {np.mean(ratios) - 1:+.0%} |"
    )


def bookkeeping() -> None:
    """The volume and its standard deviation after a change that should leave both alone."""

    def compare(name: str, before: np.ndarray, after: np.ndarray) -> None:
        totals = before.sum(axis=1), after.sum(axis=1)
        changes = (
            f"{measure(totals[1]) / measure(totals[0]) - 1:+.1%}" for measure in (np.mean, np.std)
        )
        print(f"| {name} | {' | '.join(changes)} |", flush=True)

    def volumes(site: Site, radar: Samples | None = None) -> np.ndarray:
        return glacier_bed(radar, site, holds="thickness", check=False).volumes

    cap = SHARED_DATA / "ice_cap"
    whole, basins = (read_site(cap / "dem.tif", cap / name) for name in ("whole.shp", "basins.shp"))
    compare("the ice cap as basins", volumes(whole), volumes(basins))
    site, radar = south_glacier()
    rng = np.random.default_rng(0)
    row, column = np.indices(site.grid.shape) * 3 // np.array(site.grid.shape)[:, None, None]
    nine = replace(site, outlines=np.where(site.ice, 3 * row + column, -1))
    compare("South Glacier cut into nine", volumes(site), volumes(nine))
    for jitter in 1, 5, 10:
        x, y = (
            np.tile(axis, 10) + rng.normal(0, jitter, 10 * len(radar))
            for axis in (radar.x, radar.y)
        )
        copies = Samples(x, y, np.tile(radar.values, 10))
        compare(
            f"ten copies of its radar, {jitter} m off", volumes(site, radar), volumes(site, copies)
        )


def byrd() -> None:
    """With surface and velocity and no outline, beside `kriging`, by `crossvalidate`'s defaults."""
    site, radar = _byrd()
    grid = site.grid
    plain = cross_validate(radar, grid, "kriging").summary()
    summary = cross_validate(radar, grid, "glacierbed", inputs={"site": site}).summary()
    print(
        f"| Byrd | | {summary['crps']:.1f} m, {summary['crps'] / plain['crps']:.2f} × kriging | "
        f"{summary['coverage']:.1%} | |"
    )


def shelf() -> None:
    """Byrd with no mask, beside BedMachine's classes and thickness."""
    site, radar = _byrd()
    bed = glacier_bed(radar, site, check=False)
    path = f"NETCDF:{SHARED_DATA / 'byrd/bedmachine_500m.nc'}"
    mask, thickness = (
        gdal.Open(f"{path}:{name}").ReadAsArray()[::2, ::2] for name in ("mask", "thickness")
    )
    sea = bed.marine.sea if bed.marine else site.sea
    afloat = np.mean([sea.is_afloat(site.surface, member) for member in bed.beds()], axis=0) > 0.5
    ice = mask >= 2
    floating = mask == 3
    ratio = bed.mean[floating].mean() / thickness[floating].mean()
    print(
        f"| classed alike {np.mean((afloat == floating)[ice]):.1%} | of the floating "
        f"{afloat[floating].mean():.1%} | shelf's thickness {ratio - 1:+.1%} |"
    )


def _byrd() -> tuple[Site, Samples]:
    grid = Grid(349_750.0, -800_250.0, 1000.0, 1000.0, 200, 200)
    speed = np.hypot(read("byrd/vx.tif"), read("byrd/vy.tif"))
    return Site(grid, read("byrd/surface.tif"), None, speed), Samples.from_raster(
        read("byrd/radar_bed.tif"), grid
    )


def roughness() -> None:
    """Second differences of the beds near the radar, over those of the radar."""

    def bends(bed: np.ndarray) -> float:
        return float(
            np.nanmean(np.abs(np.append(np.diff(bed, 2, axis=0), np.diff(bed, 2, axis=1))))
        )

    ratios = []
    for glacier in twenty_glaciers():
        site = glacier.model.site
        radar = glacier.radar
        measured = site.grid.scatter(site.grid.cell_of(radar.x, radar.y), radar.values)
        near = binary_dilation(np.isfinite(measured), iterations=3)
        drawn = (
            site.grid.scatter(glacier.model.cells, row)
            for row in glacier.model.thickness(radar, 8, 0)
        )
        simulated = np.mean(
            [bends(np.where(near, site.surface - member, np.nan)) for member in drawn]
        )
        ratios.append(simulated / bends(site.surface - measured))
    print("Roughness over the radar's:", np.sort(ratios).round(2))


@cache
def left_out_of_their_prior() -> list[Glacier]:
    return [
        replace(glacier, model=replace(glacier.model, population=fit_population(glacier.name)))
        for glacier in twenty_glaciers()
    ]


def scores(glacier: Glacier, case: str) -> list[float]:
    """MAE and CRPS as shares of the mean measured thickness, and the shares that are covered: of
    cells, of means, and of the tenth of the radar that is nearest a margin."""
    radar = glacier.radar
    members = []
    truths = []
    means = []
    at_margins = []
    distance = glacier.model.margin_distance()[glacier.places]
    is_near = distance <= np.quantile(distance, 0.1)
    for seed, withheld in enumerate(_withheld(glacier, case)):
        drawn = glacier.model.thickness(
            radar[~withheld], _MEMBERS, seed + len(radar), glacier.places[withheld]
        )
        members.append(drawn)
        at_margins.append(is_near[withheld])
        truths.append(radar.values[withheld])
        means.append(covers(rank_share(drawn.mean(axis=1)[:, None], truths[-1].mean()[None]))[0])
    drawn = np.hstack(members)
    truth = np.concatenate(truths)
    errors = np.array([np.abs(drawn.mean(axis=0) - truth).mean(), crps(drawn, truth).mean()])
    is_covered = covers(rank_share(drawn, truth))
    near_margins = is_covered[np.concatenate(at_margins)]
    return [
        *(errors / radar.values.mean()),
        is_covered.mean(),
        np.mean(means),
        near_margins.mean() if len(near_margins) else np.nan,
    ]


def one_profile(glacier: Glacier, rng: np.random.Generator) -> np.ndarray:
    """Which radar lies within a cell of a straight line across the flow, through a random pick."""
    radar = glacier.radar
    model = glacier.model
    pick = rng.integers(len(glacier.radar))
    grid = model.site.grid
    cell = model.cells[glacier.places[pick]]
    south, east = (g.take(cell) for g in np.gradient(gaussian_filter(model.site.surface, 3)))
    along = (radar.x - radar.x[pick]) * east - (radar.y - radar.y[pick]) * south
    return np.abs(along) <= grid.cell_size * np.hypot(south, east)


def _withheld(glacier: Glacier, case: str) -> Iterator[np.ndarray]:
    count = len(glacier.radar)
    rng = np.random.default_rng(0)
    if case in glacier.splits:
        yield from (glacier.splits[case] == fold for fold in np.unique(glacier.splits[case]))
    elif case.endswith("alone"):
        half = glacier.splits["Halves"]
        height = glacier.model.site.surface.take(glacier.model.cells[glacier.places])
        is_upper = half == half[height.argmax()]
        yield is_upper if case.startswith("lower") else ~is_upper
    elif case == "None":
        yield np.ones(count, bool)
    else:
        for _ in range(3):
            yield ~one_profile(glacier, rng) if case == "Profile" else rng.permutation(count) >= 5
