"""A report mentions what applies to its run, and nothing else."""

import html
import re
from pathlib import Path

import numpy as np
import pytest
from bedsim.processing_algorithms.layers.styles import Style
from qgis.core import QgsRasterLayer
from toolbox import run

pytestmark = pytest.mark.slow


def report_of(glacier, **more):
    """The report's text, without its settings and log."""
    site = {"SURFACE": glacier["MOUNTAIN_SURFACE"], "OUTLINES": glacier["MOUNTAIN_OUTLINE"]}
    results = run("glacierbed", **site, **more, SEED=1, OUTPUT_REPORT="TEMPORARY_OUTPUT")
    page = Path(results["OUTPUT_REPORT"]).read_text("utf-8").partition("<details>")[0]
    return html.unescape(re.sub("<[^>]*>", " ", page.partition("<body>")[2]))


def test_without_radar_nothing_is_said_of_radar_errors_or_its_check(glacier):
    text = report_of(glacier, SPEED=glacier["MOUNTAIN_SURFACE"], OUTLINE_ERROR=20)
    for words in "wave speed", "too little radar", "withheld", "errors of the outlines":
        assert words not in text
    methods = text.rpartition("Methods")[2]
    for name in "MOUNTAIN_SURFACE", "MOUNTAIN_OUTLINE":
        assert Path(glacier[name]).name in methods
    assert "speed of the ice" in methods
    assert "20 m in the outlines" in methods
    assert re.search(r"The grid had \d+ × \d+ cells of 25 m in EPSG:\d+\.", methods)
    assert "Grid:" not in methods


def test_a_small_interval_gets_a_reminder_unless_the_wave_speed_is_in_it(glacier):
    radar = {"INPUT": glacier["MOUNTAIN_RADAR"], "FIELD": "thickness"}
    assert "A typical error" not in report_of(glacier, **radar)
    everywhere = {"INPUT_RASTER": glacier["MOUNTAIN_BED"], "FIELD_HOLDS": 2, "CELL_SIZE": 50}
    assert "A typical error of 3% in the radar's wave speed" in report_of(glacier, **everywhere)
    assert "A typical error" not in report_of(glacier, **everywhere, WAVE_SPEED_ERROR=0.1)


def test_a_probability_of_zero_is_transparent(glacier):
    style = Style("probability")
    style.include(np.array([0.0, 0.8]))
    layer = QgsRasterLayer(glacier["MOUNTAIN_SURFACE"])
    style.apply(layer)
    shader = layer.renderer().shader()
    assert [shader.shade(value)[4] for value in (0.0, 0.3, 0.8)] == [0, 255, 255]
