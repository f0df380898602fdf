"""Saves the subareas of a ranked library."""

from __future__ import annotations

import json

import numpy as np

from ..layers.polygons import polygonize
from ..layers.vector_output import write_features
from ..parameters import declare
from ..parameters.area import Area
from ..parameters.library import RankedLibrary
from ..run import Run
from ..tool import Tool


def add_subareas(tool: Tool, name: str) -> None:
    tool.add(declare.sink(name, "Subareas", declare.POLYGONS, optional=name != "OUTPUT"))


def save_subareas(run: Run, name: str, area: Area, ranked: RankedLibrary) -> None:
    """Write each subarea as a polygon, with its images' probabilities."""
    names = list(ranked.images)
    ranking = ranked.ranking
    rows = []
    for number, shape in polygonize(ranking.subareas.labels, area.grid).items():
        shape.convertToMultiType()
        row = ranking.probabilities[number]
        order = np.argsort(-row, kind="stable")
        every = json.dumps({names[k]: round(float(row[k]), 6) for k in order})
        rows.append(
            (
                shape,
                [number + 1, int(ranking.points[number]), names[order[0]], float(row.max()), every],
            )
        )
    columns = {
        "subarea": int,
        "points": int,
        "image": str,
        "probability": float,
        "probabilities": str,
    }
    write_features(run, name, "MultiPolygon", area.crs, columns, rows)
