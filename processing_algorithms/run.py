"""One run of a tool: its parameter values, its log and progress, and its calls to the worker."""

from __future__ import annotations

import logging
import re
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingFeedback,
)

from ..core.common.feedback import log
from ..core.common.wording import with_singulars
from .inputs import Inputs
from .translation import tr
from .values import Values
from .worker.calls import Calls
from .worker.client import Cancelled

# The first of these inputs that is given names a run.
_DATA = "ENSEMBLE", "INPUT", "INPUT_RASTER", "BED", "OUTLINES", "SURFACE", "TRAINING_IMAGE", "VX"

_MAP_UNITS = "map units"


class _Stage(QgsProcessingFeedback):
    """Shows one stage's progress as its part of the whole, and passes the rest on."""

    def __init__(self, whole: QgsProcessingFeedback) -> None:
        super().__init__()
        self.whole = whole
        self.start = 0.0
        self.end = 0.0
        self.reached = 0.0
        self.lines: list[str] = []
        self.warnings: list[str] = []
        self.unit = _MAP_UNITS

    def isCanceled(self) -> bool:
        return bool(self.whole.isCanceled())

    def setProgress(self, percent: float) -> None:
        """A stage may hold several jobs that each count from zero, but the bar never goes back."""
        reached = self.start + percent / 100 * (self.end - self.start)
        if reached > self.reached:
            self.reached = reached
            self.whole.setProgress(reached)

    def pushInfo(self, text: str) -> None:
        self.lines.append(self._worded(text))
        self.whole.pushInfo(self.lines[-1])

    def pushWarning(self, text: str) -> None:
        if self._worded(text) not in self.warnings:
            self.lines.append(self._worded(text))
            self.warnings.append(self.lines[-1])
            self.whole.pushWarning(self.lines[-1])

    def _worded(self, text: str) -> str:
        """The core knows no CRS and gives lengths in map units, whose name is put in here."""
        return with_singulars(tr(text)).replace(_MAP_UNITS, self.unit)


class Run(Values, Calls):
    def __init__(
        self,
        tool: QgsProcessingAlgorithm,
        parameters: dict[str, Any],
        context: QgsProcessingContext,
        feedback: QgsProcessingFeedback,
        inputs: Inputs,
    ) -> None:
        Values.__init__(self, tool, parameters, context, inputs)
        Calls.__init__(self, _Stage(feedback))
        self.transformers: dict[Any, Any] = {}
        # Checkpoints, to be deleted once the outputs are in place.
        self.spent: list[str] = []
        self.results: dict[str, Any] = {}
        # Outputs that may be loaded: their parameter, their path and what styles them.
        self.presented: list[tuple[str, str, Any]] = []
        # Memory for each cell beyond the tool's own estimate, once the inputs have shown it.
        self.more_cell_bytes = 0.0
        self.estimate = 0.0
        self.started = datetime.now()
        self.seed: int | None = None
        # What the run is about, such as a glacier's name, if that says more than an input's name.
        self.subject = ""
        self.cleanup = ExitStack()

    @property
    def unit(self) -> str:
        """Of lengths on the grid, once that is known."""
        return str(self.feedback.unit)

    @property
    def title(self) -> str:
        """The tool, its data and the time, by which two runs are told apart."""
        data = (self.input_name(name) for name in _DATA if self.given(name))
        name = self.subject or next(filter(None, data), "")
        return (
            f"{self.tool.displayName()} ({name[:40] + ', ' if name else ''}{self.started:%H:%M:%S})"
        )

    def input_name(self, parameter: str) -> str:
        """The name of an input's layer or file, without its folder."""
        shown = self.inputs.shown.get(parameter, "")
        return Path(re.split(r"\|| – | \(", shown)[0]).name

    def info(self, text: str) -> None:
        self.feedback.pushInfo(text)

    def warn(self, text: str) -> None:
        self.feedback.pushWarning(text)

    @contextmanager
    def hearing_the_core(self) -> Iterator[None]:
        """Pass on what core functions log when they run in this thread, and not in the worker."""
        run = self
        thread = threading.get_ident()

        class Forward(logging.Handler):
            def emit(self, record: logging.LogRecord) -> None:
                if record.thread == thread:
                    (run.warn if record.levelno >= logging.WARNING else run.info)(
                        record.getMessage()
                    )

        handler = Forward()
        log.setLevel(logging.INFO)
        log.addHandler(handler)
        try:
            yield
        finally:
            log.removeHandler(handler)

    def stage(self, until: float) -> None:
        """Count the progress of what follows as the stretch up to this percentage."""
        self.progress(1)
        self.feedback.start, self.feedback.end = self.feedback.end, until

    def progress(self, share: float) -> None:
        self.feedback.setProgress(100 * share)
        if self.feedback.isCanceled():
            raise Cancelled
