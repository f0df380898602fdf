"""A small chart that redraws at once. QGIS does not always ship matplotlib."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from qgis.PyQt.QtCore import QPointF, QRectF, Qt
from qgis.PyQt.QtGui import QColor, QPainter, QPaintEvent, QPen, QPolygonF
from qgis.PyQt.QtWidgets import QSizePolicy, QWidget

BLUE = "#2f7fa8"
ORANGE = "#d9622b"
_ALIGN = Qt.AlignmentFlag


@dataclass(frozen=True)
class Series:
    """`kind` is line, dots with their radii in `size`, or bars whose `x` are their edges."""

    kind: str
    x: np.ndarray
    y: np.ndarray
    colour: str = BLUE
    label: str = ""
    size: np.ndarray | None = None


@dataclass(frozen=True)
class Axis:
    title: str
    low: float
    high: float
    logarithmic: bool = False

    def share(self, values: np.ndarray) -> np.ndarray:
        """How far along the axis the values lie, from 0 to 1."""
        if self.logarithmic:
            return np.log(np.maximum(values, 1e-300) / self.low) / math.log(self.high / self.low)
        return (values - self.low) / (self.high - self.low)

    def ticks(self, most: int) -> np.ndarray:
        if self.logarithmic:
            return 10.0 ** np.arange(math.ceil(math.log10(self.low)), math.log10(self.high))
        rough = (self.high - self.low) / max(most, 2)
        power = 10 ** math.floor(math.log10(rough))
        step = next(factor * power for factor in (1, 2, 5, 10) if factor * power >= rough)
        return np.arange(math.ceil(self.low / step), math.floor(self.high / step) + 1) * step


class Chart(QWidget):
    def __init__(self, height: int) -> None:
        super().__init__()
        self.series: Sequence[Series] = ()
        self.axes: tuple[Axis, Axis] | None = None
        self.setMinimumSize(height * 4 // 3, height)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Expanding)

    def plot(self, series: Sequence[Series], axes: tuple[Axis, Axis] | None) -> None:
        self.series = series
        self.axes = axes
        self.update()

    def paintEvent(self, event: QPaintEvent) -> None:
        """Draw the axes, the series and their labels."""
        painter = QPainter(self)
        painter.fillRect(self.rect(), self.palette().base())
        if self.axes is not None:
            line = self.fontMetrics().height()
            area = QRectF(self.rect()).adjusted(4.2 * line, line, -1.5 * line, -2.8 * line)
            self._draw_axes(painter, area, line, *self.axes)
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setClipRect(area)
            for series in self.series:
                x = area.left() + area.width() * self.axes[0].share(series.x)
                y = area.bottom() - area.height() * self.axes[1].share(series.y).clip(-1, 2)
                _draw(painter, series, x.tolist(), y.tolist(), area.bottom())
            labelled = [series for series in self.series if series.label]
            for rank, series in enumerate(reversed(labelled)):
                painter.setPen(QColor(series.colour))
                box = area.adjusted(0, 0, -6, -4 - rank * line)
                painter.drawText(box, _ALIGN.AlignRight | _ALIGN.AlignBottom, series.label)
        painter.end()

    def _draw_axes(self, painter: QPainter, area: QRectF, line: int, x: Axis, y: Axis) -> None:
        """Draw the grid, ticks and titles around the plot `area`. `line` is the font's height."""
        ink = self.palette().text().color()
        faint = QColor(128, 128, 128, 50)
        for tick in x.ticks(int(area.width() / line / 4.5)):
            at = area.left() + area.width() * float(x.share(tick))
            painter.fillRect(QRectF(at, area.top(), 1, area.height()), faint)
            box = QRectF(at - 60, area.bottom() + 3, 120, line)
            painter.drawText(box, _ALIGN.AlignCenter, f"{tick:,.7g}")
        for tick in y.ticks(int(area.height() / line / 2.5)):
            at = area.bottom() - area.height() * float(y.share(tick))
            painter.fillRect(QRectF(area.left(), at, area.width(), 1), faint)
            box = QRectF(0, at - line / 2, area.left() - 5, line)
            painter.drawText(box, _ALIGN.AlignRight, f"{tick:,.7g}")
        painter.setPen(ink)
        painter.drawRect(area)
        painter.drawText(
            area.adjusted(0, 0, 0, 2.5 * line), _ALIGN.AlignHCenter | _ALIGN.AlignBottom, x.title
        )
        painter.rotate(-90)
        painter.drawText(
            QRectF(-area.bottom(), 2, area.height(), line), _ALIGN.AlignCenter, y.title
        )
        painter.rotate(90)


def _draw(painter: QPainter, series: Series, x: list[float], y: list[float], floor: float) -> None:
    """Draw a series as a line, bars or dots. x, y and the bars' `floor` are pixels."""
    colour = QColor(series.colour)
    if series.kind == "line":
        painter.setPen(QPen(colour, 2))
        painter.drawPolyline(QPolygonF([QPointF(*point) for point in zip(x, y)]))
    elif series.kind == "bars":
        for left, right, top in zip(x, x[1:], y):
            painter.fillRect(QRectF(left + 0.5, top, right - left - 1, floor - top), colour)
    elif series.size is not None:
        colour.setAlpha(170)
        painter.setPen(Qt.PenStyle.NoPen)
        painter.setBrush(colour)
        for east, north, radius in zip(x, y, series.size.tolist()):
            painter.drawEllipse(QPointF(east, north), radius, radius)
