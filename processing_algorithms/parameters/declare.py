"""Short ways to declare parameters. Labels are translated here."""

from __future__ import annotations

import sys
from collections.abc import Sequence

from qgis.core import (
    QgsProcessing,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterEnum,
    QgsProcessingParameterFeatureSink,
    QgsProcessingParameterFeatureSource,
    QgsProcessingParameterField,
    QgsProcessingParameterFile,
    QgsProcessingParameterFileDestination,
    QgsProcessingParameterMapLayer,
    QgsProcessingParameterMultipleLayers,
    QgsProcessingParameterNumber,
    QgsProcessingParameterRasterDestination,
    QgsProcessingParameterRasterLayer,
    QgsProcessingParameterString,
)

from ..translation import tr

POINTS = QgsProcessing.SourceType.TypeVectorPoint
POLYGONS = QgsProcessing.SourceType.TypeVectorPolygon
LINES = QgsProcessing.SourceType.TypeVectorLine
ANY_GEOMETRY = QgsProcessing.SourceType.TypeVectorAnyGeometry
TABLE = QgsProcessing.SourceType.TypeVector
# How Processing finds the widget with the editor's button. The desktop fills it in, if it can.
variogram_widget: dict[str, str] = {}
VARIOGRAM_FILES = "Variogram files (*.json)"
_LARGEST = sys.float_info.max


def number(
    name: str,
    label: str,
    default: float | None = None,
    low: float = -_LARGEST,
    high: float = _LARGEST,
) -> QgsProcessingParameterNumber:
    """A number, which is optional if it has no default."""
    kind = QgsProcessingParameterNumber.Type.Double
    return QgsProcessingParameterNumber(name, tr(label), kind, default, default is None, low, high)


def integer(
    name: str, label: str, default: int | None = None, low: int = 0, high: int = 2**31 - 1
) -> QgsProcessingParameterNumber:
    """A whole number, which is optional if it has no default."""
    kind = QgsProcessingParameterNumber.Type.Integer
    return QgsProcessingParameterNumber(name, tr(label), kind, default, default is None, low, high)


def required(parameter: QgsProcessingParameterNumber) -> QgsProcessingParameterNumber:
    parameter.setFlags(parameter.flags() & ~parameter.Flag.FlagOptional)
    return parameter


def text(name: str, label: str, default: str | None = None) -> QgsProcessingParameterString:
    return QgsProcessingParameterString(name, tr(label), default, optional=True)


def switch(name: str, label: str, default: bool) -> QgsProcessingParameterBoolean:
    return QgsProcessingParameterBoolean(name, tr(label), default)


def choice(
    name: str, label: str, options: Sequence[str], default: int = 0
) -> QgsProcessingParameterEnum:
    return QgsProcessingParameterEnum(name, tr(label), [tr(o) for o in options], False, default)


def features(
    name: str, label: str, kind: QgsProcessing.SourceType, optional: bool = True
) -> QgsProcessingParameterFeatureSource:
    return QgsProcessingParameterFeatureSource(name, tr(label), [kind], optional=optional)


def point_source() -> QgsProcessingParameterFeatureSource:
    """`INPUT`: points, or a table whose coordinates are plain to see."""
    return QgsProcessingParameterFeatureSource(
        "INPUT", tr("Measurements as points"), [POINTS, TABLE], optional=True
    )


def field(name: str, label: str, parent: str = "INPUT") -> QgsProcessingParameterField:
    """A field of any type, since tables often arrive with numbers as text."""
    return QgsProcessingParameterField(name, tr(label), None, parent, optional=True)


def raster(name: str, label: str, optional: bool = True) -> QgsProcessingParameterRasterLayer:
    return QgsProcessingParameterRasterLayer(name, tr(label), optional=optional)


def layer(name: str, label: str) -> QgsProcessingParameterMapLayer:
    """Points, a table or a raster."""
    kinds = [POINTS, TABLE, QgsProcessing.SourceType.TypeRaster]
    return QgsProcessingParameterMapLayer(name, tr(label), optional=True, types=kinds)


def rasters(name: str, label: str) -> QgsProcessingParameterMultipleLayers:
    kind = QgsProcessing.SourceType.TypeRaster
    return QgsProcessingParameterMultipleLayers(name, tr(label), kind, optional=True)


def folder(name: str, label: str) -> QgsProcessingParameterFile:
    kind = QgsProcessingParameterFile.Behavior.Folder
    return QgsProcessingParameterFile(name, tr(label), kind, optional=True)


def variogram_file(name: str, label: str) -> QgsProcessingParameterFile:
    """In dialogs, it has a button for the editor."""
    parameter = QgsProcessingParameterFile(
        name, tr(label), optional=True, fileFilter=tr(VARIOGRAM_FILES)
    )
    if variogram_widget:
        parameter.setMetadata({"widget_wrapper": dict(variogram_widget)})
    return parameter


def raster_output(
    name: str, label: str, optional: bool = False
) -> QgsProcessingParameterRasterDestination:
    return QgsProcessingParameterRasterDestination(name, tr(label), optional=optional)


def extra_raster(name: str, label: str) -> QgsProcessingParameterRasterDestination:
    """An output that is off unless asked for."""
    return QgsProcessingParameterRasterDestination(name, tr(label), None, True, False)


def sink(
    name: str,
    label: str,
    kind: QgsProcessing.SourceType,
    optional: bool = True,
    by_default: bool = True,
) -> QgsProcessingParameterFeatureSink:
    return QgsProcessingParameterFeatureSink(name, tr(label), kind, None, optional, by_default)


def variogram_output() -> QgsProcessingParameterFileDestination:
    return QgsProcessingParameterFileDestination("OUTPUT", tr("Variogram"), tr(VARIOGRAM_FILES))


def report_output(by_default: bool = True) -> QgsProcessingParameterFileDestination:
    return QgsProcessingParameterFileDestination(
        "OUTPUT_REPORT", tr("Report"), tr("HTML files (*.html)"), None, True, by_default
    )
