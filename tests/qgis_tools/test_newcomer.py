"""Dialogs, the manual and results, as someone new meets them."""

import re
from pathlib import Path
from urllib.parse import unquote, urlparse

import pytest
from bedsim.plugin.manual import write_manual
from bedsim.plugin.variogram.editor import VariogramEditor
from desktop import press
from qgis.core import QgsApplication, QgsProcessingOutputLayerDefinition, QgsProject, QgsRasterLayer
from toolbox import Log, in_background, run


def tools():
    return QgsApplication.processingRegistry().providerById("bedsim").algorithms()


def loaded(tool, given, *outputs):
    from processing.gui.Postprocessing import handleAlgorithmResults

    project = QgsProject.instance()
    algorithm = next(t for t in tools() if t.name() == tool)
    for name in outputs:
        given[name] = QgsProcessingOutputLayerDefinition("TEMPORARY_OUTPUT", project)
        given[name].destinationName = algorithm.parameterDefinition(name).description()
    (context,), _ = in_background(tool, given)
    handleAlgorithmResults(algorithm, context, Log())
    return list(project.mapLayers().values())


def test_no_dialog_shows_more_than_ten_inputs_or_hides_one_that_is_needed():
    for tool in tools():
        inputs = [p for p in tool.parameterDefinitions() if not p.isDestination()]
        hidden = [p for p in inputs if p.flags() & (p.Flag.FlagAdvanced | p.Flag.FlagHidden)]
        assert len(inputs) - len(hidden) <= 10, tool.name()
        assert all(p.flags() & p.Flag.FlagOptional or p.defaultValue() is not None for p in hidden)
        assert set(getattr(tool, "main", "").split()) <= {p.name() for p in inputs}
        assert all(p.help() for p in inputs), tool.name()


def test_help_opens_the_manual_at_the_tool_and_its_links_lead_somewhere():
    folder = write_manual().parent
    for tool in tools():
        url = urlparse(tool.helpUrl())
        if url.fragment:
            assert f'id="{url.fragment}"' in Path(unquote(url.path)).read_text("utf-8")
    pages = "".join(page.read_text("utf-8") for page in folder.glob("*.html"))
    assert all((folder / name).exists() for name in re.findall(r'href="([\w-]+\.html)', pages))
    pictures = re.findall(r'src="file://([^"]+)"', pages)
    assert pictures
    assert all(Path(unquote(picture)).exists() for picture in pictures)
    scripts = re.findall(r'href="([^"]+\.py)"', pages)
    assert scripts
    assert all((folder / unquote(urlparse(url).path)).exists() for url in scripts)


def test_the_editor_hands_over_without_a_file_name_and_asks_before_discarding():
    editor = VariogramEditor(None, {})
    paths = []
    editor.offer_to_hand_over()
    editor.saved.connect(paths.append)
    editor.show()
    editor.model.nugget.box.setValue(0.25)
    editor.reject()
    assert editor.isVisible()
    assert editor.question.isVisible()
    editor.question.reject()
    press(editor, "Use")
    assert '"nugget": 0.25' in Path(paths[0]).read_text()
    editor.reject()
    assert not editor.isVisible()


@pytest.mark.slow
def test_errors_are_coloured_and_named_after_tool_and_data(radar):
    (layer,) = loaded("crossvalidate", {**radar, "TOOL": 0}, "OUTPUT")
    name = layer.name()
    sizes = [each.symbol().size() for each in layer.renderer().ranges()]
    QgsProject.instance().removeAllMapLayers()
    assert re.fullmatch(r"Errors – Cross-validate \(radar.*, \d\d:\d\d:\d\d\)", name)
    assert sizes[0] == sizes[-1] > sizes[2]


def test_a_mask_is_see_through(flow):
    layer = QgsRasterLayer(run("fastflowmask", **flow)["OUTPUT"])
    outside, inside = layer.renderer().shader().rasterShaderFunction().colorRampItemList()
    assert outside.color.alpha() == 0 < inside.color.alpha() < 200


@pytest.mark.slow
def test_a_report_opens_with_its_answer_and_ends_with_its_log_folded(radar):
    page = Path(run("variogram", **radar, OUTPUT_REPORT="TEMPORARY_OUTPUT")["OUTPUT_REPORT"])
    assert re.search(
        r'</h1>\n<p class="answer">[^<]*\d m,.*<details>.*Log.*</details>\n<footer>',
        page.read_text("utf-8"),
        re.S,
    )
