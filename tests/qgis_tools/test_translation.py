import pytest
from bedsim.processing_algorithms import translation
from qgis.core import QgsApplication, QgsProcessingException
from toolbox import Log, run, tools
from translations import source_texts, write_catalogue


@pytest.fixture
def marked(tmp_path, monkeypatch):
    """A language that puts every text between guillemets."""
    catalogue = {text: f"«{text}»" for text in source_texts()}
    write_catalogue(tmp_path / f"{QgsApplication.locale()}.ts", catalogue)
    monkeypatch.setattr(translation, "CATALOGUES", tmp_path)
    translation.catalogue.cache_clear()
    yield
    translation.catalogue.cache_clear()


@pytest.mark.slow
def test_labels_help_logs_and_errors_are_translated(marked, radar):
    for tool in (tool.create() for tool in tools()):
        texts = [tool.displayName(), tool.group(), tool.shortHelpString(), tool.tags()[0]]
        for parameter in tool.parameterDefinitions():
            texts += [parameter.description(), parameter.help()]
            texts += parameter.options() if parameter.type() == "enum" else []
        assert [text for text in texts if not text.startswith("«")] == []
    log = Log()
    run("sgs", log, **radar, SEED=12)
    assert "«Seed: 12.»" in log.text
    assert "«Fitted" in log.text.replace("««", "«")
    with pytest.raises(QgsProcessingException, match="«1 measurements are too few"):
        run("sgs", **{**radar, "CELL_SIZE": 50000})
