"""Times one of BedSim's tasks in this process: tasks.py TASK [NUMBER ...].

It prints the seconds, as the median of three runs after one to warm up, and the peak memory in MB
of this process and its worker together.
"""

from __future__ import annotations

import os
import statistics
import sys
import tempfile
import time
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from headless import SHARED_DATA, load_package, start_qgis, table_layer

Work = Callable[[], Any]
_GLACIER_OUTPUTS = {
    f"OUTPUT_{name}": "TEMPORARY_OUTPUT" for name in ("MEAN", "STD", "OUTLINES", "REPORT")
}


def sgs(cells: int, realizations: int) -> Work:
    from bedsim.core import iter_sgs
    from cases import SEARCH, VARIOGRAM, radar

    case = radar(cells)
    return lambda: deque(iter_sgs(*case, VARIOGRAM, realizations=realizations, search=SEARCH), 0)


def kriging(cells: int) -> Work:
    from bedsim.core import krige
    from cases import SEARCH, VARIOGRAM, radar

    case = radar(cells)
    return lambda: krige(*case, VARIOGRAM, search=SEARCH)


def variogram(cells: int) -> Work:
    from bedsim.core import experimental_variogram
    from cases import radar

    samples, _ = radar(cells)
    return lambda: experimental_variogram(samples, max_lag=20_000, lags=40)


def fit() -> Work:
    from bedsim.core import Grid, Samples, fit_model
    from bedsim.core.analysis import predictors
    from bedsim.core.common.statistics import coverage, crps, rank_share
    from cases import EXTENT, bed_in_blocks

    x, y, bed, withheld = bed_in_blocks().T
    samples, grid = Samples(x, y, bed), Grid.covering(EXTENT, 100)
    kept, test = samples[withheld == 0], samples[withheld == 1]
    members = predictors.kriging(kept, grid, grid.cell_of(test.x, test.y), 0, 0)
    error, share = members.mean(axis=0) - test.values, coverage(rank_share(members, test.values))
    print(
        f"BedSim on withheld blocks: RMS error {(error**2).mean() ** 0.5:.1f}, CRPS "
        f"{crps(members, test.values).mean():.1f}, held {share:.1%}"
    )
    return lambda: fit_model(kept)


def sgs_tool(cells: int, realizations: int) -> Work:
    """From the table of all 104,292 points to the finished GeoTIFF."""
    from bedsim.core import write_variogram
    from cases import EXTENT, RADAR, SEARCH, VARIOGRAM

    start_qgis()
    write_variogram(VARIOGRAM, "variogram.json")
    west, south, east, north = EXTENT
    return tool(
        "sgs",
        INPUT=table_layer(RADAR, "EPSG:3413"),
        FIELD="Bed",
        EXTENT=f"{west},{east},{south},{north}",
        CELL_SIZE=(east - west) / cells,
        VARIOGRAM=str(Path("variogram.json").resolve()),
        NORMAL_SCORE=True,
        RADIUS=SEARCH.radius,
        REALIZATIONS=realizations,
    )


def on_defaults(which: int) -> Work:
    """Nioghalvfjerds: 0 `sgs` of 100, 1 `kriging`, 2 `crossvalidate` with its report."""
    from cases import RADAR

    start_qgis()
    more: Any = (
        {"REALIZATIONS": 100},
        {"OUTPUT_STD": "TEMPORARY_OUTPUT"},
        {"OUTPUT_REPORT": "TEMPORARY_OUTPUT"},
    )
    name = ("sgs", "kriging", "crossvalidate")[which]
    return tool(name, INPUT=table_layer(RADAR, "EPSG:3413"), FIELD="Bed", SEED=0, **more[which])


def jakobshavn(variant: int, whole_tool: int) -> Work:
    """250 realizations of 501 × 326 cells: 0 plain, 1 co-simulation, 2 zones, 3 bounds.

    The time includes fitting the variograms.
    """
    from bedsim import core
    from cases import jakobshavn_like

    samples, grid, secondary, surface = jakobshavn_like()
    if whole_tool:
        start_qgis()
        return tool(
            "cosimulation",
            INPUT_RASTER=_saved("radar", grid, core.grid_points(samples, grid).value),
            SECONDARY=_saved("secondary", grid, secondary),
            REALIZATIONS=250,
            OUTPUT_REPORT="TEMPORARY_OUTPUT",
        )
    zones = core.kmeans_zones(samples, grid) if variant == 2 else None
    options: Any = {"realizations": 250, "upper": surface if variant == 3 else None}
    if variant == 1:
        return lambda: deque(
            core.iter_cosimulation(samples, core.fit_comodel(samples, grid, secondary), **options),
            0,
        )
    return lambda: deque(
        core.iter_sgs(samples, grid, core.fit_model(samples, zones=zones), **options), 0
    )


def glacier_tool(aletsch: int) -> Work:
    """100 beds with all outputs and the report."""
    start_qgis()
    files = {"INPUT": "IceThick*.shp", "SURFACE": "dem*.tif", "OUTLINES": "SouthGlacier.shp"}
    if aletsch:
        files = {
            "INPUT": "radar.csv",
            "SURFACE": "surface.tif",
            "OUTLINES": "outline.geojson",
            "VX": "vx.tif",
            "VY": "vy.tif",
        }
    folder = SHARED_DATA / ("aletsch" if aletsch else "south_glacier")
    given = {name: str(next(folder.glob(pattern))) for name, pattern in files.items()}
    return tool(
        "glacierbed", **given, FIELD="thickness" if aletsch else "thick", **_GLACIER_OUTPUTS
    )


def inventory(rows: int, columns: int) -> float:
    """The mountain glacier of the example, repeated over one DEM, with radar on every other one."""
    from bedsim.core import mountain_glacier
    from bedsim.processing_algorithms.layers.polygons import polygonize
    from cases import write_points
    from qgis.core import QgsFeature, QgsVectorLayer

    start_qgis()
    one = mountain_glacier()
    grid = replace(
        one.grid,
        west=0.0,
        north=-2e6,
        rows=rows * one.grid.rows,
        columns=columns * one.grid.columns,
    )
    number = np.kron(np.arange(rows * columns).reshape(rows, columns), np.ones(one.grid.shape, int))
    outlines = QgsVectorLayer("MultiPolygon?crs=EPSG:3413", "outlines", "memory")
    for shape in polygonize(np.where(np.tile(one.ice, (rows, columns)), number, -1), grid).values():
        feature = QgsFeature()
        feature.setGeometry(shape)
        outlines.dataProvider().addFeature(feature)
    west, south, east, north = one.grid.extent
    radar = [
        np.c_[
            one.radar.x - west + k % columns * (east - west),
            one.radar.y - north - 2e6 - k // columns * (north - south),
            one.radar.values,
        ]
        for k in range(0, rows * columns, 2)
    ]
    write_points(Path("radar.gpkg"), radar, 1.0)
    given = {"INPUT": str(Path("radar.gpkg").resolve()), "FIELD": "bed", "OUTLINES": outlines}
    surface = _saved("dem", grid, np.tile(one.surface, (rows, columns)))
    return timed(tool("glacierbed", **given, SURFACE=surface, **_GLACIER_OUTPUTS))


def chain_iterations(fine: int) -> float:
    """Seconds for 100,000 iterations of one chain on one core, without setting it up."""
    from bedsim.core import fine_chains, meso_chains
    from cases import byrd

    os.environ["BEDSIM_THREADS"] = "1"
    chains = partial(fine_chains if fine else meso_chains, byrd(), realizations=1)
    chains(iterations=100)
    return timed(lambda: chains(iterations=160_000)) - timed(lambda: chains(iterations=60_000))


def paper_schedule(sigma_radar: int) -> float:
    """One run, with checkpoints. It also prints the residual that the chains reach."""
    from bedsim.core import Schedule, mcmc_ensemble
    from cases import byrd

    problem = byrd(sigma_radar=sigma_radar)
    mcmc_ensemble(problem, schedule=Schedule(1, 1, 1), realizations=1)
    start = time.perf_counter()
    for kind, trace in mcmc_ensemble(problem, checkpoints=Path.cwd()).traces.items():
        print(f"The {kind} chains end at an RMS residual of {trace.rms[-1].mean():.3g} m/a.")
    return time.perf_counter() - start


def direct_sampler(cells: int, sigma_radar: int) -> Work | float:
    """40 beds, with the fit and the test of the tolerance. The large grid is run once."""
    from bedsim import core
    from cases import byrd

    def work(problem: Any) -> None:
        model = core.fit_model(problem.radar, normal_score=False)
        errors = core.estimate_errors(problem, model, 3.0)
        beds = core.iter_mass_conserving_beds(problem, model, 3.0, realizations=40, errors=errors)
        deque(beds, 0)

    whole = partial(work, byrd(cells, sigma_radar))
    if cells <= 200:
        return whole
    work(byrd())
    return timed(whole)


def automatic_chains() -> float:
    """It also prints the chains' own test of convergence."""
    from bedsim.core import Schedule, mcmc_ensemble
    from bedsim.core.common.convergence import diagnose
    from cases import byrd

    run = partial(mcmc_ensemble, byrd(), automatic=True)
    run(schedule=Schedule(1, 1, 1), realizations=1)
    start = time.perf_counter()
    found = diagnose(run(estimate=True, lengthen=True).traces["fine-scale"])
    print(f"The median R-hat is {np.median(found.r_hat):.3f}.", *found.doubts)
    return time.perf_counter() - start


def fine_example() -> float:
    """40 beds of the direct sampler, with the fit."""
    from bedsim import core
    from scipy.ndimage import zoom

    def work(factor: int, count: int) -> None:
        g = core.example_glacier()
        grid = core.Grid.covering(g.grid.extent, g.grid.cell_size / factor)
        rasters = (g.surface, g.vx, g.vy, g.smb)
        finer = (zoom(r, factor, order=1, mode="nearest", grid_mode=True) for r in rasters)
        problem = core.pose_problem(core.IceFlow(grid, *finer), g.radar)
        model = core.fit_model(problem.known, normal_score=False)
        deque(core.iter_mass_conserving_beds(problem, model, 3.0, realizations=count), 0)

    work(1, 1)
    return timed(partial(work, 4, 40))


def stone() -> Work:
    from bedsim.core import Grid, Sampling, direct_sampling
    from cases import read

    os.environ["BEDSIM_THREADS"] = "1"
    image, grid = read("training_images/stone.tiff"), Grid.covering((0, 0, 100, 100), 1)
    return lambda: direct_sampling(image, grid, sampling=Sampling(24, 0, 10_000 / image.size))


def pine_island(simulate: int) -> float | Work:
    """Describing and ranking the library, once, or else one realization."""
    from bedsim.core import describe_library, iter_nonstationary_mps, rank_images
    from cases import pine_island_case

    samples, grid, images = pine_island_case()
    start = time.perf_counter()
    ranking = rank_images(samples, grid, describe_library(images))
    if not simulate:
        return time.perf_counter() - start
    return lambda: deque(iter_nonstationary_mps(images, ranking, samples), 0)


def routing() -> Work:
    from bedsim.core import Routing
    from bedsim.core.hydrology.routing import route_each
    from cases import beds_to_route

    beds, grid = beds_to_route()
    return lambda: deque(route_each(beds, len(beds), grid, Routing(multiple=False)), 0)


def statistics_tool() -> float:
    """100 bands of 2000 × 2000 cells, with all outputs, once."""
    import numpy as np
    from bedsim.core import Grid
    from bedsim.processing_algorithms.layers.crs import Crs
    from bedsim.processing_algorithms.layers.raster_output import raster_writer

    start_qgis()
    path, grid, random = (
        Path("beds.tif").resolve(),
        Grid(0, 0, 100, 100, 2000, 2000),
        np.random.default_rng(0),
    )
    crs = getattr(Crs, "named", Crs)(
        "EPSG:3413"
    )  # The release, as the peer, has the class of QGIS.
    with raster_writer(path, grid, crs, [""] * 100, {}) as write:
        for band in range(100):
            write(band, random.random(grid.shape, np.float32))
    outputs = [f"OUTPUT_{name}" for name in ("MEAN", "STD", "QUANTILES", "PROBABILITY")]
    return timed(
        tool("ensemblestatistics", ENSEMBLE=str(path), **dict.fromkeys(outputs, "TEMPORARY_OUTPUT"))
    )


def gridding_tool() -> float:
    """Five million scattered points from a GeoPackage onto 1000 × 1000 cells, once."""
    import numpy as np
    from cases import write_points

    start_qgis()
    path = Path("points.gpkg").resolve()
    rng = np.random.default_rng(0)
    write_points(path, (rng.uniform(0, 1e5, (50_000, 3)) for _ in range(100)), 1e5)
    return timed(tool("gridpoints", INPUT=str(path), FIELD="bed", CELL_SIZE=100))


def ice_sheet(cells: int, realizations: int) -> float:
    """The whole tool, once, on synthetic flight lines, with 32 neighbours and 4 GB to use."""
    from bedsim.processing_algorithms.settings import MEMORY
    from cases import write_flight_lines
    from qgis.core import QgsSettings

    start_qgis()
    path = Path("lines.gpkg").resolve()
    print(
        f"The ice sheet of {cells:,} cells a side has {write_flight_lines(path, cells):,} points."
    )
    QgsSettings().setValue(f"Processing/Configuration/{MEMORY}", 4)
    side, options = cells * 500, {"INPUT": str(path), "FIELD": "bed", "NEIGHBOURS": 32, "SEED": 1}
    output = str(Path("beds.tif").resolve())
    grid = {"EXTENT": f"0,{side},0,{side}", "CELL_SIZE": 500}
    return timed(tool("sgs", **options, **grid, REALIZATIONS=realizations, OUTPUT=output))


def continent(answer: int) -> float:
    """On 13,334² cells under 4 GB: 0 statistics and 1 volume of 4 beds, 2 routing of one."""
    from bedsim.processing_algorithms.settings import MEMORY
    from cases import write_continent
    from qgis.core import QgsSettings

    start_qgis()
    QgsSettings().setValue(f"Processing/Configuration/{MEMORY}", 4)
    given = write_continent(Path.cwd(), 13_334, 1 if answer == 2 else 4)
    given.update(dict.fromkeys(("OUTPUT_MEAN", "OUTPUT_STD"), "TEMPORARY_OUTPUT"))
    return timed(tool(("ensemblestatistics", "icevolume", "waterrouting")[answer], **given))


def _saved(name: str, grid: Any, values: Any) -> str:
    from bedsim.processing_algorithms.layers.crs import Crs
    from bedsim.processing_algorithms.layers.raster_output import write_raster

    path = Path(f"{name}.tif").resolve()
    write_raster(path, grid, Crs.named("EPSG:3413"), values, name)
    return str(path)


def first_run() -> float:
    """A default simulation of the example with nothing compiled, less the same run again."""
    os.environ["NUMBA_CACHE_DIR"] = tempfile.mkdtemp(dir=Path.cwd())
    start_qgis()
    work = tool("sgs", INPUT=tool("example")()["RADAR"], FIELD="bed")
    return timed(work) - timed(work)


def plugin_load() -> float:
    """Importing the plugin and adding its provider to a QGIS that has started."""
    start_qgis()[1].unload()
    for name in [name for name in sys.modules if name.partition(".")[0] == "bedsim"]:
        del sys.modules[name]
    return timed(lambda: load_package().classFactory(None).initProcessing())


def tool(name: str, **parameters: Any) -> Work:
    import processing

    return lambda: processing.run(f"bedsim:{name}", {"OUTPUT": "TEMPORARY_OUTPUT", **parameters})


def timed(work: Work) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def peak_memory(process: int) -> float:
    status = Path(f"/proc/{process}/status").read_text()
    tasks = Path(f"/proc/{process}/task").iterdir()
    children = [int(child) for task in tasks for child in (task / "children").read_text().split()]
    return int(status.split("VmHWM:")[1].split()[0]) / 1024 + sum(map(peak_memory, children))


if __name__ == "__main__":
    load_package()
    result = globals()[sys.argv[1]](*map(int, sys.argv[2:]))
    if callable(result):
        result = statistics.median([timed(result) for _ in range(4)][1:])
    print(result, peak_memory(os.getpid()))
