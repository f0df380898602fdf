"""How results arrive in the project: their names, their order and their look."""

from __future__ import annotations

from collections.abc import Callable, Mapping

from qgis.core import (
    QgsMapLayer,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProcessingLayerPostProcessorInterface,
    QgsProject,
)

from ..run import Run

Dress = Callable[[QgsMapLayer], None]

# QGIS keeps no Python reference to a post-processor, and would call one that has been collected.
_waiting: set[_OnLoad] = set()
# What a layer's rank is raised by.
_FEATURES = 200
_ANSWER = 100


def present(run: Run, name: str, output: str, dress: Dress) -> None:
    """If QGIS is going to load an output, `dress` will style it."""
    run.presented.append((name, output, dress))


def hand_over(run: Run, renamed: Mapping[str, str]) -> None:
    """Once the files are in place. `renamed` gives the paths of those that took another."""
    context = run.context
    if renamed:
        loads = context.layersToLoadOnCompletion()
        for path in set(renamed) & set(loads):
            details = QgsProcessingContext.LayerDetails(loads.pop(path))
            loads[renamed[path]] = details
        context.setLayersToLoadOnCompletion(loads)
    outputs = [(name, renamed.get(path, path), dress) for name, path, dress in run.presented]
    outputs = [output for output in outputs if context.willLoadLayerOnCompletion(output[1])]
    stack = _Stack(len(outputs))
    for place, (name, path, dress) in enumerate(outputs):
        details = context.layerToLoadOnCompletionDetails(path)
        definition = run.definition(name)
        if details.name == definition.description():
            details.name = f"{details.name} – {run.title}"
        # Features lie over all rasters, and the answer over the other rasters.
        rank = (
            _FEATURES * (definition.type() == "sink") + _ANSWER * (name == run.tool.answer) + place
        )
        step = _OnLoad(dress, rank, stack)
        _waiting.add(step)
        details.setPostProcessor(step)


class _Stack:
    """Sorts a run's layers once all are loaded. QGIS's own order differs between versions."""

    def __init__(self, count: int) -> None:
        self.count = count
        self.ranks: dict[str, int] = {}

    def add(self, layer: QgsMapLayer, rank: int, project: QgsProject | None) -> None:
        """Note a loaded result. When all of a run's layers are there, order them by `rank`."""
        self.ranks[layer.id()] = rank
        if project is None or len(self.ranks) < self.count:
            return
        root = project.layerTreeRoot()
        nodes = [node for node in root.findLayers() if node.layerId() in self.ranks]
        # An answer of lines or polygons would be hidden by the rasters of earlier runs.
        on_top = max(self.ranks.values()) >= _FEATURES + _ANSWER
        if len(nodes) > 1 or (nodes and on_top):
            group = nodes[0].parent()
            ordered = sorted(nodes, key=lambda n: -self.ranks[n.layerId()])
            place = 0 if on_top else group.children().index(nodes[0])
            group.insertChildNodes(place, [n.clone() for n in ordered])
            for node in nodes:
                node.parent().removeChildNode(node)


class _OnLoad(QgsProcessingLayerPostProcessorInterface):
    def __init__(self, dress: Dress, rank: int, stack: _Stack) -> None:
        super().__init__()
        self.dress = dress
        self.rank = rank
        self.stack = stack

    def postProcessLayer(
        self, layer: QgsMapLayer, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> None:
        _waiting.discard(self)
        self.dress(layer)
        self.stack.add(layer, self.rank, context.project())
