"""Whether single beds of mountain glaciers could exist, where there is no radar."""

from __future__ import annotations

import tempfile
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
from bedsim.core import GlacierBed, glacier_bed, mountain_glacier
from bedsim.core.glacier.stress import GRAVITY
from bedsim.core.records.flow import ICE_DENSITY
from bedsim.core.records.glacier import Site
from bedsim.core.records.grid import Grid
from headless import ROOT, SHARED_DATA
from matplotlib.figure import Figure
from osgeo import gdal
from scipy.ndimage import binary_erosion, gaussian_filter
from surveys import load, read_site, twenty_glaciers

# The interior lies so many cells from the outline, and a hole has less than these metres of ice.
_INTERIOR_CELLS = 3
_HOLE = 5.0


def holes_and_stress() -> None:
    """What 95 beds of 100 keep to: the share of holes, and both ends of the median stress."""
    surveyed = []
    for glacier in twenty_glaciers():
        site = glacier.model.site
        radar = glacier.radar
        per_metre = _stress_per_metre(site, radar.values.mean())
        surveyed.append(np.median(site.grid.sample(per_metre, radar.x, radar.y) * radar.values))
    print(f"| at the radar of the twenty | | {min(surveyed):.0f} | {max(surveyed):.0f} |")
    of_the_twenty = np.array([_plausibility(glacier.model.site) for glacier in twenty_glaciers()])
    holes, low, high = of_the_twenty.T
    print(f"| the twenty, at worst | {holes.max():.1%} | {low.min():.0f} | {high.max():.0f} |")
    for name, site in _sites().items():
        print("| {} | {:.1%} | {:.0f} | {:.0f} |".format(name, *_plausibility(site)), flush=True)


def tidewater() -> None:
    ensemble = glacier_bed(None, enlarged_example(), check=False)
    thickest = np.quantile(ensemble.thickness.max(axis=1), 0.95)
    deepest = np.quantile([bed.min() for bed in ensemble.beds()], 0.05)
    print(f"| greatest thickness {thickest:,.0f} m | deepest point {deepest:,.0f} m |")


def noisy_dem() -> None:
    """The change of the volume under 10 m of white noise, on cells of 25 m."""
    glacier = mountain_glacier()
    noise = np.random.default_rng(0).normal(0, 10, glacier.grid.shape)
    clean, noisy = (
        glacier_bed(None, Site(glacier.grid, surface, glacier.ice), check=False).volumes.mean()
        for surface in (glacier.surface, glacier.surface + noise)
    )
    print(f"| 10 m of noise in the DEM | {noisy / clean - 1:+.1%} |")


def pictures() -> None:
    """Writes build/single_beds.png: the thinnest, a middle and the thickest bed of each site."""
    sites = {**_sites(), "tidewater": enlarged_example(), "RGI 1": twenty_glaciers()[0].model.site}
    figure = Figure((3.2 * len(sites), 9.6), layout="tight")
    for column, (name, site) in zip(figure.subplots(3, len(sites)).T, sites.items()):
        ensemble = glacier_bed(None, site, check=False)
        beds = list(ensemble.beds())
        order = np.argsort(ensemble.volumes.sum(axis=1))
        for axes, number in zip(column, order[[0, 50, -1]]):
            depth = np.where(
                beds[number] < site.surface - 0.01, site.surface - beds[number], np.nan
            )
            figure.colorbar(axes.imshow(depth, vmin=0, cmap="YlGnBu"), shrink=0.7)
            axes.set(title=name, xticks=[], yticks=[])
    (ROOT / "build").mkdir(exist_ok=True)
    figure.savefig(ROOT / "build" / "single_beds.png")


def enlarged_example() -> Site:
    """The example at ten times its size, cut off by a fjord, and moving at up to 3 km/a."""
    glacier = mountain_glacier()
    front = 205
    grid = Grid(0.0, 0.0, 250.0, 250.0, *glacier.grid.shape)
    column = np.indices(grid.shape)[1]
    surface = 2 * (glacier.surface - glacier.surface[:, front][glacier.ice[:, front]].mean()) + 60
    is_sea = (column > front) & (surface < 100)
    ice = glacier.ice & (column <= front)
    depth = (glacier.surface - glacier.bed) * ice
    speed = (depth / depth.max(axis=0).clip(1)) ** 2 * (column / front) ** 3
    return Site(grid, np.where(is_sea, 0, surface.clip(5)), ice, 3000 * speed / speed.max())


@cache
def _sites() -> dict[str, Site]:
    aletsch = load(SHARED_DATA / "aletsch").model.site
    cap = SHARED_DATA / "ice_cap"
    with tempfile.TemporaryDirectory() as folder:
        dem = Path(folder, "dem.tif")
        source = SHARED_DATA / "oetztal"
        options = {"dstSRS": "EPSG:32632", "xRes": 60, "yRes": 60, "resampleAlg": "bilinear"}
        gdal.Warp(str(dem), str(source / "srtm.tif"), outputType=gdal.GDT_Float32, **options)
        oetztal = read_site(dem, source / "rgi_oetztal.shp")
    return {
        "Oetztal": replace(oetztal, surface=np.where(oetztal.surface > 0, oetztal.surface, np.nan)),
        "the ice cap": read_site(cap / "dem.tif", cap / "whole.shp"),
        "Aletsch": replace(aletsch, speed=None),
        "Aletsch with speed": aletsch,
    }


def _plausibility(site: Site) -> tuple[float, float, float]:
    ensemble: GlacierBed = glacier_bed(None, site, check=False)
    interior = binary_erosion(site.ice, iterations=_INTERIOR_CELLS).take(ensemble.cells)
    thickness = ensemble.thickness[:, interior]
    per_metre = _stress_per_metre(site, ensemble.thickness.mean()).take(ensemble.cells)[interior]
    low, high = np.quantile(np.median(thickness * per_metre, axis=1), [0.025, 0.975])
    return float(np.quantile((thickness < _HOLE).mean(axis=1), 0.95)), low, high


def _stress_per_metre(site: Site, thickness: float) -> np.ndarray:
    """A raster of ρg·sin α in kPa/m, for the slope α over two times the mean `thickness`."""
    side = site.grid.cell_size
    ice = site.ice
    parts = np.nan_to_num(np.gradient(site.surface, side)) * ice
    smooth = [gaussian_filter(part, 2 * thickness / side) for part in (*parts, 1.0 * ice)]
    slope = np.arctan(np.hypot(*smooth[:2]) / smooth[2].clip(1e-9))
    return np.asarray(ICE_DENSITY * GRAVITY * np.sin(slope) / 1000)


CHECKS = holes_and_stress, tidewater, noisy_dem, pictures
