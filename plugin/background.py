"""Work that windows start, which must not freeze them."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from qgis.core import (
    QgsApplication,
    QgsProcessingAlgorithm,
    QgsProcessingAlgRunnerTask,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsProject,
    QgsTask,
)
from qgis.PyQt.QtCore import pyqtSignal

from ..processing_algorithms.translation import tr

# QGIS holds no Python reference to a task, nor to what it works with.
_running: set[Job] = set()


class Job(QgsProcessingFeedback):
    """One piece of work. It ends with `succeeded` and its result, or `failed` and a message."""

    said = pyqtSignal(str)
    succeeded = pyqtSignal(object)
    failed = pyqtSignal(str)

    def __init__(self) -> None:
        super().__init__()
        self.error = ""

    def pushInfo(self, text: str) -> None:
        self.said.emit(tr(text))

    def pushWarning(self, text: str) -> None:
        self.said.emit(tr(text))

    def reportError(self, text: str, fatal: bool = False) -> None:
        self.error = self.error or text

    def call(self, title: str, work: Callable[[Job], Any]) -> None:
        """Run `work` as a QGIS task, and signal its result or its error at the end."""

        def attempt(task: QgsTask) -> dict[str, Any]:
            try:
                return {"result": work(self)}
            except QgsProcessingException as error:
                self.error = tr(str(error))
                return {}

        def finished(exception: Exception | None, outcome: dict[str, Any] | None = None) -> None:
            self.error = self.error or str(exception or "")
            self._end(bool(outcome), (outcome or {}).get("result"))

        self._start(QgsTask.fromFunction(title, attempt, on_finished=finished))

    def run(self, tool: QgsProcessingAlgorithm, parameters: dict[str, Any]) -> None:
        self.context = QgsProcessingContext()
        self.context.setProject(QgsProject.instance())
        task = QgsProcessingAlgRunnerTask(tool, parameters, self.context, self)
        task.executed.connect(self._end)
        self._start(task)

    def _start(self, task: QgsTask) -> None:
        self.task = task
        _running.add(self)
        QgsApplication.taskManager().addTask(task)

    def _end(self, succeeded: bool, result: Any) -> None:
        if succeeded:
            self.succeeded.emit(result)
        else:
            self.failed.emit(self.error or tr("Cancelled."))
        _running.discard(self)


def cancel_jobs() -> None:
    for job in list(_running):
        job.cancel()
