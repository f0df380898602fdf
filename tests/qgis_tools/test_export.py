from pathlib import Path

import numpy as np
import pytest
import xarray
from osgeo import gdal
from qgis.core import QgsProcessingException
from toolbox import Log, grid_of, read, run


@pytest.fixture
def beds(radar, glacier):
    return run("sgs", **radar, MASK=glacier["OUTLINE"], REALIZATIONS=3, SEED=4)["OUTPUT"]


def test_xarray_reads_the_realizations_in_their_places(beds, tmp_path):
    path = run("exportensemble", ENSEMBLE=beds, OUTPUT=str(tmp_path / "lits é.nc"))["OUTPUT"]
    x, y = grid_of(beds).centre(np.arange(60), np.arange(80))
    with xarray.open_dataset(path) as dataset:
        bed = dataset["bed"]
        assert bed.dims == ("realization", "y", "x")
        assert list(bed["realization"]) == [1, 2, 3]
        np.testing.assert_array_equal(bed.sel(x=x, y=y), read(beds))
        assert (np.diff(bed["y"]) > 0).all()
        assert (bed.attrs["units"], bed.attrs["standard_name"]) == ("m", "bedrock_altitude")
        assert dataset[bed.attrs["grid_mapping"]].grid_mapping_name == "polar_stereographic"
        assert dataset.attrs["Conventions"] == "CF-1.8"
        assert dataset.attrs["bedsim_seed"] == "4"
    np.testing.assert_array_equal(read(path), read(beds))
    assert grid_of(path) == grid_of(beds)


@pytest.mark.parametrize(("kind", "suffix"), enumerate((".tif", ".nc")))
def test_one_file_for_each_realization(beds, tmp_path, kind, suffix):
    (tmp_path / f"topg_009{suffix}").touch()
    log = Log()
    options = {"OUTPUT_FOLDER": str(tmp_path), "VARIABLE_NAME": "topg", "FORMAT": kind}
    run("exportensemble", log, ENSEMBLE=beds, OUTPUT=None, **options)
    paths = [tmp_path / f"topg_00{number}{suffix}" for number in (1, 2, 3)]
    np.testing.assert_array_equal([read(path) for path in paths], read(beds))
    assert grid_of(paths[0]) == grid_of(beds)
    assert gdal.Open(str(paths[0])).GetProjection()
    assert "1 files of the same naming" in log.warnings


def test_what_cannot_be_exported_is_refused(beds, tmp_path):
    source = Path(beds).rename(tmp_path / "bed_002.tif")
    for message, options in {
        "cannot be called": {"VARIABLE_NAME": "../bed"},
        "nothing to write": {"OUTPUT": None},
        "overwrite the ensemble": {"OUTPUT": None, "OUTPUT_FOLDER": str(tmp_path)},
    }.items():
        with pytest.raises(QgsProcessingException, match=message):
            run("exportensemble", ENSEMBLE=str(source), **options)
    assert list(tmp_path.iterdir()) == [source]
