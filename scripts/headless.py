"""Starts QGIS without a window, with this checkout loaded as the plugin `bedsim`.

The demo, the tests and the benchmarks all start this way.
"""

from __future__ import annotations

import atexit
import gc
import os
import re
import shutil
import sys
import tempfile
from functools import cache
from importlib import import_module, util
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]
# Public data sets for tests and benchmarks; docs/benchmarks.md lists them.
SHARED_DATA = Path(os.environ.get("BEDSIM_DATA", ROOT.parent / "shared" / "data"))


def load_package() -> Any:
    """Import the checkout as `bedsim`, whatever its folder is called."""
    if "bedsim" not in sys.modules:
        spec: Any = util.spec_from_file_location("bedsim", ROOT / "__init__.py")
        sys.modules["bedsim"] = util.module_from_spec(spec)
        spec.loader.exec_module(sys.modules["bedsim"])
    return sys.modules["bedsim"]


@cache
def start_qgis() -> tuple[Any, Any]:
    """The application and the loaded plugin, in a profile of their own."""
    os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
    profile = tempfile.mkdtemp(prefix="bedsim-profile-")
    atexit.register(shutil.rmtree, profile, ignore_errors=True)
    os.environ["QGIS_CUSTOM_CONFIG_PATH"] = profile
    from qgis.core import QgsApplication
    from qgis.PyQt.QtCore import QSettings

    QSettings.setDefaultFormat(QSettings.Format.IniFormat)
    QSettings.setPath(QSettings.Format.IniFormat, QSettings.Scope.UserScope, profile)
    QgsApplication.setOrganizationName("BedSim")
    application = QgsApplication([], True, profile)
    application.initQgis()
    atexit.register(application.exitQgis)
    atexit.register(_free_layers)
    sys.path.append(str(Path(application.pkgDataPath(), "python", "plugins")))
    import_module("processing.core.Processing").Processing.initialize()
    plugin = load_package().classFactory(None)
    plugin.initProcessing()
    return application, plugin


def _free_layers() -> None:
    """A layer that outlives QGIS, as in a kept traceback, would crash when it is freed."""
    from qgis.core import QgsMapLayer, QgsProcessingContext, QgsProcessingFeatureSource
    from qgis.PyQt import sip

    gc.collect()
    for kind in (QgsProcessingFeatureSource, QgsProcessingContext, QgsMapLayer):
        for item in [item for item in gc.get_objects() if issubclass(type(item), kind)]:
            if not sip.isdeleted(item) and sip.ispyowned(item):
                sip.delete(item)


def qt_bindings() -> set[str]:
    """The compiled parts of PyQt and QGIS that Python has imported.

    Importing a further one while a task runs can crash the process: sip lists the module before it
    has filled it in, and the task's thread walks that list.
    """
    return {name for name in list(sys.modules) if re.match(r"PyQt\d\.Q|qgis\._", name)}


def table_layer(path: Path, crs: str) -> Any:
    """A CSV file with columns X and Y, loaded as 'Add delimited text layer' does."""
    from qgis.core import QgsVectorLayer

    address = f"{path.resolve().as_uri()}?xField=X&yField=Y&crs={crs}"
    return QgsVectorLayer(address, path.stem, "delimitedtext")
