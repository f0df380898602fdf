"""Drives the QGIS desktop on a virtual screen, for the tests and the manual's pictures."""

from __future__ import annotations

import json
import os
import shutil
import subprocess
import sys
import time
import traceback
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any

from headless import qt_bindings
from package import write_zip
from qgis.PyQt.QtCore import QPoint, Qt
from qgis.PyQt.QtTest import QTest
from qgis.PyQt.QtWidgets import QAbstractButton, QApplication

_SETTINGS = "[PythonPlugins]\nprocessing=true\n[core]\nNewsFeed\\httpsfeedqgisorg\\disabled=true\n"


def in_desktop(function: Callable[[Path], Any], folder: Path) -> Any:
    """What the function returns in a new profile, once the plugin manager has installed the ZIP."""
    settings = folder / "profiles" / "default" / "QGIS"
    settings.mkdir(parents=True)
    (settings / "QGIS3.ini").write_text(_SETTINGS)
    home = Path(function.__code__.co_filename).resolve()
    start = folder / "start.py"
    start.write_text(
        f"import sys\nsys.path += {[str(Path(__file__).parent), str(home.parent)]!r}\n"
        "import desktop\nfrom qgis.PyQt.QtCore import QTimer\n"
        f"job = {home.stem, function.__name__, str(write_zip(folder)), str(folder)!r}\n"
        "QTimer.singleShot(0, lambda: desktop._inside(*job))\n"
    )
    screen = ["xvfb-run", "-a", "-s", "-screen 0 1440x900x24"]
    qgis = [shutil.which("qgis") or "qgis", "--nologo", "--noversioncheck", "--code", str(start)]
    environment = {**profile_environment(folder), "QT_QPA_PLATFORM": "xcb"}
    ended = subprocess.run(
        ["timeout", "400", *screen, *qgis], env=environment, capture_output=True, text=True
    )
    if not (folder / "outcome.json").exists():
        raise RuntimeError(
            f"QGIS ended with {ended.returncode}:\n{(ended.stdout + ended.stderr)[-3000:]}"
        )
    outcome = json.loads((folder / "outcome.json").read_text())
    if outcome["errors"]:
        raise RuntimeError("\n".join(outcome["errors"]))
    return outcome["result"]


def profile_environment(folder: Path) -> dict[str, str]:
    # QGIS's embedded Python takes its libraries from the first python3 on the path.
    path = os.pathsep.join(["/usr/bin", os.environ["PATH"]])
    return {**os.environ, "QGIS_CUSTOM_CONFIG_PATH": str(folder), "PATH": path}


def wait_for(condition: Callable[[], Any], seconds: float = 90) -> Any:
    """Let QGIS work until the condition gives something."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"Line {condition.__code__.co_firstlineno} never came true.")
        QTest.qWait(20)
    return result


def window(kind: str) -> Any:
    """The visible window of a class, once there is one."""

    def shown() -> list[Any]:
        windows = QApplication.topLevelWidgets()
        return [w for w in windows if type(w).__name__ == kind and w.isVisible()]

    return wait_for(shown)[0]


def choose(*labels: str) -> None:
    """Pick an entry under the Plugins menu."""
    from qgis.utils import iface

    menu = iface.pluginMenu()
    for label in labels:
        (action,) = (action for action in menu.actions() if action.text() == label)
        menu = action.menu()
    action.trigger()


def press(parent: Any, label: str) -> None:
    (button,) = (b for b in parent.findChildren(QAbstractButton) if b.text() == label)
    button.click()


def click_map(x: float, y: float) -> None:
    from qgis.utils import iface

    at = iface.mapCanvas().getCoordinateTransform().transform(x, y)
    place = QPoint(round(at.x()), round(at.y()))
    QTest.mouseClick(iface.mapCanvas().viewport(), Qt.MouseButton.LeftButton, pos=place)


def _inside(module: str, function: str, archive: str, folder: str) -> None:
    import pyplugin_installer
    from qgis.utils import iface

    outcome: dict[str, Any] = {"errors": [], "result": None}
    sys.excepthook = lambda *error: outcome["errors"].append(
        "".join(traceback.format_exception(*error))
    )
    try:
        iface.mainWindow().setGeometry(0, 0, 1440, 900)
        pyplugin_installer.instance().installFromZipFile(archive)
        work = getattr(import_module(module), function)
        loaded = qt_bindings()
        outcome["result"] = work(Path(folder))
        outcome["errors"] += [f"{name} was imported late." for name in qt_bindings() - loaded]
    except Exception:
        outcome["errors"].append(traceback.format_exc())
    Path(folder, "outcome.json").write_text(json.dumps(outcome))
    os._exit(0)
