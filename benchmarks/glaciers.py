"""The glacier model on withheld radar, and the fit of its prior."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np
from bedsim.core.analysis.validation import cross_validate
from bedsim.core.common.statistics import covers, crps, rank_share
from bedsim.core.glacier.glaciers import GlacierModel
from bedsim.core.glacier.prior import POPULATION, Evidence, Population
from bedsim.core.records.glacier import Site
from bedsim.core.records.grid import Grid
from bedsim.core.records.samples import Samples
from cases import read
from headless import SHARED_DATA
from osgeo import gdal, ogr
from scipy.ndimage import binary_dilation

_MEMBERS = 39


@dataclass(frozen=True)
class Glacier:
    name: str
    region: GlacierModel
    radar: Samples
    splits: dict[str, np.ndarray]


def twenty() -> None:
    """Each glacier is scored under a prior that was fitted to the other nineteen."""
    glaciers, evidence = _twenty(), _evidence()
    priors = [_fit([*evidence[:k], *evidence[k + 1 :]]) for k in range(len(glaciers))]
    for split in ("Blocks", "Halves"):
        rows = [_scores(glacier, split, prior) for glacier, prior in zip(glaciers, priors)]
        print(
            "| twenty glaciers, {} | {:.3f} | {:.3f} | {:.1%} | {:.0%} |".format(
                split, *np.mean(rows, axis=0)
            ),
            flush=True,
        )
    aletsch = load(SHARED_DATA / "aletsch")
    error, score, *shares = _scores(aletsch, "Blocks", POPULATION)
    mean = aletsch.radar.values.mean()
    print(
        f"| Aletsch with speed, Blocks | {error * mean:.1f} m | {score * mean:.1f} m | "
        f"{shares[0]:.1%} | {shares[1]:.0%} |"
    )


def byrd() -> None:
    """With surface and velocity and no outline, beside `kriging`, by `crossvalidate`'s defaults."""
    grid = Grid(349_750.0, -800_250.0, 1000.0, 1000.0, 200, 200)
    site = Site(
        grid, read("byrd/surface.tif"), None, np.hypot(read("byrd/vx.tif"), read("byrd/vy.tif"))
    )
    radar = Samples.from_raster(read("byrd/radar_bed.tif"), grid)
    plain = cross_validate(radar, grid, "kriging").summary()
    found = cross_validate(radar, grid, "glacierbed", inputs={"site": site}).summary()
    print(
        f"| Byrd | | {found['crps']:.1f} m, {found['crps'] / plain['crps']:.2f} × kriging | "
        f"{found['coverage']:.1%} | |"
    )


def roughness() -> None:
    """Second differences of the beds near the radar, over those of the radar."""

    def bends(bed: np.ndarray) -> float:
        return float(
            np.nanmean(np.abs(np.append(np.diff(bed, 2, axis=0), np.diff(bed, 2, axis=1))))
        )

    ratios = []
    for glacier in _twenty():
        site, radar = glacier.region.site, glacier.radar
        measured = site.grid.scatter(site.grid.cell_of(radar.x, radar.y), radar.values)
        near = binary_dilation(np.isfinite(measured), iterations=3)
        drawn = (
            site.grid.scatter(glacier.region.cells, row)
            for row in glacier.region.thickness(radar, 8, 0)
        )
        own = np.mean([bends(np.where(near, site.surface - each, np.nan)) for each in drawn])
        ratios.append(own / bends(site.surface - measured))
    print("Roughness over the radar's:", np.sort(ratios).round(2))


def population() -> None:
    found = _fit(_evidence())
    print(*(tuple(np.round(row, 3).tolist()) for row in (found.mean, found.std)), sep=",\n")


def _scores(glacier: Glacier, split: str, prior: Population) -> list[float]:
    region, radar, fold = glacier.region, glacier.radar, glacier.splits[split]
    place = np.searchsorted(region.cells, region.site.grid.cell_of(radar.x, radar.y))
    members, means = np.empty((_MEMBERS, len(radar))), []
    for seed, value in enumerate(np.unique(fold)):
        out = fold == value
        own = replace(region, population=prior).thickness(
            radar[~out], _MEMBERS, seed + len(radar), place[out]
        )
        members[:, out] = own
        means.append(
            covers(rank_share(own.mean(axis=1)[:, None], radar.values[out].mean()[None]))[0]
        )
    truth = radar.values
    errors = np.abs(members.mean(axis=0) - truth).mean(), crps(members, truth).mean()
    return [*(errors / truth.mean()), covers(rank_share(members, truth)).mean(), np.mean(means)]


def _fit(evidence: list[Evidence]) -> Population:
    """By expectation and maximisation, from a start that knows no glacier. Speed is not fitted."""
    mean = np.array([1.0, *[0] * 10, *POPULATION.mean[-2:]])
    found = Population(tuple(mean), (0.3, *[0.1] * 10, *POPULATION.std[-2:]))
    for _ in range(30):
        firm, mean = np.linalg.inv(found.covariance), np.array(found.mean)
        doubts = np.array([np.linalg.inv(firm + e.gram) for e in evidence])
        each = np.array([d @ (firm @ mean + e.along) for d, e in zip(doubts, evidence)])
        mean = each.mean(axis=0)
        apart = np.eye(len(mean))
        apart[1:, 0] = -mean[1:] / mean[0]
        std = np.sqrt(np.diag(apart @ (np.cov(each.T) + doubts.mean(axis=0)) @ apart.T))
        found = Population((*mean[:-2], *POPULATION.mean[-2:]), (*std[:-2], *POPULATION.std[-2:]))
    return found


def _evidence() -> list[Evidence]:
    vague = Population((1.0, *[0.0] * 12), (0.3, *[0.2] * 12))
    return [
        replace(glacier.region, population=vague).fits(glacier.radar)[0].evidence
        for glacier in _twenty()
    ]


@cache
def _twenty() -> list[Glacier]:
    return [load(folder) for folder in sorted((SHARED_DATA / "glaciers").glob("RGI*"))]


def load(folder: Path) -> Glacier:
    dem, outline = gdal.Open(str(folder / "surface.tif")), ogr.Open(str(folder / "outline.geojson"))
    west, width, _, north, _, height = dem.GetGeoTransform()
    grid = Grid(west, north, width, -height, dem.RasterYSize, dem.RasterXSize)
    ice = gdal.GetDriverByName("MEM").CreateCopy("", dem)
    ice.GetRasterBand(1).Fill(0)
    gdal.RasterizeLayer(ice, [1], outline.GetLayer(), burn_values=[1])
    parts = [gdal.Open(str(path)).ReadAsArray() for path in sorted(folder.glob("v[xy].tif"))]
    site = Site(
        grid,
        dem.ReadAsArray().astype(float),
        ice.ReadAsArray() > 0,
        np.hypot(*parts) if parts else None,
    )
    table = np.genfromtxt(folder / "radar.csv", delimiter=",", names=True)
    cell = grid.cell_of(table["x"], table["y"])
    table = table[np.argsort(cell)][site.ice.take(np.sort(cell))]
    radar = Samples(table["x"], table["y"], table["thickness"])
    region = GlacierModel.of(site, np.ones(grid.shape, bool))
    return Glacier(folder.name, region, radar, {"Blocks": table["fold"], "Halves": table["half"]})
