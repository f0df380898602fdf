"""The look of results: a QGIS style, kept beside each raster for when it is opened later."""

from __future__ import annotations

from pathlib import Path
from string import Template
from typing import Any

import numpy as np
from qgis.core import (
    QgsMapLayer,
)
from qgis.PyQt.QtXml import QDomDocument

from ...core.common.feedback import InputError
from ..help import RESOURCES
from .files import replacing

# Lightness changes steadily along each ramp, and along each half of the diverging one.
RAMPS = {
    "terrain": ("#141b41", "#1f5673", "#3d8b7d", "#9bb068", "#e3cc8f", "#fdf8ee"),
    "magnitude": ("#fff8e7", "#f9c784", "#e4703f", "#a12864", "#2d0f4e"),
    "thickness": ("#f4fbff", "#b5d9ee", "#5fa4d4", "#2563ab", "#0a2559"),
    "probability": ("#fcfdf5", "#a5d6a7", "#3aa0b2", "#225d9e", "#0b1d51"),
    "mask": ("#fff3d6", "#d9622b"),
    "flow": ("#fdfbf0", "#9dd0cf", "#3890bc", "#1a4794", "#050a2e"),
    "residual": ("#1b4f9c", "#8db9dc", "#f7f7f7", "#ee9d7d", "#a31b2a"),
}
# QGIS drops comments when it saves a style, so a file with this one holds nobody's own work.
_MARK = "<!-- Written by BedSim. -->"
_SAMPLE = 100_000


class Style:
    """Shows the first band on a ramp that spans every band seen by `include`."""

    def __init__(self, ramp: str) -> None:
        self.ramp = ramp
        self.low = np.inf
        self.high = -np.inf

    def include(self, band: np.ndarray) -> np.ndarray:
        """Widen the style's range to include a band's values, and return the band unchanged."""
        seen = band
        if self.ramp == "residual" and np.isfinite(band).any():
            # A few wild cells would leave all the others white.
            sizes = np.abs(band[np.isfinite(band)])
            limit = np.quantile(sizes[:: 1 + len(sizes) // _SAMPLE], 0.98) or sizes.max()
            seen = np.array([-limit, limit])
        self.low = np.fmin(self.low, np.fmin.reduce(seen, axis=None))
        self.high = np.fmax(self.high, np.fmax.reduce(seen, axis=None))
        return band

    def qml(self) -> str:
        """The style as QML: the ramp's colours, evenly spaced over the range of the values.

        Flow is spaced by logarithms. In a mask and in a probability, zero is transparent.
        """
        low, high = (float(self.low), float(self.high)) if self.low <= self.high else (0.0, 1.0)
        if low == high:
            low, high = (-1.0, 1.0) if self.ramp == "residual" else (low, low + max(1, abs(low)))
        colours = RAMPS[self.ramp]
        logarithmic = self.ramp == "flow" and high > 0
        low = max(low, high * 1e-6) if logarithmic else low
        levels = (np.geomspace if logarithmic else np.linspace)(low, high, len(colours)).tolist()
        alphas = [255] * len(colours)
        if self.ramp == "mask":
            low = 0.0
            high = 1.0
            levels = [0.0, 1.0]
            alphas = [0, 110]
        if self.ramp == "probability":
            # Zero is transparent, so that the map below stays visible.
            low = 0.0
            high = high if 0 < high <= 1 else 1.0
            levels = np.linspace(low, high, len(colours)).tolist()
            alphas[0] = 0
        items = (
            f'<item value="{level!r}" label="{_label(level)}" color="{colour}" alpha="{alpha}"/>'
            for level, colour, alpha in zip(levels, colours, alphas)
        )
        template = Template(f"{_MARK}\n{(RESOURCES / 'styles' / 'raster.qml').read_text('utf-8')}")
        return template.substitute(
            low=repr(low), high=repr(high), items="".join(items), bar=int(not logarithmic)
        )

    def apply(self, layer: QgsMapLayer) -> None:
        document = QDomDocument()
        document.setContent(self.qml())
        layer.importNamedStyle(document)
        layer.triggerRepaint()

    def save_beside(self, raster: Path) -> bool:
        """Write the style that QGIS loads with the file, unless the user has one there."""
        path = raster.with_suffix(".qml")
        try:
            if path.exists() and not path.read_bytes().startswith(_MARK.encode()):
                return False
            with replacing(path) as unfinished:
                unfinished.write_text(self.qml(), encoding="utf-8")
        except (OSError, InputError):
            return False
        return True


def has_our_ramp(layer: QgsMapLayer) -> bool:
    shader = getattr(layer.renderer(), "shader", lambda: None)()
    items: list[Any] = getattr(
        shader and shader.rasterShaderFunction(), "colorRampItemList", list
    )()
    return tuple(item.color.name() for item in items) in RAMPS.values()


def _label(level: float) -> str:
    return f"{level:,.0f}" if abs(level) >= 100 else f"{level:.3g}"
