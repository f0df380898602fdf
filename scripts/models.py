"""Writes resources/models. Run it on the oldest QGIS, so that every later one reads them."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from headless import ROOT, start_qgis
from qgis.core import (
    QgsProcessingModelAlgorithm,
    QgsProcessingModelChildAlgorithm,
    QgsProcessingModelChildParameterSource,
    QgsProcessingModelOutput,
    QgsProcessingModelParameter,
)
from qgis.PyQt.QtCore import QPointF


@dataclass(frozen=True)
class Step:
    """A tool. It `asks` the user for some parameters, and `keeps` outputs under new names.

    A value in `sets` names one of the model's inputs, or is a number, or (step, output).
    """

    tool: str
    asks: str = ""
    sets: dict[str, Any] = field(default_factory=dict)
    keeps: dict[str, str] = field(default_factory=dict)


_DATA = "INPUT FIELD INPUT_RASTER CELL_SIZE"
_RUNS = "REALIZATIONS SEED"
_FLOW = "SURFACE VX VY VELOCITY_UNIT SMB SMB_UNIT DHDT CELL_SIZE"
_TUCKED_AWAY = "INPUT_RASTER", "SMB_UNIT", "CELL_SIZE", "PRESET", "SEED"
_BEDS = {"OUTPUT": "Ensemble"}


def _statistics(of: str) -> Step:
    keeps = {"OUTPUT_MEAN": "Mean", "OUTPUT_STD": "Spread"}
    return Step("ensemblestatistics", "", {"ENSEMBLE": (of, "OUTPUT")}, keeps)


def _routing(of: str) -> Step:
    keeps = {"OUTPUT_MEAN": "Mean flow", "OUTPUT_CHANNEL": "Channel probability"}
    return Step("waterrouting", "SURFACE", {"ENSEMBLE": (of, "OUTPUT")}, keeps)


_FITTED = {"VARIOGRAM": ("variogram", "OUTPUT")}
_REGION = {"REGION": ("fastflowmask", "OUTPUT")}
MODELS: dict[str, tuple[Any, ...]] = {
    "Krige and simulate (MacKie 2023)": (
        "Fits a variogram, and makes from it both the kriged map and an ensemble with its "
        "uncertainty (MacKie et al. 2023). Use it for a first look at any measurements.",
        Step("variogram", _DATA, {}, {"OUTPUT_REPORT": "Variogram report"}),
        Step("kriging", f"{_DATA} MASK", _FITTED, {"OUTPUT": "Kriged"}),
        Step("sgs", f"{_DATA} MASK {_RUNS}", _FITTED, _BEDS),
        _statistics("sgs"),
    ),
    "Co-simulate and route water (MacKie 2021)": (
        "Puts the radar's roughness on a smooth bed model, and routes water under the ice of each "
        "realization (MacKie et al. 2021). Use it to see which channels are certain.",
        Step("cosimulation", f"{_DATA} SECONDARY MASK {_RUNS}", {"UPPER_BOUND": "SURFACE"}, _BEDS),
        _routing("cosimulation"),
    ),
    "Ice volume of a mountain glacier (Neven 2021)": (
        "Simulates the whole bed from the patterns of exposed terrain, and gives the volume with "
        "its uncertainty (Neven et al. 2021). Use it where a DEM shows terrain like the bed, with "
        "the glacier's outline as the polygons to stay inside.",
        Step(
            "directsampling",
            f"INPUT FIELD SURFACE MASK {_RUNS} CELL_SIZE INPUT_RASTER TRAINING_IMAGE",
            {"PYRAMID_LEVELS": 2},
            {**_BEDS, "OUTPUT_REPORT": "Simulation report"},
        ),
        Step(
            "icevolume",
            "SURFACE",
            {"ENSEMBLE": ("directsampling", "OUTPUT")},
            {"OUTPUT_MEAN": "Mean thickness", "OUTPUT_REPORT": "Volume report"},
        ),
    ),
    "Simulate from an image library (Yin 2022)": (
        "Fills the gaps between lines from the training images that suit each part, and routes "
        "water over the beds (Yin et al. 2022). Use it for a large area whose terrain changes.",
        Step(
            "nonstationarymps",
            f"{_DATA} TRAINING_IMAGES TILE_SIZE MASK {_RUNS}",
            {},
            {**_BEDS, "OUTPUT_REPORT": "Ranking report", "OUTPUT_IMAGE": "Images drawn"},
        ),
        _statistics("nonstationarymps"),
        _routing("nonstationarymps"),
    ),
    "Mass-conserving beds (Shao)": (
        "Finds the fast ice, runs the Markov chains there, and maps the residual that is left "
        "(Shao et al.). Use it for beds that an ice sheet model can start from.",
        Step("fastflowmask", "VX VY VELOCITY_UNIT GROUNDED CELL_SIZE", {}, {"OUTPUT": "Region"}),
        Step(
            "mcmcensemble",
            f"{_DATA} {_FLOW} PRESET {_RUNS}",
            _REGION,
            {**_BEDS, "OUTPUT_REPORT": "Chain report"},
        ),
        Step(
            "massresidual",
            _FLOW,
            {"BED": ("mcmcensemble", "OUTPUT"), **_REGION},
            {"OUTPUT": "Residual"},
        ),
        _statistics("mcmcensemble"),
    ),
}


def build(name: str, summary: str, *steps: Step) -> QgsProcessingModelAlgorithm:
    model = QgsProcessingModelAlgorithm(name, "Workflows", "workflows")
    asked = list(dict.fromkeys(word for step in steps for word in step.asks.split()))
    for rank, step in enumerate(steps):
        child = QgsProcessingModelChildAlgorithm(f"bedsim:{step.tool}")
        child.setChildId(step.tool)
        child.setDescription(child.algorithm().displayName())
        child.setPosition(QPointF(520, 70 + 160 * rank))
        for parameter in child.algorithm().parameterDefinitions():
            if not parameter.isDestination():  # The designer marks a step red if it leaves any out.
                default = QgsProcessingModelChildParameterSource.fromStaticValue(
                    parameter.defaultValue()
                )
                child.addParameterSources(parameter.name(), [default])
        for key in step.asks.split():
            if model.parameterDefinition(key) is None:
                definition = child.algorithm().parameterDefinition(key)
                tucked = len(asked) > 10 and key in _TUCKED_AWAY
                _add_input(model, definition, asked.index(key), tucked)
        for key, value in {**{key: key for key in step.asks.split()}, **step.sets}.items():
            child.addParameterSources(key, [_source(value)])
        child.setModelOutputs(_outputs(step, rank))
        model.addChildAlgorithm(child)
    inputs = {key: model.parameterDefinition(key) for key in asked}
    model.setHelpContent({"ALG_DESC": summary, **{key: p.help() for key, p in inputs.items()}})
    model.setParameterOrder(asked)
    model.updateDestinationParameters()
    return model


def _add_input(
    model: QgsProcessingModelAlgorithm, definition: Any, rank: int, advanced: bool
) -> None:
    copy = definition.clone()
    box = QgsProcessingModelParameter(definition.name())
    flag = copy.Flag.FlagAdvanced
    copy.setFlags(copy.flags() | flag if advanced else copy.flags() & ~flag)
    box.setPosition(QPointF(140, 50 + 60 * rank))
    model.addModelParameter(copy, box)


def _source(value: Any) -> Any:
    source = QgsProcessingModelChildParameterSource
    if isinstance(value, tuple):
        return source.fromChildOutput(*value)
    return (
        source.fromModelParameter(value)
        if isinstance(value, str)
        else source.fromStaticValue(value)
    )


def _outputs(step: Step, rank: int) -> dict[str, QgsProcessingModelOutput]:
    outputs = {}
    for place, (name, label) in enumerate(step.keeps.items()):
        outputs[label] = output = QgsProcessingModelOutput(label, label)
        output.setChildId(step.tool)
        output.setChildOutputName(name)
        output.setPosition(QPointF(860, 90 + 160 * rank + 50 * place))
    return outputs


if __name__ == "__main__":
    start_qgis()
    for title, parts in MODELS.items():
        path = (
            ROOT
            / "resources"
            / "models"
            / f"{title[title.index('(') + 1 : -1].replace(' ', '_')}.model3"
        )
        build(title, *parts).toFile(str(path))
