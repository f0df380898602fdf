"""What a release promised: its names stay, and the files that it wrote open whole."""

import json
import logging
import shutil

import numpy as np
import pytest
import release_inputs as given
from bedsim.core import describe_library, read_variogram, write_variogram
from bedsim.core.common.storage import fingerprint
from headless import ROOT
from osgeo import gdal
from qgis.core import QgsProcessingModelAlgorithm
from toolbox import Log, read, run


@pytest.fixture(params=sorted((ROOT / "tests" / "released").iterdir()), ids=lambda path: path.name)
def release(request, tmp_path):
    return shutil.copytree(request.param, tmp_path / "release")


def recorded(release, part):
    return json.loads((release / "surface.json").read_text("utf-8"))[part]


def broken_calls(old, new):
    """The parameters by which a call of the old signature could fail on the new one."""
    old, new = ([parameter.split() for parameter in each] for each in (old, new))
    now = {name: (place, kind, need) for place, (name, kind, need) in enumerate(new)}
    broken = [
        n for n, _, need in new if need == "required" and [n, need] not in [p[::2] for p in old]
    ]
    for place, (name, kind, _) in enumerate(old):
        if kind == "KEYWORD_ONLY":
            broken += [] if name in now else [name]
        elif not kind.startswith("VAR") and now.get(name, ())[:2] != (place, kind):
            broken.append(name)
    return broken


def test_a_lost_moved_or_newly_required_parameter_is_noticed():
    a, b = "a POSITIONAL_OR_KEYWORD required", "b POSITIONAL_OR_KEYWORD optional"
    assert broken_calls([a, b], [a, b, "c KEYWORD_ONLY optional"]) == []
    assert broken_calls([a, b], [b, a]) == ["a", "b"]
    assert broken_calls([a, "c KEYWORD_ONLY optional"], [a]) == ["c"]
    assert broken_calls([a, b], [a, b.replace("optional", "required")]) == ["b"]


def test_the_library_takes_every_call_that_it_took(release):
    now = given.library_surface()
    for name, signature in recorded(release, "library").items():
        assert broken_calls(signature, now[name]) == [], name


def test_tools_and_models_keep_their_parameters_options_and_outputs(release, plugin):
    now = given.toolbox_surface(plugin.provider)
    needs = ["required", "default", "optional"]
    for tool, old in recorded(release, "toolbox").items():
        parameters = dict(now[tool]["parameters"])
        assert old["outputs"].items() <= now[tool]["outputs"].items(), tool
        for name, (kind, need, *options) in old["parameters"].items():
            new_kind, new_need, *new_options = parameters.pop(name)
            assert (new_kind, new_options[: len(options)]) == (kind, options), (tool, name)
            assert needs.index(new_need) >= needs.index(need), (tool, name)
        assert [name for name, new in parameters.items() if new[1] == "required"] == [], tool


def test_records_keep_the_digests_that_checkpoints_are_found_by(release):
    now = {name: fingerprint(record) for name, record in given.checkpointed_records().items()}
    assert now == recorded(release, "digests")


def test_a_variogram_file_opens_whole(release, tmp_path):
    write_variogram(read_variogram(release / "variogram.json"), tmp_path / "again.json")
    assert (tmp_path / "again.json").read_text() == (release / "variogram.json").read_text()


@pytest.mark.parametrize(
    ("name", "parameter", "file"),
    [("kriged", "VARIOGRAM", "variogram.json"), ("zoned", "ZONES", "zones.geojson")],
)
def test_variograms_and_zones_give_the_maps_they_gave(release, tmp_path, name, parameter, file):
    model = {parameter: str(release / file), "OUTPUT_STD": "TEMPORARY_OUTPUT"}
    maps = run("kriging", **given.layers(tmp_path)[0], **model)
    for output, expected in zip(("OUTPUT", "OUTPUT_STD"), np.load(release / "results.npz")[name]):
        np.testing.assert_allclose(read(maps[output]), expected, atol=2e-3)


def test_an_ensemble_opens_with_its_records(release, tmp_path):
    path = str(release / "ensemble.tif")
    mean = run("ensemblestatistics", ENSEMBLE=path, OUTPUT_MEAN="TEMPORARY_OUTPUT")["OUTPUT_MEAN"]
    np.testing.assert_allclose(read(mean), read(path).mean(axis=0), atol=1e-3)
    exported = run("exportensemble", ENSEMBLE=path, OUTPUT=str(tmp_path / "beds.nc"))["OUTPUT"]
    records = gdal.Open(exported).GetMetadata()
    assert records["NC_GLOBAL#bedsim_seed"] == "7"
    variogram = json.loads((release / "variogram.json").read_text())
    assert json.loads(records["NC_GLOBAL#bedsim_variogram"]) == variogram


def test_a_user_s_model_gives_the_ensemble_it_gave(release, tmp_path):
    import processing

    model = QgsProcessingModelAlgorithm()
    assert model.fromFile(str(release / "own.model3"))
    parameters = {**given.layers(tmp_path)[0], "REALIZATIONS": 2, "SEED": 7}
    outputs = {p.description(): p.name() for p in model.destinationParameterDefinitions()}
    parameters.update({name: str(tmp_path / f"{label}.tif") for label, name in outputs.items()})
    processing.run(model, {**parameters, "VARIOGRAM": str(release / "variogram.json")})
    beds = read(release / "ensemble.tif")
    np.testing.assert_allclose(read(tmp_path / "Beds.tif"), beds, atol=0.01)
    np.testing.assert_allclose(read(tmp_path / "Mean.tif"), beds.mean(axis=0), atol=0.01)


@pytest.mark.slow
def test_a_broken_chain_resumes(release, caplog):
    caplog.set_level(logging.INFO, "bedsim")
    (path,) = (release / "chain").iterdir()
    saved = dict(np.load(path))
    result = given.chains(release / "chain")
    assert "Resuming" in caplog.text
    assert result.checkpoint == str(path)
    done = len(saved["fine0.iteration"])
    trace = result.traces["fine-scale"]
    assert 1 < done < len(trace.iteration)
    np.testing.assert_array_equal(trace.rms[:done, :1], saved["fine0.rms"])


def test_a_chain_tool_resumes(release, tmp_path):
    (path,) = (release / "tool_chain").iterdir()
    saved = np.load(path)["meso1.beds"]
    log = Log()
    beds = run("mesochain", log, **given.layers(tmp_path)[1], CHECKPOINTS=str(path.parent))
    assert "Resuming" in log.text
    np.testing.assert_allclose(read(beds["OUTPUT"])[1].ravel(), saved[0], atol=1e-3)


@pytest.mark.parametrize("tiles", [given.tiles, given.kriging_tiles])
def test_broken_tiles_resume_to_the_unbroken_result(release, tiles, caplog):
    caplog.set_level(logging.INFO, "bedsim")
    resumed = {(t.top, t.left): t.values for t in tiles(release / "tiles")}
    assert "Resuming" in caplog.text
    assert len(list((release / "tiles").iterdir())) == 2
    for tile in tiles(None):
        np.testing.assert_allclose(resumed[tile.top, tile.left], tile.values, atol=0.01)


def test_a_library_s_description_is_found_and_read(release, caplog):
    caplog.set_level(logging.INFO, "bedsim")
    stored, fresh = (describe_library(given.images(), f) for f in (release / "library", None))
    assert "is read from" in caplog.text
    for name in ("patterns", "owner", "distances"):
        np.testing.assert_allclose(getattr(stored, name), getattr(fresh, name), atol=1e-3)
