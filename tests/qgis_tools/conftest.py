import pytest
from headless import start_qgis
from toolbox import run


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
def every_tool(plugin, glacier, radar, flow):
    """Parameters that run each tool on the example, with all its outputs."""
    special = {"example": {}, "definevariogram": {"RANGE": 5000}}
    special["cokriging"] = special["cosimulation"] = {**radar, "SECONDARY": glacier["SURFACE"]}
    brief = dict.fromkeys(("ITERATIONS", "MESO_ITERATIONS", "FINE_ITERATIONS"), 60)
    for tool in plugin.provider.algorithms():
        if tool.groupId() == "massconservation":
            special[tool.name()] = {
                **radar,
                **flow,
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
        for tool in plugin.provider.algorithms()
    }
