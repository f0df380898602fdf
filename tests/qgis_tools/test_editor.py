import json

import numpy as np
import pytest
from bedsim.core import Structure, Variogram, read_variogram
from bedsim.plugin.variogram.editor import VariogramEditor
from desktop import press, wait_for
from osgeo import gdal
from toolbox import run, variogram_file


def settled(editor):
    wait_for(lambda: editor.job is None)
    assert not editor.grab().isNull()
    return editor


def test_it_starts_from_the_tool_s_fit_and_saves_it_unchanged(radar, tmp_path):
    editor = settled(VariogramEditor(None, radar))
    editor.save(str(tmp_path / "saved.json"))
    assert read_variogram(tmp_path / "saved.json") == read_variogram(
        run("variogram", **radar)["OUTPUT"]
    )
    assert [series.kind for series in editor.chart.series[:2]] == ["dots", "line"]


@pytest.mark.parametrize("logarithmic", [False, True])
def test_the_curve_follows_the_controls(logarithmic):
    editor = settled(VariogramEditor(None, {}))
    editor.logarithmic.setChecked(logarithmic)
    structure = editor.model.tabs.widget(0)
    structure.range.slider.setValue(300)
    structure.sill.box.setValue(2)
    editor.model.nugget.box.setValue(0.5)
    (curve,) = editor.chart.series
    length = structure.range.box.value()
    assert length != 1000
    np.testing.assert_allclose(curve.y, 2.5 - 2 * np.exp(-3 * curve.x / length))
    settled(editor)


def test_fit_keeps_the_chosen_models(radar, tmp_path):
    start = Variogram((Structure("spherical", 1, 5),), trend="linear", normal_score=False)
    editor = settled(VariogramEditor(None, radar, variogram_file(tmp_path, start)))
    assert editor.variogram() == start
    press(editor, "Fit")
    found = settled(editor).variogram()
    options = {"TREND": 1, "NORMAL_SCORE": False, "MODEL": 2, "NESTED": False, "ANISOTROPY": False}
    options["FIT"] = 1
    assert found == read_variogram(run("variogram", **radar, **options)["OUTPUT"])
    press(editor, "Add structure")
    press(editor, "Fit")
    models = {structure.model for structure in settled(editor).variogram().structures}
    assert models == {"spherical", "exponential"}


def test_bad_input_is_explained_in_the_window(radar, tmp_path):
    (tmp_path / "bad.json").write_text("{")
    assert (
        "not JSON"
        in settled(VariogramEditor(None, radar, str(tmp_path / "bad.json"))).status.text()
    )
    editor = settled(VariogramEditor(None, {**radar, "CELL_SIZE": 50000}))
    assert "too few" in editor.status.text()
    assert not editor.fit_button.isEnabled()
    editor.model.tabs.widget(0).sill.box.setValue(0)
    editor.save(str(tmp_path / "none.json"))
    assert "Give a sill" in editor.status.text()
    assert not (tmp_path / "none.json").exists()


def test_edits_outlast_a_change_of_the_data_and_go_only_if_the_user_agrees(radar):
    editor = settled(VariogramEditor(None, radar))
    editor.model.nugget.box.setValue(0.375)
    editor.data.trend.setCurrentIndex(1)
    assert settled(editor).variogram().nugget == 0.375
    for label in ("Open…", "Automatic fit"):
        press(editor, label)
        assert editor.question.isVisible()
        assert editor.variogram().nugget == 0.375
    editor.question.button(editor.question.StandardButton.Discard).click()
    assert editor.variogram() == editor.study.variogram


@pytest.mark.slow
def test_it_sees_the_rock_of_the_surface_as_the_tool_does(radar, glacier):
    given = {**radar, "SURFACE": glacier["SURFACE"], "MASK": glacier["OUTLINE"]}
    used = gdal.Open(run("kriging", **given)["OUTPUT"]).GetMetadataItem("BEDSIM_VARIOGRAM")
    sills = [structure["sill"] for structure in json.loads(used)["structures"]]
    for own, agrees in ((given, True), (radar, False)):
        found = settled(VariogramEditor(None, own)).variogram().structures
        assert ([structure.sill for structure in found] == pytest.approx(sills)) == agrees
