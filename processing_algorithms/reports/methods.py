"""A paragraph of methods for a paper, true to one run."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence

from qgis.core import Qgis, QgsProcessingParameterDefinition

from ... import __version__
from ...core.common.wording import listed
from ..help import named_paragraphs
from ..layers.rasters import Raster
from ..run import Run

_SETTING_TYPES = "number", "distance", "enum", "boolean"
# These settings have sentences of their own.
_STATED_ELSEWHERE = "SEED", "REALIZATIONS", "CELL_SIZE", "WAVE_SPEED_ERROR", "OUTLINE_ERROR"


def methods_paragraph(run: Run, sentences: Sequence[str]) -> str:
    """The tool's method, its own `sentences`, its inputs and choices, and the works cited."""
    version = Qgis.QGIS_VERSION.partition("-")[0]
    parts = [
        named_paragraphs("methods.txt")[run.tool.name()],
        *sentences,
        *_inputs(run),
        *run.feedback.methods,
        *_changed_settings(run),
        *_seed(run),
        f"The software was BedSim {__version__} (bedsim:{run.tool.name()}) in QGIS {version}.",
    ]
    text = " ".join(parts)
    bare = re.sub(r"'s |\s*[()]\s*", " ", text).replace("  ", " ")
    cited = [full for short, full in named_paragraphs("references.txt").items() if short in bare]
    return f"{text} References: {' '.join(cited)}" if cited else text


def _inputs(run: Run) -> Iterator[str]:
    """Every layer and file that was given."""
    inputs = []
    for definition in run.tool.parameterDefinitions():
        name = definition.name()
        if definition.isDestination() or name in ("CHECKPOINTS", "CACHE"):
            continue
        paths = run.inputs.paths.get(name, [])
        if paths or (name in run.inputs.shown and definition.type() not in ("crs", "extent")):
            source = ", ".join(path.name for path in paths) or run.input_name(name)
            inputs.append(f"{_label(definition)} ({source})")
    if inputs:
        yield f"The input data were: {listed(inputs)}."


def _changed_settings(run: Run) -> Iterator[str]:
    """A sentence that lists the settings which differ from their defaults, if any do."""
    changes = []
    for definition in run.tool.parameterDefinitions():
        name = definition.name()
        if definition.type() not in _SETTING_TYPES or name in _STATED_ELSEWHERE:
            continue
        if run.given(name) and (value := _changed_value(run, definition)):
            changes.append(f"{_label(definition)} = {value}")
    if changes:
        yield f"These settings differed from the defaults: {'; '.join(changes)}."


def _changed_value(run: Run, definition: QgsProcessingParameterDefinition) -> str:
    """The value as text, with any unit of its label. It is empty for the default."""
    name = definition.name()
    default = definition.defaultValue()
    if definition.type() == "enum":
        return "" if run.choice(name) == default else definition.options()[run.choice(name)]
    if definition.type() == "boolean":
        return "" if run.switch(name) == default else "yes" if run.switch(name) else "no"
    unit = re.search(r"\((m|m²|km|m/a|%|°|kg/m³|cells)[;)]", definition.description())
    value = f"{run.number(name):g} {unit[1] if unit else ''}".strip()
    return "" if run.number(name) == default else value


def _label(definition: QgsProcessingParameterDefinition) -> str:
    """A parameter's label within a sentence, without its remarks."""
    label = re.sub(r" \(.*\)|, (as|for|such|to|instead) .*", "", definition.description())
    return label if label[:2].isupper() else label[0].lower() + label[1:]


def _seed(run: Run) -> Iterator[str]:
    """A sentence with the seed of this run, or else with that of the ensemble that it read."""
    if run.seed is not None and run.has("REALIZATIONS"):
        yield f"{run.integer('REALIZATIONS'):,} realizations were drawn with the seed {run.seed}."
    elif run.seed is not None:
        yield f"The random numbers had the seed {run.seed}."
    elif run.given("ENSEMBLE") and (ensemble := run.inputs.raster("ENSEMBLE")):
        seed = Raster.open(ensemble).dataset.GetMetadataItem("BEDSIM_SEED")
        if seed:
            yield f"The ensemble was made with the seed {seed}."
