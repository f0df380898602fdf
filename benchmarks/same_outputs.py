"""Runs every tool on real data with fixed seeds, to show that a change leaves results as they are.

`same_outputs.py FOLDER` records them there, with their times. With `--against OTHER`, it compares
them with an earlier record. Put another checkout's `scripts` on PYTHONPATH to record that one.
"""

from __future__ import annotations

import argparse
import json
import re
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from headless import SHARED_DATA, start_qgis
from osgeo import gdal

Case = tuple[str, str, dict[str, Any]]
# In GB: a setting under which Byrd at 625 m, and South Glacier at 5 m, go on disk.
_LITTLE_MEMORY = 0.61

_DECIMAL = re.compile(r"\d+\.\d+")


def _files(folder: str, **names: str) -> dict[str, Any]:
    return {key: str(SHARED_DATA / folder / name) for key, name in names.items()}


def _cases(folder: Path) -> Iterator[Case]:
    """A label, a tool and its parameters. Later cases read the outputs of earlier ones."""
    south = _files(
        "south_glacier",
        INPUT="IceThick_SouthGlacier.shp",
        SURFACE="dem_SouthGlacier.tif",
        OUTLINES="SouthGlacier.shp",
    )
    south["FIELD"] = "thick"
    aletsch = _files(
        "aletsch", INPUT="radar.csv", SURFACE="surface.tif", OUTLINES="outline.geojson"
    )
    aletsch.update(_files("aletsch", VX="vx.tif", VY="vy.tif"), FIELD="thickness")
    radar = _files("byrd", INPUT_RASTER="radar_bed.tif")
    top = _files("byrd", SURFACE="surface.tif")
    flow = {**top, **_files("byrd", VX="vx.tif", VY="vy.tif", SMB="smb.tif")}
    problem = {**radar, **flow, **_files("byrd", REGION="region.tif"), "REALIZATIONS": 4}
    problem.update(dict.fromkeys(("ITERATIONS", "MESO_ITERATIONS", "FINE_ITERATIONS"), 2000))
    bedmachine = str(SHARED_DATA / "byrd/bedmachine_bed.tif")
    davos = str(SHARED_DATA / "training_images/davos_utm30m.tif")
    gpr = {**_files("tsanfleuron", INPUT="gpr.csv"), "FIELD": "Bedrock_Al", "CELL_SIZE": 25}
    beds = {"ENSEMBLE": str(folder / "sgs-OUTPUT.tif")}
    yield "south", "glacierbed", {**south, **_files("south_glacier", SMB="mb_SouthGlacier.tif")}
    errors = {"WAVE_SPEED_ERROR": 3, "OUTLINE_ERROR": 20, "REALIZATIONS": 4}
    yield "south with detail", "glacierbed", {**south, **errors, "DETAIL": 1, "CELL_SIZE": 40}
    area = {"PATCH_AREA": _square(folder / "south-OUTPUT.tif")}
    yield (
        "south patched",
        "glacierbed",
        {**south, **area, "ENSEMBLE": str(folder / "south-OUTPUT.tif")},
    )
    yield "south on disk", "glacierbed", {**south, **errors, "CELL_SIZE": 5}
    yield "aletsch", "glacierbed", {**aletsch, "REALIZATIONS": 20}
    yield "byrd", "glacierbed", {**radar, **top, "REALIZATIONS": 8}
    yield "byrd on disk", "glacierbed", {**radar, **flow, "REALIZATIONS": 4, "CELL_SIZE": 625}
    yield "aletsch conserving", "massconservingbed", {**aletsch, "REALIZATIONS": 4}
    for tool in ("massconservingbed", "screenradar", "mesochain", "finechain", "mcmcensemble"):
        yield tool, tool, problem
    yield "the paper's chains", "mcmcensemble", {**problem, "PRESET": 1, "SIGMA_GROWTH": 0}
    for tool in ("fastflowmask", "massresidual"):
        yield tool, tool, {**flow, "BED": bedmachine}
    for tool in ("gridpoints", "trend", "partition", "variogram", "kriging", "crossvalidate"):
        yield tool, tool, gpr
    yield "few points", "sgs", {**gpr, "CELL_SIZE": 200}
    yield "indicatorkriging", "indicatorkriging", {**gpr, "THRESHOLD": 2700}
    yield "sgs", "sgs", {**radar, "COVARIATES": [top["SURFACE"]], "UPPER_BOUND": top["SURFACE"]}
    for tool, markov in (("cokriging", 0), ("cosimulation", 0), ("cosimulation", 1)):
        yield f"{tool} {markov}", tool, {**radar, "SECONDARY": bedmachine, "MARKOV": markov}
    images = {"TRAINING_IMAGE": bedmachine, "TRAINING_IMAGES": [bedmachine], "REALIZATIONS": 1}
    for tool in ("directsampling", "ranktrainingimages", "nonstationarymps"):
        yield tool, tool, {**radar, **images, "TILE_SIZE": 70}
    for tool in ("ensemblestatistics", "icevolume", "waterrouting", "scoreensemble"):
        yield tool, tool, {**beds, **top, "REFERENCE": bedmachine}
    yield "exportensemble", "exportensemble", beds
    yield (
        "comparemethods",
        "comparemethods",
        {"INPUT_RASTER": davos, "ZONE_COUNT": 1, "ZONE_SIZE": 16},
    )
    yield "crossvalidate south", "crossvalidate", {**south, "TOOL": 5}


def _square(raster: Path) -> Any:
    """A layer with the middle ninth of a raster."""
    from qgis.core import QgsFeature, QgsGeometry, QgsRasterLayer, QgsVectorLayer

    source = QgsRasterLayer(str(raster))
    feature = QgsFeature()
    feature.setGeometry(QgsGeometry.fromRect(source.extent().scaled(1 / 3)))
    layer = QgsVectorLayer(f"Polygon?crs={source.crs().authid()}", "area", "memory")
    layer.dataProvider().addFeatures([feature])
    return layer


def record(folder: Path) -> None:
    provider = start_qgis()[1].provider
    import processing
    from qgis.core import QgsSettings

    folder.mkdir(parents=True, exist_ok=True)
    records = {}
    for label, name, parameters in _cases(folder):
        tool = provider.algorithm(name)
        outputs = {
            definition.name(): str(folder / f"{label}-{definition.name()}.{_ending(definition)}")
            for definition in tool.destinationParameterDefinitions()
            if definition.createByDefault()
        }
        memory = _LITTLE_MEMORY if "on disk" in label else 0
        QgsSettings().setValue("Processing/Configuration/BEDSIM_MEMORY", memory)
        start = time.perf_counter()
        results = processing.run(tool, {"SEED": 1, **parameters, **outputs})
        numbers = {key: value for key, value in results.items() if isinstance(value, float)}
        records[label] = {"seconds": time.perf_counter() - start, "numbers": numbers}
    (folder / "records.json").write_text(json.dumps(records))


def _ending(output: Any) -> str:
    return "csv" if output.type() == "sink" else str(output.defaultFileExtension())


def compare(folder: Path, other: Path) -> None:
    now, before = (json.loads((place / "records.json").read_text()) for place in (folder, other))
    print("| case | seconds before | now | largest difference |\n|---|---|---|---|")
    for label, old in before.items():
        files = [
            file
            for file in other.glob(f"{label}-*")
            if file.suffix in (".tif", ".nc", ".csv", ".json")
        ]
        apart = [_difference(file, folder / file.name) for file in files]
        apart += [
            abs(now[label]["numbers"][k] - v) / (abs(v) or 1) for k, v in old["numbers"].items()
        ]
        print(
            f"| {label} | {old['seconds']:.2f} | {now[label]['seconds']:.2f} | "
            f"{np.nanmax(apart):.2g} |"
        )


def _difference(first: Path, second: Path) -> float:
    """Of rasters in their unit, of tables as a share, and infinite where gaps or words differ."""
    if first.suffix in (".csv", ".json"):
        texts = [path.read_text(encoding="utf-8") for path in (first, second)]
        if _DECIMAL.sub("", texts[0]) != _DECIMAL.sub("", texts[1]):
            return np.inf
        old, new = (np.array(_DECIMAL.findall(text), float) for text in texts)
        return float(np.max(np.abs(new - old) / np.maximum(np.abs(old), 1), initial=0))
    old, new = (gdal.Open(str(path)).ReadAsArray() for path in (first, second))
    if not np.array_equal(np.isnan(old), np.isnan(new)):
        return np.inf
    return float(np.nanmax(np.abs(old - new)))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--against", type=Path)
    arguments = parser.parse_args()
    record(arguments.folder.resolve())
    if arguments.against:
        compare(arguments.folder, arguments.against)
