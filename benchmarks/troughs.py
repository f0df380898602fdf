"""The three mass-conserving tools on Byrd Glacier, through QGIS, with radar withheld.

docs/mass-conservation.md describes the cases and the scores.
"""

from __future__ import annotations

import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from bedsim.core import Samples, sgs
from bedsim.core.common.statistics import coverage, crps, rank_share
from bedsim.core.records.flow import IceFlow, rms
from bedsim.core.records.grid import Grid
from cases import read
from headless import ROOT, SHARED_DATA, start_qgis
from matplotlib.colors import LightSource
from matplotlib.figure import Figure
from osgeo import gdal
from scipy.ndimage import binary_erosion, uniform_filter

_MEMBERS = 39
_GRID = Grid(349_750.0, -800_250.0, 1000.0, 1000.0, 200, 200)
_CASES = "Trunk 200", "Trunk 300", "Trunk 450", "Blocks", "Sparse"
_DIRECT_TOOLS = "glacierbed", "massconservingbed"


def direct() -> None:
    for tool in _DIRECT_TOOLS:
        for case in _CASES:
            _score(tool, case)
    print(f"| BedMachine | | | | | {_realism(read('byrd/bedmachine_bed.tif'))} |")


def chains() -> None:
    _score("mcmcensemble", "Trunk 300")
    _score("mcmcensemble", "Trunk 300", PRESET=0)


def other() -> None:
    """Exact radar, cells of 500 m, and a sixteenth of the radar."""
    _score("massconservingbed", "Trunk 300", SIGMA_RADAR=0)
    _score("massconservingbed", "Blocks", SIGMA_RADAR=0)
    _score("massconservingbed", "Trunk 300", CELL_SIZE=500)
    _score("massconservingbed", "Trunk 300, sparse")


def picture() -> None:
    """Writes build/troughs.png: a bed of each tool without the trunk's radar, and BedMachine's."""
    (withheld,) = _folds("Trunk 300")
    beds = {tool: _run(tool, withheld, {})[0][0] for tool in (*_DIRECT_TOOLS, "mcmcensemble")}
    beds["BedMachine"] = read("byrd/bedmachine_bed.tif")
    figure = Figure((14, 14), layout="tight")
    for axes, (name, bed) in zip(figure.subplots(2, 2).flat, beds.items()):
        axes.imshow(bed, cmap="gist_earth", vmin=-2800, vmax=2000)
        shade = LightSource().hillshade(np.nan_to_num(bed), 4, 1000, 1000)
        axes.imshow(shade, cmap="gray", alpha=0.45)
        axes.set(title=name, xticks=[], yticks=[])
    (ROOT / "build").mkdir(exist_ok=True)
    figure.savefig(ROOT / "build" / "troughs.png")


def readme() -> None:
    """Writes docs/images/byrd.png: the trough, found without the radar of its trunk."""
    (withheld,) = _folds("Trunk 300")
    radar = read("byrd/radar_bed.tif")
    kept = np.where(withheld, np.nan, radar)
    panels = {
        "Radar that was given": kept,
        "One bed from that radar alone": sgs(Samples.from_raster(kept, _GRID), _GRID)[0],
        "One bed that also conserves mass": _run("massconservingbed", withheld, {})[0][0],
        "All radar, for comparison": radar,
    }
    figure = Figure((13, 3.7), layout="constrained")
    for axes, (title, bed) in zip(figure.subplots(1, 4), panels.items()):
        image = axes.imshow(
            bed[50:190, 5:145], cmap="gist_earth", vmin=-2800, vmax=2000, interpolation="nearest"
        )
        axes.set(title=title, xticks=[], yticks=[])
    figure.colorbar(image, ax=figure.axes, label="bed elevation (m)", shrink=0.8, pad=0.01)
    figure.savefig(ROOT / "docs" / "images" / "byrd.png", dpi=90)


def _folds(case: str) -> list[np.ndarray]:
    """Rasters of the cells whose radar each fold withholds."""
    row, column = np.indices(_GRID.shape)
    region = read("byrd/region.tif") == 1
    if case == "Blocks":
        return [region & ((row // 20 + 2 * (column // 20)) % 3 == k) for k in range(3)]
    thinned = region & ((row % 4 > 0) | (column % 4 > 0))
    if case == "Sparse":
        return [thinned]
    trunk = _flow().speed > int(case.split()[1].rstrip(","))
    return [trunk | thinned if case.endswith("sparse") else trunk]


def _score(tool: str, case: str, **options: Any) -> None:
    surface = read("byrd/surface.tif")
    rng = np.random.default_rng(0)
    radar = (surface - read("byrd/radar_bed.tif")).clip(0)
    columns = []
    measured = []
    for withheld in _folds(case):
        beds, error = _run(tool, withheld, options)
        tested = withheld & np.isfinite(radar)
        noise = error[tested] * rng.standard_normal((_MEMBERS, np.count_nonzero(tested)))
        columns.append((surface - beds)[:, tested] + noise)
        measured.append(radar[tested])
    members = np.hstack(columns)
    truth = np.concatenate(measured)
    bias = (members.mean(axis=0) - truth)[truth >= np.quantile(truth, 0.9)].mean()
    settings = "".join(f", `{name}` {value}" for name, value in options.items())
    print(
        f"| `{tool}`{settings} | {case} | {crps(members, truth, fair=True).mean():.0f} | "
        f"{coverage(rank_share(members, truth)):.0%} | {bias:+.0f} | {_realism(beds[0])} |",
        flush=True,
    )


def _run(tool: str, withheld: np.ndarray, options: dict[str, Any]) -> tuple[np.ndarray, np.ndarray]:
    """The beds and the radar's error, on cells of 1 km."""
    start_qgis()
    import processing

    names = "surface", "vx", "vy", "smb", "region"
    inputs = {name.upper(): str(SHARED_DATA / f"byrd/{name}.tif") for name in names}
    with tempfile.TemporaryDirectory() as folder:
        paths = {
            name: str(Path(folder, f"{name}.tif"))
            for name in ("INPUT_RASTER", "OUTPUT", "OUTPUT_RADAR_ERROR")
        }
        kept = gdal.Translate(paths["INPUT_RASTER"], str(SHARED_DATA / "byrd/radar_bed.tif"))
        band = kept.GetRasterBand(1)
        band.WriteArray(np.where(withheld, band.GetNoDataValue(), band.ReadAsArray()))
        del band, kept
        settings = {"REALIZATIONS": _MEMBERS, "SEED": 0, "OUTPUT_REPORT": None, **options}
        processing.run(f"bedsim:{tool}", {**inputs, **paths, **settings})
        return _on_the_grid(paths["OUTPUT"]), _on_the_grid(paths["OUTPUT_RADAR_ERROR"])


def _on_the_grid(path: str) -> np.ndarray:
    averaged = gdal.Warp(
        "",
        path,
        format="MEM",
        outputBounds=_GRID.extent,
        width=200,
        height=200,
        resampleAlg="average",
    )
    return np.asarray(averaged.ReadAsArray())


def _flow() -> IceFlow:
    surface, vx, vy, smb = (read(f"byrd/{name}.tif") for name in ("surface", "vx", "vy", "smb"))
    return IceFlow(_GRID, surface, vx, vy, smb)


def _realism(bed: np.ndarray) -> str:
    """The RMS residual in cells and over 3 × 3 cells, and the RMS step over that of the radar."""
    region = read("byrd/region.tif") == 1
    inner = binary_erosion(region)
    residual = np.where(inner, _flow().residual(bed), 0)
    means = uniform_filter(residual, 3)[inner] / uniform_filter(1.0 * inner, 3)[inner]
    radar = np.where(region, read("byrd/radar_bed.tif"), np.nan)
    of_radar, of_bed = (
        np.append(np.diff(raster, axis=0), np.diff(raster, axis=1)) for raster in (radar, bed)
    )
    roughness = rms(of_bed[np.isfinite(of_radar)]) / rms(of_radar)
    return f"{rms(residual[inner]):.1f}; {rms(means):.1f} | {roughness:.2f}"


CHECKS = direct, chains, other, picture, readme
