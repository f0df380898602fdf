"""A file's place says what it may import."""

import ast
import graphlib
import re
from importlib.util import resolve_name

import pytest
from check_names import faults
from headless import ROOT

BOTH_SIDES = "bedsim.core.records", "bedsim.core.common", "bedsim.core.files"
# From the bottom up. A folder of the core imports only from lines before its own.
LAYERS = (
    "common",
    "records",
    "compute files",
    "variogram transform hydrology",
    "kriging",
    "fitting",
    "simulation estimation",
    "conservation multipoint secondary tiles",
    "glacier",
    "mcmc",
    "examples figures analysis",
    "startup",
)
HEAVY = {"scipy", "numba", "llvmlite", "sklearn", "matplotlib", "distributed", "cloudpickle"}
# Dask is optional, and the function that it is sent must import for itself.
MAY_IMPORT_LATE = {"bedsim.core.compute.distribute", "bedsim.core.compute.cluster"}
FILES = {
    ".".join(["bedsim", *path.relative_to(ROOT).with_suffix("").parts]): path
    for folder in ("core", "processing_algorithms", "plugin")
    for path in (ROOT / folder).rglob("*.py")
}


def imports(name):
    """The modules that one imports when it runs, each with whether a function does that."""
    tree = ast.parse(FILES[name].read_bytes())
    package = name.rpartition(".")[0]
    for statement in tree.body:
        if isinstance(statement, ast.If) and ast.unparse(statement.test) == "TYPE_CHECKING":
            continue
        for node in ast.walk(statement):
            if isinstance(node, ast.Import):
                yield from ((alias.name, node is not statement) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                home = resolve_name("." * node.level + (node.module or ""), package)
                for own in (f"{home}.{alias.name}" for alias in node.names):
                    yield own if own in FILES else home, node is not statement


def broken_rule(name, target, is_late):
    library = target.partition(".")[0]
    in_core = name.startswith("bedsim.core")
    computes = target.startswith("bedsim.core") and not target.startswith(BOTH_SIDES)
    if in_core and (
        library in ("qgis", "osgeo") or target.startswith(("bedsim.plugin", "bedsim.processing"))
    ):
        return "the core knows nothing of QGIS"
    if (not in_core or name.startswith(BOTH_SIDES)) and (computes or library in HEAVY):
        return "QGIS imports this file, which must leave computing to the worker"
    if name.startswith("bedsim.processing_algorithms") and target.startswith("bedsim.plugin"):
        return "the tools know nothing of the windows"
    if in_core and is_late and name not in MAY_IMPORT_LATE:
        return "imports stand at the top"
    return None


def test_each_side_imports_only_what_its_place_allows():
    found = [
        (name, target, broken_rule(name, target, late))
        for name in FILES
        for target, late in imports(name)
    ]
    assert len(found) > 2000
    assert [each for each in found if each[2]] == []
    assert broken_rule("bedsim.core.records.grid", "scipy.ndimage", False)
    assert broken_rule("bedsim.plugin.menu", "bedsim.core.kriging.solver", True)


def test_the_core_s_folders_import_one_way():
    layer = {folder: k for k, line in enumerate(LAYERS) for folder in line.split()}
    within = {name: name.split(".")[2] for name in FILES if re.match(r"bedsim\.core\.\w+\.", name)}
    assert set(within.values()) == set(layer)
    upwards = [
        (name, target)
        for name, folder in within.items()
        for target, _ in imports(name)
        if within.get(target, folder) != folder and layer[within[target]] >= layer[folder]
    ]
    assert upwards == []


def test_imports_make_no_circle():
    graph = {name: {target for target, _ in imports(name) if target in FILES} for name in FILES}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(FILES)


@pytest.mark.parametrize(
    ("line", "words"),
    [('run.number("SEEED")', "nowhere"), ('run.optional(run.switch, "SEED")', "as integer")],
)
def test_the_lint_finds_a_parameter_of_the_wrong_name_or_kind(tmp_path, line, words):
    (tmp_path / "tool.py").write_text(
        f'declare.integer("SEED", "Seed")\nrun.integer("SEED")\n{line}'
    )
    (fault,) = faults(tmp_path)
    assert fault.endswith(words)


def test_a_function_of_the_worker_cannot_be_called_in_qgis():
    from bedsim.processing_algorithms.worker import messages, remote

    assert messages.from_core(str(remote.krige)).__name__ == "krige"
    with pytest.raises(TypeError, match="runs in the worker"):
        remote.krige()
