"""What one run tells the user: its progress, its log, and the choices for its report."""

from __future__ import annotations

from qgis.core import QgsProcessingFeedback

from ..core.common.wording import with_singulars
from .translation import tr

_MAP_UNITS = "map units"


class RunFeedback(QgsProcessingFeedback):
    """Shows one stage's progress as its part of the whole, and passes the rest on."""

    def __init__(self, whole: QgsProcessingFeedback) -> None:
        super().__init__()
        self.whole = whole
        self.start = 0.0
        self.end = 0.0
        self.reached = 0.0
        self.lines: list[str] = []
        self.warnings: list[str] = []
        self.methods: list[str] = []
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

    def record_method(self, sentence: str) -> None:
        """Keep a sentence for the report's methods paragraph."""
        if self._worded(sentence) not in self.methods:
            self.methods.append(self._worded(sentence))

    def _worded(self, text: str) -> str:
        """The core knows no CRS and gives lengths in map units, whose name is put in here."""
        return with_singulars(tr(text)).replace(_MAP_UNITS, self.unit)
