"""One run of a tool: its parameter values, its log and progress, and its calls to the worker."""

from __future__ import annotations

import logging
import re
import threading
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingFeedback,
)

from ..core.feedback import InputError, log
from .inputs import Inputs, is_given
from .translation import tr
from .worker.client import Cancelled, stream

_DATA = "ENSEMBLE", "INPUT", "INPUT_RASTER", "BED", "TRAINING_IMAGE", "VX"


class _Stage(QgsProcessingFeedback):
    """Shows one stage's progress as its part of the whole, and passes the rest on."""

    def __init__(self, whole: QgsProcessingFeedback) -> None:
        super().__init__()
        self.whole, self.start, self.end, self.reached = whole, 0.0, 0.0, 0.0
        self.lines: list[str] = []
        self.warnings: list[str] = []

    def isCanceled(self) -> bool:
        return bool(self.whole.isCanceled())

    def setProgress(self, percent: float) -> None:
        """A stage may hold several jobs that each count from zero, but the bar never goes back."""
        reached = self.start + percent / 100 * (self.end - self.start)
        if reached > self.reached:
            self.reached = reached
            self.whole.setProgress(reached)

    def pushInfo(self, text: str) -> None:
        self.lines.append(tr(text))
        self.whole.pushInfo(self.lines[-1])

    def pushWarning(self, text: str) -> None:
        if tr(text) not in self.warnings:
            self.lines.append(tr(text))
            self.warnings.append(self.lines[-1])
            self.whole.pushWarning(self.lines[-1])


class Run:
    """Readers of optional parameters return None where the user left them empty."""

    def __init__(
        self,
        tool: QgsProcessingAlgorithm,
        parameters: dict[str, Any],
        context: QgsProcessingContext,
        feedback: QgsProcessingFeedback,
        inputs: Inputs,
    ) -> None:
        self.inputs = inputs
        self.transformers: dict[Any, Any] = {}
        # Checkpoints, to be deleted once the outputs are in place.
        self.spent: list[str] = []
        self.tool, self.parameters, self.context = tool, parameters, context
        self.feedback = _Stage(feedback)
        self.results: dict[str, Any] = {}
        # Outputs that may be loaded: their parameter, their path and what styles them.
        self.presented: list[tuple[str, str, Any]] = []
        # Of lengths on the grid, once that is known.
        self.unit = "map units"
        # Memory for each cell beyond the tool's own estimate, once the inputs have shown it.
        self.more_cell_bytes = 0.0
        self.estimate = 0.0
        self.started = datetime.now()
        self.seed: int | None = None
        self.cleanup = ExitStack()

    @property
    def title(self) -> str:
        """The tool, its data and the time, by which two runs are told apart."""
        data = (self.inputs.shown.get(name) for name in _DATA if self.given(name))
        name = Path(re.split(r"\|| – | \(", next(filter(None, data), ""))[0]).name
        return (
            f"{self.tool.displayName()} ({name[:40] + ', ' if name else ''}{self.started:%H:%M:%S})"
        )

    def definition(self, name: str) -> Any:
        return self.tool.parameterDefinition(name)

    def has(self, name: str) -> bool:
        """Whether the tool has this parameter."""
        return self.tool.parameterDefinition(name) is not None

    def given(self, name: str) -> bool:
        """Whether the caller gave a value, and did not leave it to the default."""
        return self.has(name) and is_given(self.parameters.get(name), self.context)

    def overrule(self, **values: object) -> None:
        """Set parameters whose values follow from others."""
        self.parameters = {**self.parameters, **values}
        for name in values:
            self.inputs.layers.pop(name, None)

    def read(self, kind: str, name: str, *more: Any) -> Any:
        """The value by QGIS's `parameterAs<kind>`. Layers, CRSs and extents are in `inputs`."""
        return getattr(self.tool, f"parameterAs{kind}")(self.parameters, name, self.context, *more)

    def optional(self, kind: str, name: str) -> Any:
        return self.read(kind, name) if self.given(name) else None

    def length(self, name: str) -> float | None:
        """A distance, where empty and zero both mean that it is chosen automatically."""
        return self.optional("Double", name) or None

    def numbers(self, name: str) -> list[float]:
        """A list typed with commas, semicolons or spaces between its numbers."""
        text = self.parameters.get(name)
        text = "" if text == "" else self.read("String", name)
        try:
            return [float(word) for word in text.replace(",", " ").replace(";", " ").split()]
        except ValueError:
            label = self.tool.parameterDefinition(name).description()
            raise InputError(
                f"'{label}' holds '{text}'. Give numbers with commas between them."
            ) from None

    def info(self, text: str) -> None:
        self.feedback.pushInfo(text)

    def warn(self, text: str) -> None:
        self.feedback.pushWarning(text)

    @contextmanager
    def hearing_the_core(self) -> Iterator[None]:
        """Pass on what core functions log when they run in this thread, and not in the worker."""
        run, thread = self, threading.get_ident()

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

    def call(self, function: str, /, *args: Any, **options: Any) -> Any:
        """The result of a core function, named by its public name or as `module.function`."""
        (result,) = stream(function, args, options, self.feedback)
        return result

    def stream(self, function: str, /, *args: Any, **options: Any) -> closing[Any]:
        """What a core function yields. Leaving the `with` block early stops the work."""
        return closing(stream(function, args, options, self.feedback))
