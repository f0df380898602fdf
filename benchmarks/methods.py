"""Zones, co-simulation and the image library on real data, and all methods side by side."""

from __future__ import annotations

import time
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from bedsim import core
from bedsim.core import Grid, Samples, Zones
from cases import DAVOS, EXTENT, RADAR, read
from headless import ROOT
from matplotlib.colors import LightSource
from matplotlib.figure import Figure
from scipy import ndimage

_BYRD = Grid(349_750.0, -800_250.0, 1000.0, 1000.0, 200, 200)
_PINE_ISLAND = Grid(0.0, 1e5, 500.0, 500.0, 200, 800)
_PARTITIONS: dict[str, Callable[[Samples, Grid], Zones]] = {
    "k-means": core.kmeans_zones,
    "quadtree": core.quadtree_zones,
}
# In cells: the width of the band on each side of a border.
_BAND = 8


def zones() -> None:
    """Nioghalvfjerds: withheld blocks, the worst border, and the smoothest tenth of the radar."""
    samples, grid = _nioghalvfjerds()
    radar = core.grid_points(samples, grid).value
    local = _local_steps(radar)
    smoothest = local < np.nanquantile(np.where(np.isfinite(radar), local, np.nan), 0.1)
    print(f"| radar | | | {_mean_step(radar, smoothest):.0f} m | |")
    for name, partition in {"plain": None, **_PARTITIONS}.items():
        divided = partition and partition(samples, grid)
        inputs = {"partition": name if partition else None}
        tests = [
            core.cross_validate(samples, grid, seed=seed, inputs=inputs).summary()
            for seed in range(3)
        ]
        score, coverage = np.mean([(test["crps"], test["coverage"]) for test in tests], axis=0)
        (bed,) = core.sgs(samples, grid, core.fit_model(samples, zones=divided))
        bed = np.where(np.isfinite(radar), np.nan, bed)
        # A bed without zones has no seam, and shows how great the factor is by chance.
        borders = [divided] if divided else [of(samples, grid) for of in _PARTITIONS.values()]
        seam = "; ".join(f"{_worst_border(bed, radar, zones.labels):.2f}" for zones in borders)
        step = _mean_step(bed, smoothest)
        print(f"| {name} | {score:.1f} | {coverage:.1%} | {step:.0f} m | {seam} |", flush=True)


def cosimulation() -> None:
    """Byrd, with BedMachine as the secondary: pits and pinnacles, and the trough's sill."""
    radar = read("byrd/radar_bed.tif")
    secondary = read("byrd/bedmachine_bed.tif")
    beds = _cosimulated(20)
    relief = ndimage.maximum_filter(secondary, 5) - ndimage.minimum_filter(secondary, 5)
    flat = np.isnan(radar) & (np.abs(secondary) < 500) & (relief < 200)
    pits = [np.sum(flat & (np.abs(bed - ndimage.median_filter(bed, 5)) > 400)) for bed in beds]
    sills = np.array([_sill(bed) for bed in beds]) - _sill(secondary)
    print(
        f"| pits {np.mean(pits):.0f}, at most {max(pits)} | sill {sills.mean():+.0f} m, from "
        f"{sills.min():+.0f} to {sills.max():+.0f} |"
    )


def ranking() -> None:
    """The rank of the true tile, when four of the library's are sampled along Pine Island's
    lines."""
    images = _library_images()
    on_lines = np.isfinite(read("pine_island/radar_lines.tif"))
    library = core.describe_library(images)
    ranks = []
    for trial in range(20):
        true = np.random.default_rng(trial).choice(len(images), 4, replace=False)
        lines = np.where(on_lines, np.hstack([images[number] for number in true]), np.nan)
        ranked = core.rank_images(Samples.from_raster(lines, _PINE_ISLAND), _PINE_ISLAND, library)
        ranks += [np.sum(row >= row[number]) for row, number in zip(ranked.probabilities, true)]
    print(f"| median rank {np.median(ranks):g} of {len(images)} | worst {max(ranks)} |")


def library() -> None:
    """Pine Island's withheld blocks, by `sgs` and from the library."""
    radar = read("pine_island/radar_lines.tif")
    samples = Samples.from_raster(radar, _PINE_ISLAND)
    images = _library_images()
    inputs = {"images": images, "library": core.describe_library(images)}
    for method, options in (("sgs", {}), ("nonstationarymps", inputs)):
        test = core.cross_validate(samples, _PINE_ISLAND, method, realizations=19, inputs=options)
        print("| {} | {crps:.1f} | {coverage:.1%} |".format(method, **test.summary()), flush=True)
    bed = np.where(np.isfinite(radar), np.nan, _from_the_library())
    beside = ndimage.binary_dilation(np.isfinite(radar), iterations=3)
    print(f"| roughness beside the radar | {_mean_step(bed, beside) / _mean_step(radar):.2f} |")


def table() -> None:
    """Every method on the same withheld blocks of Byrd's fast ice, through QGIS."""
    from headless import SHARED_DATA, start_qgis

    start_qgis()
    import processing

    def path(name: str) -> str:
        return str(SHARED_DATA / f"byrd/{name}.tif")

    flow = {name.upper(): path(name) for name in ("surface", "vx", "vy", "smb", "region")}
    davos = str(SHARED_DATA / DAVOS)
    methods: dict[str, dict[str, Any]] = {
        "kriging": {"TOOL": 0},
        "sgs": {"TOOL": 1},
        "sgs, k-means zones": {"TOOL": 1, "PARTITION": 1},
        "sgs, quadtree zones": {"TOOL": 1, "PARTITION": 2},
        "cosimulation, surface": {"TOOL": 2, "SECONDARY": path("surface")},
        "directsampling": {"TOOL": 3, "TRAINING_IMAGE": davos},
        "nonstationarymps": {"TOOL": 6, "TRAINING_IMAGES": [davos]},
        "glacierbed": {"TOOL": 5, **flow},
        "massconservingbed": {"TOOL": 4, **flow},
        "mcmcensemble": {"TOOL": 7, **flow},
    }
    shared = {"INPUT_RASTER": path("radar_bed"), "FOLDS": 3, "REALIZATIONS": 19, "SEED": 0}
    for name, options in methods.items():
        start = time.perf_counter()
        scores = processing.run("bedsim:crossvalidate", {**shared, "BLOCK_SIZE": 20_000, **options})
        print(
            f"| {name} | {scores['CRPS']:.0f} | {scores['COVERAGE']:.0%} | "
            f"{scores['ROUGHNESS']:.2f} | {time.perf_counter() - start:.0f} |",
            flush=True,
        )


def picture() -> None:
    """Writes build/methods.png, with a hillshade of one bed of each method."""
    samples, grid = _nioghalvfjerds()
    beds = {"Byrd, co-simulation": (_cosimulated(1)[0], 1000.0)}
    for name, partition in {"plain": None, **_PARTITIONS}.items():
        model = core.fit_model(samples, zones=partition and partition(samples, grid))
        beds[f"Nioghalvfjerds, {name}"] = core.sgs(samples, grid, model)[0], grid.cell_size
    beds["Pine Island, library"] = _from_the_library(), 500.0
    figure = Figure((20, 10.5), layout="tight")
    panels = figure.subplot_mosaic([list(beds)[:4], list(beds)[4:] * 4])
    for name, (bed, side) in beds.items():
        panels[name].imshow(LightSource().hillshade(bed, 2, side, side), cmap="gray")
        panels[name].set(title=name, xticks=[], yticks=[])
    (ROOT / "build").mkdir(exist_ok=True)
    figure.savefig(ROOT / "build" / "methods.png")


@cache
def _nioghalvfjerds() -> tuple[Samples, Grid]:
    grid = Grid.covering(EXTENT, 200)
    return core.bin_samples(Samples(*np.loadtxt(RADAR, delimiter=",", skiprows=1).T), grid), grid


def _cosimulated(count: int) -> np.ndarray:
    samples = Samples.from_raster(read("byrd/radar_bed.tif"), _BYRD)
    model = core.fit_comodel(samples, _BYRD, read("byrd/bedmachine_bed.tif"))
    return core.cosimulate(samples, model, realizations=count)


def _library_images() -> list[np.ndarray]:
    dem = read(DAVOS)
    return [dem[i : i + 200, j : j + 200] for i in range(0, 2000, 200) for j in range(0, 1400, 200)]


def _from_the_library() -> np.ndarray:
    samples = Samples.from_raster(read("pine_island/radar_lines.tif"), _PINE_ISLAND)
    images = _library_images()
    ranked = core.rank_images(samples, _PINE_ISLAND, core.describe_library(images))
    return next(core.iter_nonstationary_mps(images, ranked, samples)).values


def _steps(raster: np.ndarray) -> np.ndarray:
    """(2, rows, columns) absolute differences to the next cell down and across."""
    return np.abs([np.diff(raster, axis=axis, append=np.nan) for axis in (0, 1)])


def _mean_step(raster: np.ndarray, where: np.ndarray | slice = slice(None)) -> float:
    return float(np.nanmean(_steps(raster)[:, where]))


def _local_steps(radar: np.ndarray) -> np.ndarray:
    steps = _steps(radar)
    total = np.nansum(steps, axis=0)
    count = np.isfinite(steps).sum(axis=0, dtype=float)
    total, count = (ndimage.gaussian_filter(raster, 5) for raster in (total, count))
    return total / np.where(count > 0.02, count, np.nan)


def _worst_border(bed: np.ndarray, radar: np.ndarray, labels: np.ndarray) -> float:
    """The greatest factor by which the bed's ratio of roughness differs from the radar's."""
    near = [ndimage.distance_transform_edt(labels != k) <= _BAND for k in range(labels.max() + 1)]
    factors = []
    for first, second in zip(*np.triu_indices(len(near), 1)):
        bands = (labels == first) & near[second], (labels == second) & near[first]
        pairs = [np.isfinite(_steps(z)[:, band]).sum() for band in bands for z in (bed, radar)]
        if min(pairs) >= 100:
            ours, theirs = (_mean_step(z, bands[0]) / _mean_step(z, bands[1]) for z in (bed, radar))
            factors.append(max(ours / theirs, theirs / ours))
    return max(factors)


def _sill(bed: np.ndarray) -> float:
    """The lowest level at which the cells below it join the head of Byrd's trough to its mouth."""
    low, high = -4000.0, 1000.0
    while high - low > 1:
        parts = ndimage.label(bed < (low + high) / 2)[0]
        shared = np.intersect1d(parts[88:93, 82:90], parts[160:170, 30:45])
        low, high = (low, (low + high) / 2) if shared.any() else ((low + high) / 2, high)
    return high


CHECKS = zones, cosimulation, ranking, library, table, picture
