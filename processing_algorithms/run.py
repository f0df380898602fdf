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

from ..core.common.feedback import METHOD, kind_of, log
from .feedback import RunFeedback
from .inputs import Inputs
from .values import Values
from .worker.calls import Calls
from .worker.client import Cancelled

# The first of these inputs that is given names a run.
_DATA = "ENSEMBLE", "INPUT", "INPUT_RASTER", "BED", "OUTLINES", "SURFACE", "TRAINING_IMAGE", "VX"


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
        Calls.__init__(self, RunFeedback(feedback))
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

    def record_method(self, sentence: str) -> None:
        self.feedback.record_method(sentence)

    @contextmanager
    def hearing_the_core(self) -> Iterator[None]:
        """Pass on what core functions log when they run in this thread, and not in the worker."""
        receivers = {"warning": self.warn, "info": self.info, "method": self.record_method}
        thread = threading.get_ident()

        class Forward(logging.Handler):
            def emit(self, record: logging.LogRecord) -> None:
                if record.thread == thread:
                    receivers[kind_of(record)](record.getMessage())

        handler = Forward()
        log.setLevel(METHOD)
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
