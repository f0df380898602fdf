import re
import resource
import shutil
from contextlib import contextmanager

import pytest
from bedsim.processing_algorithms.settings import MEMORY
from bedsim.processing_algorithms.worker.client import stop_workers
from qgis.core import QgsProcessingException, QgsRasterLayer
from toolbox import Log, configured, read, run


@contextmanager
def limited(kind, size):
    before = resource.getrlimit(kind)
    resource.setrlimit(kind, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(kind, before)


def test_an_output_may_not_overwrite_an_input_or_another_output(glacier, tmp_path):
    bed = shutil.copy(glacier["BED"], tmp_path)
    before = (tmp_path / "bed.tif").read_bytes()
    other = str(tmp_path / "other.tif")
    for given in (
        {"INPUT_RASTER": bed, "OUTPUT": f"{tmp_path}/../{tmp_path.name}/bed.tif"},
        {"INPUT_RASTER": QgsRasterLayer(bed), "OUTPUT_STD": bed},
        {"INPUT_RASTER": bed, "OUTPUT": other, "OUTPUT_STD": other},
    ):
        with pytest.raises(QgsProcessingException, match="would overwrite"):
            run("gridpoints", **given)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [before]


@pytest.mark.parametrize(
    ("tool", "name"),
    [("sgs", "beds.tif"), ("crossvalidate", "errors.gpkg"), ("crossvalidate", "errors.csv")],
)
@pytest.mark.slow
def test_a_write_that_fails_midway_leaves_the_earlier_output(radar, tmp_path, tool, name):
    given = {**radar, "REALIZATIONS": 20, "TOOL": 0, "OUTPUT": str(tmp_path / name)}
    run(tool, **given)
    before = {file.name: file.read_bytes() for file in tmp_path.iterdir()}
    with (
        limited(resource.RLIMIT_FSIZE, len(before[name]) * 9 // 10),
        pytest.raises(QgsProcessingException, match=r"write|written"),
    ):
        run(tool, **given)
    assert {file.name: file.read_bytes() for file in tmp_path.iterdir()} == before
    assert run(tool, **given)["OUTPUT"] == given["OUTPUT"]


def test_a_job_too_large_names_a_cell_size_that_then_works(radar):
    with configured(MEMORY, 0.35):
        with pytest.raises(
            QgsProcessingException, match=r"20,000,000 × 15,000,000 cells.*GB of memory"
        ) as caught:
            run("sgs", **{**radar, "CELL_SIZE": 0.002})
        size = float(re.search(r"Try ([\d.]+)", str(caught.value))[1])
        assert read(run("sgs", **{**radar, "CELL_SIZE": size})["OUTPUT"])[0].size > 30_000


def test_a_job_too_large_for_the_disk_is_refused(radar):
    with pytest.raises(QgsProcessingException, match="GB of disk"):
        run("sgs", **{**radar, "CELL_SIZE": 15}, REALIZATIONS=65535, NEIGHBOURS=1)


@pytest.mark.slow
def test_every_tool_can_be_cancelled_and_leaves_no_file(plugin, every_tool, tmp_path):
    del every_tool["definevariogram"]  # It has nothing to wait for.
    folder = tmp_path / "outputs"
    folder.mkdir()
    for name, parameters in every_tool.items():
        outputs = plugin.provider.algorithm(name).destinationParameterDefinitions()
        files = {o.name(): str(folder / f"{o.name()}.{o.defaultFileExtension()}") for o in outputs}
        log = Log()
        log.progressChanged.connect(log.cancel)
        with pytest.raises(QgsProcessingException, match=r"^Cancelled\.$"):
            run(name, log, **{**parameters, **files})
        assert not [path for path in folder.rglob("*") if path.is_file()], name
    stop_workers()
