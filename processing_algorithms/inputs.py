"""All that a run needs of its layers, taken before its task starts.

Layers belong to the main thread, and the user may change or remove them while a task runs.
"""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsFeatureRequest,
    QgsFields,
    QgsGeometry,
    QgsMapLayer,
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingFeatureSourceDefinition,
    QgsProcessingOutputLayerDefinition,
    QgsProcessingUtils,
    QgsProperty,
    QgsProviderRegistry,
    QgsRasterLayer,
    QgsRectangle,
    QgsVectorLayer,
    QgsVectorLayerFeatureSource,
    QgsWkbTypes,
)

from ..core.common.feedback import require
from ..core.records.grid import Extent
from .layers.crs import Crs

_FOUR_NUMBERS = re.compile(r"\s*" + r"\s*,\s*".join([r"([-+\d.eE]+)"] * 4) + r"\s*(\[.*\])?\s*")
TABLE_INPUTS = "INPUT", "BATHYMETRY"
_TABLE_ENDINGS = (".csv", ".tsv", ".txt", ".dat", ".xyz", ".tab", ".asc", ".gslib", ".out")


@dataclass(frozen=True)
class Nodata:
    """A band's settings in the layer. A range is its ends, and whether each belongs to it."""

    as_declared: bool = True
    ranges: tuple[tuple[float, float, bool, bool], ...] = ()


@dataclass(frozen=True)
class RasterInput:
    name: str
    source: str
    crs: Crs
    nodata: tuple[Nodata, ...] = ()


@dataclass(frozen=True)
class Storage:
    """`kind` is QGIS's name for the format, and `subset` the layer's filter."""

    kind: str
    path: str
    table: str
    subset: str


@dataclass(frozen=True)
class VectorInput:
    """`features` is a snapshot, of which `request` picks those meant. `shape` is a type's name.

    `storage` is None if the features are not just those in a file.
    """

    name: str
    crs: Crs
    fields: QgsFields
    shape: str
    count: int
    features: QgsVectorLayerFeatureSource
    request: QgsFeatureRequest
    storage: Storage | None

    @property
    def has_z(self) -> bool:
        return self.shape.endswith(("Z", "ZM", "25D"))


@dataclass(frozen=True)
class ExtentInput:
    """West exceeds east where it was typed so. `layer` is the vector layer it was taken from."""

    corners: Extent
    crs: Crs
    layer: VectorInput | None


class Inputs:
    """By parameter: `layers` and the like as records, `paths` of files, and text to be `shown`."""

    def __init__(
        self,
        tool: QgsProcessingAlgorithm,
        parameters: dict[str, Any],
        context: QgsProcessingContext,
    ) -> None:
        self.layers: dict[str, Any] = {}
        self.paths: dict[str, list[Path]] = {}
        self.shown: dict[str, str] = {}
        self.operations = dict(context.transformContext().coordinateOperations())
        for definition in tool.parameterDefinitions():
            name = definition.name()
            value = parameters.get(definition.name())
            if not is_given(value, context):
                continue
            take = _TAKERS.get(definition.type())
            if take is not None:
                self.layers[name] = take(tool, parameters, name, context)
                self.shown[name] = _shown(definition, value, context)
            if definition.type() not in ("field", "string", "crs", "number", "enum", "extent"):
                self.paths[name] = list(_paths(value, context, definition.isDestination()))

    def crs(self, name: str) -> Crs:
        return self.layers.get(name) or Crs()

    def vector(self, name: str) -> VectorInput:
        layer: VectorInput = self.layers[name]
        return layer

    def raster(self, name: str) -> RasterInput | None:
        return self.layers.get(name)

    def layer(self, name: str) -> RasterInput | VectorInput | None:
        return self.layers.get(name)

    def rasters(self, name: str) -> list[RasterInput]:
        return list(self.layers.get(name, ()))

    def extent(self, name: str) -> ExtentInput | None:
        return self.layers.get(name)

    def rasters_over_the_area(self) -> list[RasterInput]:
        """Training images may lie anywhere."""
        inputs = (value for name, value in self.layers.items() if not name.startswith("TRAINING"))
        every = (
            layer for value in inputs for layer in (value if isinstance(value, list) else [value])
        )
        return [layer for layer in every if isinstance(layer, RasterInput)]


def is_given(value: Any, context: QgsProcessingContext) -> bool:
    if isinstance(value, QgsProperty):
        value = value.value(context.expressionContext())[0]
    is_null = value is None or (type(value).__name__ == "QVariant" and value.isNull())
    return not is_null and not (isinstance(value, str) and not value)


def raster_input(layer: QgsRasterLayer) -> RasterInput:
    """A snapshot of a raster layer: its name, file, CRS, and each band's nodata settings."""
    require(
        layer.providerType() == "gdal",
        f"The raster '{layer.name()}' is not a file. Export it to GeoTIFF first.",
    )
    provider = layer.dataProvider()
    bands = (
        Nodata(
            provider.useSourceNoDataValue(band) or not provider.sourceHasNoDataValue(band),
            tuple(_range(nodata) for nodata in provider.userNoDataValues(band)),
        )
        for band in range(1, layer.bandCount() + 1)
    )
    return RasterInput(layer.name(), layer.source(), Crs.of(layer.crs()), tuple(bands))


def vector_input(layer: QgsVectorLayer, choice: Any = None) -> VectorInput:
    """`choice` is a `QgsProcessingFeatureSourceDefinition`, with any selection, filter or limit."""
    request = QgsFeatureRequest()
    count = layer.featureCount()
    expression = getattr(choice, "filterExpression", "")  # since QGIS 3.32
    if choice is not None and choice.selectedFeaturesOnly:
        count = layer.selectedFeatureCount()
        request.setFilterFids(layer.selectedFeatureIds())
    if expression:
        # A request has one filter, so a selection and an expression are joined here.
        matching = QgsFeatureRequest().setFilterExpression(expression)
        matching.setExpressionContext(layer.createExpressionContext())
        ids = {feature.id() for feature in layer.getFeatures(matching)}
        request.setFilterFids(
            list(ids & set(layer.selectedFeatureIds()) if choice.selectedFeaturesOnly else ids)
        )
    if choice is not None and choice.featureLimit >= 0:
        request.setLimit(choice.featureLimit)
    whole = choice is None or not (
        choice.selectedFeaturesOnly or expression or choice.featureLimit >= 0
    )
    is_file = layer.providerType() == "ogr"
    address = QgsProviderRegistry.instance().decodeUri("ogr", layer.source()) if is_file else {}
    place = address.get("path") or layer.source(), address.get("layerName") or ""
    storage = Storage(layer.storageType(), *place, layer.subsetString())
    return VectorInput(
        layer.name(),
        Crs.of(layer.crs()),
        QgsFields(layer.fields()),
        QgsWkbTypes.displayString(layer.wkbType()),
        count,
        QgsVectorLayerFeatureSource(layer),
        request,
        storage if whole and not layer.isEditable() else None,
    )


def _range(qgis_range: Any) -> tuple[float, float, bool, bool]:
    kinds = qgis_range.BoundsType
    bounds = qgis_range.bounds()
    ends = ((kinds.IncludeMinAndMax, one_end) for one_end in (kinds.IncludeMin, kinds.IncludeMax))
    with_low, with_high = (bounds in holding for holding in ends)
    return qgis_range.min(), qgis_range.max(), with_low, with_high


def is_unknown_table(tool: Any, parameters: dict[str, Any], name: str, context: Any) -> bool:
    """Whether measurements are the path of a text file that QGIS cannot open as a vector layer."""
    value = parameters.get(name)
    definition = tool.parameterDefinition(name)
    if (
        name not in TABLE_INPUTS
        or definition is None
        or definition.type() not in ("source", "layer")
    ):
        return False
    is_text = isinstance(value, str) and value.lower().endswith(_TABLE_ENDINGS)
    if not is_text or not os.path.isfile(str(value)):
        return False
    if definition.type() == "layer" and _is_ascii_grid(str(value)):
        return False
    return tool.parameterAsVectorLayer(parameters, name, context) is None


def _is_ascii_grid(path: str) -> bool:
    with open(path, "rb") as file:
        return file.read(5).lower() == b"ncols"


def _take_vector(tool: Any, parameters: dict[str, Any], name: str, context: Any) -> VectorInput:
    """A snapshot of a vector parameter. A table that QGIS cannot open is kept as its path."""
    value = parameters[name]
    choice = value if isinstance(value, QgsProcessingFeatureSourceDefinition) else None
    layer = tool.parameterAsVectorLayer({name: choice.source if choice else value}, name, context)
    if is_unknown_table(tool, parameters, name, context):
        blank = vector_input(QgsVectorLayer("None", Path(value).stem, "memory"))
        return replace(blank, crs=Crs(), storage=Storage("CSV", str(value), "", ""))
    require(layer is not None, tool.invalidSourceError(parameters, name))
    return vector_input(layer, choice)


def _take_raster(tool: Any, parameters: dict[str, Any], name: str, context: Any) -> RasterInput:
    layer = tool.parameterAsRasterLayer(parameters, name, context)
    require(layer is not None, tool.invalidRasterError(parameters, name))
    return raster_input(layer)


def _take_layer(tool: Any, parameters: dict[str, Any], name: str, context: Any) -> Any:
    """A snapshot of a parameter that may be a raster or a vector layer."""
    if is_unknown_table(tool, parameters, name, context):
        return _take_vector(tool, parameters, name, context)
    layer = tool.parameterAsLayer(parameters, name, context)
    label = tool.parameterDefinition(name).description()
    require(
        isinstance(layer, (QgsRasterLayer, QgsVectorLayer)),
        f"'{label}' cannot be opened as points or as a raster. Check its path.",
    )
    return raster_input(layer) if isinstance(layer, QgsRasterLayer) else vector_input(layer)


def _take_rasters(tool: Any, parameters: dict[str, Any], name: str, context: Any) -> list[Any]:
    """Snapshots of a parameter's rasters. All must open, and a list of plain files gives none."""
    definition = tool.parameterDefinition(name)
    if definition.layerType() == type(definition.layerType()).TypeFile:
        return []
    layers = tool.parameterAsLayerList(parameters, name, context)
    value = parameters[name]
    label = definition.description()
    require(
        all(isinstance(layer, QgsRasterLayer) for layer in layers)
        and len(layers) >= (len(value) if isinstance(value, list) else 1),
        f"Not all of '{label}' can be opened as rasters. Check their paths.",
    )
    return [raster_input(layer) for layer in layers]


def _take_crs(tool: Any, parameters: dict[str, Any], name: str, context: Any) -> Crs:
    crs = Crs.of(tool.parameterAsCrs(parameters, name, context))
    value = parameters[name]
    require(
        crs or not isinstance(value, str),
        f"The CRS '{value}' is unknown. Choose one from the list.",
    )
    return crs


def _take_extent(tool: Any, parameters: dict[str, Any], name: str, context: Any) -> ExtentInput:
    """A snapshot of an extent, which has no CRS unless its value names one."""
    value = _plain(parameters[name], context)
    typed = _FOUR_NUMBERS.fullmatch(value) if isinstance(value, str) else None
    box = tool.parameterAsExtent(parameters, name, context)
    west, east = map(float, typed.groups()[:2]) if typed else (box.xMinimum(), box.xMaximum())
    # QGIS would answer with the project's CRS where the value has none.
    bare = (typed and not typed[5]) or type(value) in (QgsRectangle, QgsGeometry)
    crs = Crs() if bare else Crs.of(tool.parameterAsExtentCrs(parameters, name, context))
    if isinstance(value, str) and not typed:
        value = QgsProcessingUtils.mapLayerFromString(value, context)
    layer = vector_input(value) if isinstance(value, QgsVectorLayer) and crs.in_degrees else None
    return ExtentInput((west, box.yMinimum(), east, box.yMaximum()), crs, layer)


_TAKERS = {
    "source": _take_vector,
    "raster": _take_raster,
    "layer": _take_layer,
    "multilayer": _take_rasters,
    "crs": _take_crs,
    "extent": _take_extent,
}


def _plain(value: Any, context: QgsProcessingContext) -> Any:
    """The layer or text within a parameter's value."""
    if isinstance(value, QgsProcessingFeatureSourceDefinition):
        value = value.source
    elif isinstance(value, QgsProcessingOutputLayerDefinition):
        value = value.sink
    return value.value(context.expressionContext())[0] if isinstance(value, QgsProperty) else value


def _shown(definition: Any, value: Any, context: QgsProcessingContext) -> str:
    if isinstance(value, list):
        return ", ".join(_shown(definition, item, context) for item in value)
    plain = _plain(value, context)
    layer = context.getMapLayer(plain) if isinstance(plain, str) else plain
    if isinstance(layer, QgsMapLayer):
        return str(layer.name()) + "".join(f" ({file})" for file in _paths(layer, context, False))
    return plain if isinstance(plain, str) else str(definition.valueAsPythonString(value, context))


def _paths(value: Any, context: QgsProcessingContext, is_output: bool) -> Iterator[Path]:
    """The files that a parameter's value stands for."""
    for item in value if isinstance(value, list) else [value]:
        item = _plain(item, context)
        if isinstance(item, str) and not is_output and not os.path.isfile(item):
            item = QgsProcessingUtils.mapLayerFromString(item, context, False) or item
        text = file_of(item) if isinstance(item, QgsMapLayer) else item
        if not isinstance(text, str):
            continue
        # Any other output is temporary, in memory, or a table in a database.
        plain_name = Path(text).suffix and ":" not in text[2:] and "|" not in text
        if plain_name if is_output else os.path.isfile(text):
            yield canonical(text)


def file_of(layer: QgsMapLayer) -> str:
    address = QgsProviderRegistry.instance().decodeUri(layer.providerType(), layer.source())
    return str(address.get("path") or "")


def canonical(path: str | Path) -> Path:
    return Path(os.path.normcase(Path(path).resolve()))
