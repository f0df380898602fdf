"""The base of every BedSim algorithm."""

from __future__ import annotations

import re
import shutil
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from qgis.core import (
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsProcessingParameterDefinition,
)
from qgis.PyQt.QtGui import QIcon

from ..core.common.feedback import InputError
from .checks.guards import check_iterations, check_paths
from .checks.roles import check_roles
from .help import icon, manual_url, parameter_help, tool_help
from .inputs import TABLE_INPUTS, Inputs, is_unknown_table
from .layers.ensembles import likeliest_ensemble
from .layers.files import together
from .layers.loading import hand_over
from .layers.refresh import refresh_layers
from .run import Run
from .translation import tr
from .worker.calls import get_ready

_LENGTHS = re.compile(
    r"CELL_SIZE|BLOCK_SIZE|MAX_DISTANCE|MAX_LAG|MIN_SIDE|(OUTLET_)?RADIUS|(MINOR_)?RANGE(_\d)?"
    "|TREND_SCALE|FILTER_SIZE|BUFFER"
)


class Tool(QgsProcessingAlgorithm):
    """A subclass names itself, declares its parameters, and in `execute` fills `run.results`.

    Its help is `resources/help/<id>.html`, and its parameters' is in `parameters.txt` there.
    """

    id_: str
    title: str
    group_title: str
    keywords: str
    # Peak bytes of memory for each cell of the grid, and more for each unit of some parameters.
    cell_bytes = 150
    bytes_for_each: tuple[tuple[str, int], ...] = ()
    # Whether it turns to tiles where that memory is not to be had.
    has_tiles = False
    # Whether it then keeps its rasters on disk, and works on a window at a time.
    by_windows = False
    # The bytes of disk that this takes for each cell.
    scratch_bytes = 32
    # Whether its `SURFACE` counts as measured outside the mask.
    surface_is_rock = False
    # The inputs that the dialog shows, in order, where it would else show too many.
    main = ""
    # The output that lies on top.
    answer = "OUTPUT"
    _prepared: Inputs | str | None = None

    def declare(self) -> None:
        raise NotImplementedError

    def execute(self, run: Run) -> None:
        raise NotImplementedError

    def bytes_per_cell(self, run: Run) -> float:
        return self.cell_bytes + sum(size * run.integer(name) for name, size in self.bytes_for_each)

    def add(self, *parameters: QgsProcessingParameterDefinition, advanced: bool = False) -> None:
        """Declare parameters with their help. Inputs that are not among any `main` are advanced."""
        texts = parameter_help()
        for parameter in parameters:
            name = parameter.name()
            hidden = advanced
            if self.main and not parameter.isDestination():
                hidden = name not in self.main.split()
            if _LENGTHS.fullmatch(name) and "(" not in parameter.description():
                parameter.setDescription(f"{parameter.description()} {tr('(units of the CRS)')}")
            if name == "OUTPUT_REPORT":  # The Results Viewer lists it by this.
                parameter.setDescription(f"{parameter.description()} – {self.displayName()}")
            if hidden:
                flag = QgsProcessingParameterDefinition.Flag.FlagAdvanced
                parameter.setFlags(parameter.flags() | flag)
            parameter.setHelp(tr(texts.get(f"{self.id_}.{name}", texts.get(name, ""))))
            self._declared.append(parameter)

    def declares(self, name: str) -> bool:
        """Within `declare`, whose parameters reach QGIS only once all are known and sorted."""
        return any(parameter.name() == name for parameter in self._declared)

    def name(self) -> str:
        return self.id_

    def displayName(self) -> str:
        return tr(self.title)

    def group(self) -> str:
        return tr(self.group_title)

    def groupId(self) -> str:
        return re.sub("[^a-z]", "", self.group_title.lower())

    def tags(self) -> list[str]:
        return tr(self.keywords).split(",")

    def icon(self) -> QIcon:
        return icon(re.sub("[^a-z]", "", self.group_title.lower().partition(":")[0]))

    def shortHelpString(self) -> str:
        return tr(tool_help(self.id_))

    def helpUrl(self) -> str:
        return manual_url("tools", self.id_)

    def createInstance(self) -> Tool:
        return type(self)()

    def createCustomParametersWidget(self, parent: Any = None) -> None:
        """Processing asks this as it opens the dialog, and then makes its usual one."""
        get_ready(self.id_)
        self._preselect_an_ensemble()

    def _preselect_an_ensemble(self) -> None:
        """QGIS would offer the active layer, which is often a map of the standard deviation."""
        parameter = self.parameterDefinition("ENSEMBLE")
        optional = QgsProcessingParameterDefinition.Flag.FlagOptional
        if parameter is not None and not parameter.flags() & optional:
            ensemble = likeliest_ensemble()
            parameter.setGuiDefaultValueOverride(ensemble.id() if ensemble else None)

    def initAlgorithm(self, configuration: Any = None) -> None:
        self._declared: list[QgsProcessingParameterDefinition] = []
        self.declare()
        rank = {name: place for place, name in enumerate(self.main.split())}
        for parameter in sorted(self._declared, key=lambda p: rank.get(p.name(), len(rank))):
            self.addParameter(parameter)
        self._declared = []

    def tidied(self, parameters: dict[str, Any]) -> dict[str, Any]:
        """The parameters in forms that QGIS can read. A tool may add forms of its own."""
        return {name: _without_numpy(value) for name, value in parameters.items()}

    def checkParameterValues(
        self, parameters: dict[str, Any], context: QgsProcessingContext
    ) -> tuple[bool, str]:
        """QGIS's own check, except for tables that only BedSim can read."""
        parameters = self.tidied(parameters)
        for name in TABLE_INPUTS:
            if is_unknown_table(self, parameters, name, context):
                parameters = {**parameters, name: None}
        accepted, message = super().checkParameterValues(parameters, context)
        return accepted, message

    def prepareAlgorithm(
        self,
        parameters: dict[str, Any],
        context: QgsProcessingContext,
        feedback: QgsProcessingFeedback,
    ) -> bool:
        """This runs on the layers' own thread. QGIS would hide an error here from a script."""
        try:
            self._prepared = Inputs(self, self.tidied(parameters), context)
        except InputError as error:
            self._prepared = str(error)
        return True

    def processAlgorithm(
        self,
        parameters: dict[str, Any],
        context: QgsProcessingContext,
        feedback: QgsProcessingFeedback,
    ) -> dict[str, Any]:
        """Check the inputs, run `execute`, and hand over all outputs together.

        Errors of the input become plain messages. Checkpoints are deleted only after a success.
        """
        if self._prepared is None:
            self.prepareAlgorithm(parameters, context, feedback)
        inputs = self._prepared
        self._prepared = None
        if not isinstance(inputs, Inputs):
            raise QgsProcessingException(tr(str(inputs)))
        run = Run(
            self, self.tidied(parameters), context, feedback or QgsProcessingFeedback(), inputs
        )
        try:
            check_paths(run)
            check_roles(run)
            check_iterations(run)
            with run.hearing_the_core(), run.cleanup, together(may_rename=True) as delivery:
                self.execute(run)
        except (InputError, QgsProcessingException) as error:
            # QGIS adds a traceback to any other class, even to a subclass of this one.
            raise QgsProcessingException(tr(str(error))) from None
        except MemoryError:
            message = "QGIS ran out of memory. Use larger cells or a smaller extent."
            raise QgsProcessingException(tr(message)) from None
        finally:
            run.transformers.clear()
            inputs.layers.clear()
        hand_over(run, _renamed(run, delivery.renamed))
        refresh_layers((final for _, final in delivery.waiting), context.project())
        for checkpoint in map(Path, run.spent):
            shutil.rmtree(checkpoint, ignore_errors=True)
            with suppress(OSError):
                checkpoint.unlink()
        run.feedback.whole.setProgress(100)
        return run.results


def _without_numpy(value: Any) -> Any:
    """Python's own numbers and lists in place of numpy's, which QGIS would read as 0."""
    if isinstance(value, (np.generic, np.ndarray)):
        return value.tolist()
    if isinstance(value, list):
        return [_without_numpy(item) for item in value]
    return value


def _renamed(run: Run, moved: dict[Path, Path]) -> dict[str, str]:
    """Say where results went that could not take their place, and point the outputs there."""
    paths = {}
    for name, value in run.results.items():
        if isinstance(value, str) and Path(value) in moved:
            paths[value] = run.results[name] = str(moved[Path(value)])
    if moved:
        names = ", ".join(path.name for path in moved.values() if path.suffix != ".qml")
        run.warn(
            "An earlier result is open or locked and cannot be replaced, so this run's are "
            f"{names}. "
            "To replace a result, remove its layer first."
        )
    return paths
