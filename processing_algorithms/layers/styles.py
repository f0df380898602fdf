"""Gives results a fitting look when QGIS loads them."""

from __future__ import annotations

import numpy as np
from qgis.core import (
    QgsColorRampShader,
    QgsGradientColorRamp,
    QgsGradientStop,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProcessingLayerPostProcessorInterface,
    QgsRasterLayer,
    QgsRasterShader,
    QgsSingleBandPseudoColorRenderer,
)
from qgis.PyQt.QtGui import QColor

# Lightness changes steadily along each ramp, and along each half of the diverging one.
RAMPS = {
    "terrain": ("#141b41", "#1f5673", "#3d8b7d", "#9bb068", "#e3cc8f", "#fdf8ee"),
    "spread": ("#fff8e7", "#f9c784", "#e4703f", "#a12864", "#2d0f4e"),
    "probability": ("#fcfdf5", "#c7e5b9", "#4fb3bf", "#2566a8", "#0b1d51"),
    "flow": ("#fdfbf0", "#b9e0d8", "#3f9bc4", "#173c8a", "#050a2e"),
    "residual": ("#1b4f9c", "#8db9dc", "#f7f7f7", "#ee9d7d", "#a31b2a"),
}

# QGIS keeps no Python reference to a post-processor, and would call one that has been collected.
_waiting: set[Style] = set()


class Style(QgsProcessingLayerPostProcessorInterface):
    """Shows the first band on a ramp that spans every band seen by `include`."""

    def __init__(self, ramp: str) -> None:
        super().__init__()
        self.ramp, self.low, self.high = ramp, np.inf, -np.inf

    def include(self, band: np.ndarray) -> np.ndarray:
        self.low = np.fmin(self.low, np.fmin.reduce(band, axis=None))
        self.high = np.fmax(self.high, np.fmax.reduce(band, axis=None))
        return band

    def attach(self, context: QgsProcessingContext, path: str) -> None:
        if context.willLoadLayerOnCompletion(path):
            _waiting.add(self)
            context.layerToLoadOnCompletionDetails(path).setPostProcessor(self)

    def postProcessLayer(
        self, layer: QgsRasterLayer, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> None:
        _waiting.discard(self)
        low, high = (float(self.low), float(self.high)) if self.low <= self.high else (0.0, 1.0)
        if self.ramp == "residual":
            low, high = -max(-low, high), max(-low, high)
        colours = [QColor(name) for name in RAMPS[self.ramp]]
        stops = [QgsGradientStop(k / (len(colours) - 1), c) for k, c in enumerate(colours)]
        gradient = QgsGradientColorRamp(colours[0], colours[-1], False, stops[1:-1])
        function = QgsColorRampShader(low, high, gradient)
        function.classifyColorRamp()
        if self.ramp == "flow" and high > 0:
            # Accumulation spans orders of magnitude, so its colours are spaced by their logarithm.
            levels = np.geomspace(max(low, high * 1e-6), high, len(colours)).tolist()
            item = QgsColorRampShader.ColorRampItem
            function.setColorRampItemList([item(v, c, f"{v:.3g}") for v, c in zip(levels, colours)])
        shader = QgsRasterShader(low, high)
        shader.setRasterShaderFunction(function)
        renderer = QgsSingleBandPseudoColorRenderer(layer.dataProvider(), 1, shader)
        renderer.setClassificationMin(low)
        renderer.setClassificationMax(high)
        layer.setRenderer(renderer)
        layer.triggerRepaint()
