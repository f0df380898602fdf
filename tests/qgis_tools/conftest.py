import json
from pathlib import Path

import numpy as np
import pytest
from bedsim.core import Grid
from headless import start_qgis
from toolbox import box, memory_layer, raster, run, tools


@pytest.fixture(scope="session", autouse=True)
def plugin():
    return start_qgis()[1]


@pytest.fixture(scope="session")
def glacier(plugin, tmp_path_factory):
    return run("example", OUTPUT=str(tmp_path_factory.mktemp("glacier")))


@pytest.fixture
def radar(glacier):
    """The example's radar points, on a coarse grid that is quick to fill."""
    return {"INPUT": glacier["RADAR"], "FIELD": "bed", "EXTENT": glacier["BED"], "CELL_SIZE": 500}


@pytest.fixture
def flow(glacier):
    return {name: glacier[name] for name in ("SURFACE", "VX", "VY", "SMB")}


@pytest.fixture
def line(tmp_path):
    """A file with a line across the example glacier, along the centres of column 100."""
    shape = {"type": "LineString", "coordinates": [[-129_900, -2_250_100], [-129_900, -2_279_900]]}
    crs = {"type": "name", "properties": {"name": "EPSG:3413"}}
    features = [{"type": "Feature", "properties": {}, "geometry": shape}]
    (tmp_path / "line.geojson").write_text(
        json.dumps({"type": "FeatureCollection", "crs": crs, "features": features})
    )
    return str(tmp_path / "line.geojson")


@pytest.fixture
def every_tool(plugin, glacier, radar, flow, line):
    """Parameters that run each tool on the example, with all its outputs."""
    special = {"example": {}, "definevariogram": {"RANGE": 5000}}
    special["cokriging"] = special["cosimulation"] = {**radar, "SECONDARY": glacier["SURFACE"]}
    for name in ("directsampling", "ranktrainingimages", "nonstationarymps"):
        images = {"TRAINING_IMAGE": glacier["TERRAIN"], "TRAINING_IMAGES": [glacier["TERRAIN"]]}
        special[name] = {**radar, **images, "TILE_SIZE": 70, "REALIZATIONS": 1}
    for name in ("ensemblestatistics", "icevolume", "waterrouting", "profile", "scoreensemble"):
        rasters = {"ENSEMBLE": glacier["BED"], "REFERENCE": glacier["SURFACE"], **flow}
        special[name] = {**radar, **rasters, "OUTLET": glacier["OUTLINE"], "LINE": line}
    coarse = {**radar, **flow, "CELL_SIZE": 1250}
    special["glacierbed"] = {**coarse, "OUTLINES": glacier["OUTLINE"], "REALIZATIONS": 2}
    special["exportensemble"] = {"ENSEMBLE": glacier["BED"]}
    beds = run("sgs", **radar, REALIZATIONS=12, SEED=0)["OUTPUT"]
    special["lakes"] = special["plansurvey"] = {"ENSEMBLE": beds}
    special["crossvalidate"] = {**radar, "FOLDS": 2, "REALIZATIONS": 2}
    special["comparemethods"] = {
        "INPUT_RASTER": glacier["TERRAIN"],
        "ZONE_COUNT": 1,
        "ZONE_SIZE": 16,
    }
    table = Path(line).with_name("table.csv")
    table.write_text("lon,lat,z\n7,46,1\n7.1,46,2\n")
    special["importpoints"] = {"INPUT": str(table)}
    brief = dict.fromkeys(("ITERATIONS", "MESO_ITERATIONS", "FINE_ITERATIONS"), 60)
    for tool in tools():
        if tool.groupId().startswith("massconservation"):
            special[tool.name()] = {
                **coarse,
                **brief,
                "BED": glacier["BED"],
                "REALIZATIONS": 2,
            }
    return {
        tool.name(): {
            **special.get(tool.name(), radar),
            **{
                output.name(): "TEMPORARY_OUTPUT"
                for output in tool.destinationParameterDefinitions()
            },
        }
        for tool in tools()
    }


@pytest.fixture(scope="session")
def wide(plugin, tmp_path_factory):
    """Inputs of the analysis tools, which 0.61 GB cannot hold at once."""
    from bedsim.processing_algorithms.layers.crs import Crs
    from bedsim.processing_algorithms.layers.raster_output import raster_writer

    grid = Grid(0.0, -2e6, 100.0, 100.0, 1100, 2100)
    crs = "EPSG:3413"
    folder = tmp_path_factory.mktemp("windows")
    rng = np.random.default_rng(0)
    with raster_writer(folder / "beds.tif", grid, Crs.named(crs), [""] * 3, {}) as write:
        for band in range(3):
            bed = rng.normal(0, 200, grid.shape)
            bed[1000:1050, 1000:1050] = np.nan
            write(band, bed)
    top = raster(folder / "top.tif", 500 + np.indices(grid.shape)[1] / 10, grid, crs)
    later = raster(folder / "later.tif", np.full(grid.shape, 450.0), grid, crs)
    boxes = box(5e4, -2.105e6, 1.5e5, -2.02e6), box(1.6e5, -2.1e6, 2.08e5, -2.05e6)
    return {
        "ENSEMBLE": str(folder / "beds.tif"),
        **dict.fromkeys(("SURFACE", "REFERENCE", "THRESHOLD_RASTER"), top),
        "SECOND_SURFACE": later,
        "OUTLET": memory_layer(f"Polygon?crs={crs}", [(box(9e4, -2.11e6, 1e5, -2.05e6),)]),
        "OUTLINES": memory_layer(f"Polygon?crs={crs}", [(each,) for each in boxes]),
    }
