"""The dock that steps through an ensemble's realizations, and shows their histogram at a cell."""

from __future__ import annotations

import numpy as np
from qgis.core import (
    QgsCsException,
    QgsMapLayer,
    QgsMapLayerProxyModel,
    QgsPointXY,
    QgsRasterLayer,
)
from qgis.gui import (
    QgsDockWidget,
    QgsMapCanvas,
    QgsMapLayerComboBox,
    QgsMapToolEmitPoint,
    QgsVertexMarker,
)
from qgis.PyQt.QtCore import QSignalBlocker, Qt, QTimer
from qgis.PyQt.QtGui import QColor
from qgis.PyQt.QtWidgets import (
    QCheckBox,
    QGridLayout,
    QLabel,
    QPushButton,
    QSlider,
    QSpinBox,
    QWidget,
)

from ..processing_algorithms.layers.styles import Style
from ..processing_algorithms.translation import tr
from .chart import ORANGE, Axis, Chart, Series
from .relief import hillshade_of, set_band, set_hillshade

_MILLISECONDS_A_BAND = 400


class RealizationDock(QgsDockWidget):
    def __init__(self, canvas: QgsMapCanvas) -> None:
        super().__init__(tr("Realizations"))
        self.setObjectName("BedSimRealizations")
        self.canvas = canvas
        self.values = np.empty(0)
        self.point: QgsPointXY | None = None
        self.layers = QgsMapLayerComboBox()
        self.layers.setFilters(QgsMapLayerProxyModel.Filter.RasterLayer)
        self.slider = QSlider(Qt.Orientation.Horizontal)
        self.number = QSpinBox()
        self.play = QPushButton(tr("Play"))
        self.pick = QPushButton(tr("Pick a cell"))
        self.shade = QCheckBox(tr("Hillshade"))
        self.chart = Chart(190)
        self.summary = QLabel()
        self.summary.setWordWrap(True)
        self.timer = QTimer(self)
        self.tool = QgsMapToolEmitPoint(canvas)
        self.marker = QgsVertexMarker(canvas)
        self.marker.setColor(QColor(ORANGE))
        self.marker.setPenWidth(3)
        self.marker.hide()
        self.layers.setSizeAdjustPolicy(
            self.layers.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
        )
        self._lay_out()
        self._connect()
        self._layer_changed()

    def offer(self, layer: QgsMapLayer | None) -> None:
        """Switch to the layer if it is an ensemble."""
        if isinstance(layer, QgsRasterLayer) and layer.bandCount() > 1:
            self.layers.setLayer(layer)

    def show_band(self, band: int) -> None:
        """The colours keep their meaning from band to band."""
        layer = self.layers.currentLayer()
        self.slider.setValue(band)
        if layer is None or layer.renderer() is None:
            return
        if not hasattr(layer.renderer(), "classificationMin"):
            _style_as_terrain(layer)
        set_band(layer, band)
        layer.legendChanged.emit()
        layer.emitStyleChanged()
        layer.triggerRepaint()
        self._shading()
        self._draw()

    def show_cell(self, point: QgsPointXY) -> None:
        self.point = QgsPointXY(point)  # The click's own point is freed after this call.
        self.marker.setCenter(point)
        self.marker.show()
        self._read_cell()

    def release(self) -> None:
        """Take everything off the map."""
        self._closed()
        self.canvas.scene().removeItem(self.marker)

    def _closed(self) -> None:
        self.play.setChecked(False)
        self.canvas.unsetMapTool(self.tool)
        self.marker.hide()

    def _layer_changed(self) -> None:
        """Set the controls to the chosen layer's bands, and read the picked cell again."""
        layer = self.layers.currentLayer()
        bands = 0 if layer is None else layer.bandCount()
        used = layer.renderer().usesBands() if bands and layer.renderer() else []
        for control in (self.slider, self.number):
            with QSignalBlocker(control):
                control.setRange(1, max(bands, 1))
                control.setValue(used[0] if used else 1)
        self.shade.setChecked(hillshade_of(layer) is not None)
        self.number.setSuffix(f" / {bands}")
        for control in (self.slider, self.number, self.play):
            control.setEnabled(bands > 1)
        self._read_cell()

    def _read_cell(self) -> None:
        """Read all bands at the picked point, and draw their histogram."""
        layer = self.layers.currentLayer()
        self.values = np.empty(0)
        if layer is not None and self.point is not None:
            try:
                point = self.canvas.mapSettings().mapToLayerCoordinates(layer, self.point)
            except QgsCsException:
                point = QgsPointXY()
            readings = (layer.dataProvider().sample(point, k + 1) for k in range(layer.bandCount()))
            self.values = np.array([value if valid else np.nan for value, valid in readings])
        self._draw()

    def _draw(self) -> None:
        """Draw the histogram of the picked cell, with a line at the realization that is shown."""
        known = self.values[np.isfinite(self.values)]
        if not len(known):
            self.chart.plot([], None)
            asked = len(self.values) > 0
            hint = "There is no value here." if asked else "Pick a cell to see its histogram."
            self.summary.setText(tr(hint))
            return
        counts, edges = np.histogram(known, bins=int(np.clip(2 * len(known) ** 0.45, 5, 40)))
        shown = self.values[self.number.value() - 1]
        top = counts.max() * 1.15
        margin = np.ptp(edges) / 20
        series = [Series("bars", edges, counts)]
        if np.isfinite(shown):
            series.append(Series("line", np.full(2, shown), np.array([0, top]), ORANGE))
        x = Axis(tr("Value"), edges[0] - margin, edges[-1] + margin)
        self.chart.plot(series, (x, Axis(tr("Realizations"), 0, max(top, 4))))
        low, high = np.quantile(known, [0.05, 0.95])
        std = known.std(ddof=int(len(known) > 1))
        decimals = int(np.clip(2 - np.floor(np.log10(std or 1)), 0, 9))
        mean, std, low, high, current = (
            f"{v:.{decimals}f}" for v in (known.mean(), std, low, high, shown)
        )
        self.summary.setText(
            tr(
                f"Mean {mean}, standard deviation {std}. 90% lie from {low} to {high}. "
                f"This realization has {current}."
            )
        )

    def _shading(self) -> None:
        if self.layers.currentLayer() is not None:
            set_hillshade(self.layers.currentLayer(), self.number.value(), self.shade.isChecked())

    def _step(self) -> None:
        if not self.canvas.isDrawing():
            self.number.setValue(self.number.value() % self.number.maximum() + 1)

    def _playing(self, on: bool) -> None:
        if on:
            self.timer.start(_MILLISECONDS_A_BAND)
        else:
            self.timer.stop()

    def _picking(self, on: bool) -> None:
        (self.canvas.setMapTool if on else self.canvas.unsetMapTool)(self.tool)

    def _connect(self) -> None:
        """Connect the controls' signals."""
        self.layers.layerChanged.connect(self._layer_changed)
        self.slider.valueChanged.connect(self.number.setValue)
        self.number.valueChanged.connect(self.show_band)
        self.play.toggled.connect(self._playing)
        self.shade.clicked.connect(self._shading)
        self.timer.timeout.connect(self._step)
        self.pick.clicked.connect(self._picking)
        self.tool.setButton(self.pick)
        self.tool.canvasClicked.connect(self.show_cell)
        self.closed.connect(self._closed)

    def _lay_out(self) -> None:
        """Arrange the controls above the chart and its summary."""
        self.play.setCheckable(True)
        self.pick.setCheckable(True)
        self.setWidget(QWidget())
        grid = QGridLayout(self.widget())
        grid.addWidget(self.layers, 0, 0)
        grid.addWidget(self.shade, 0, 1)
        grid.addWidget(self.pick, 0, 2)
        for column, control in enumerate((self.slider, self.number, self.play)):
            grid.addWidget(control, 1, column)
        grid.addWidget(self.chart, 2, 0, 1, 3)
        grid.addWidget(self.summary, 3, 0, 1, 3)
        grid.setColumnStretch(0, 1)
        grid.setRowStretch(2, 100)
        grid.setRowStretch(4, 1)
        self.chart.setMaximumHeight(320)


def _style_as_terrain(layer: QgsRasterLayer) -> None:
    """For an ensemble from elsewhere, which QGIS opens as red, green and blue."""
    style = Style("terrain")
    provider = layer.dataProvider()
    for band in range(1, layer.bandCount() + 1):
        statistics = provider.bandStatistics(band, sampleSize=250_000)
        if statistics.minimumValue <= statistics.maximumValue:
            style.include(np.array([statistics.minimumValue, statistics.maximumValue]))
    style.apply(layer)
