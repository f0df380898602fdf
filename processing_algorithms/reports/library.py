"""The report on a ranked library of training images."""

from __future__ import annotations

import numpy as np

from ..parameters.library import RankedLibrary
from ..worker import remote
from .page import Report

_THUMBNAILS = 4
_MAX_SUBAREAS = 16


def describe_ranking(report: Report, ranked: RankedLibrary) -> None:
    """Report the most probable images, over the whole area and in the first subareas."""
    names = list(ranked.images)
    ranking = ranked.ranking
    first = names[int(ranking.probabilities.mean(axis=0).argmax())]
    report.answer(f"Over all subareas, the measurements are most like the image {first}.")
    report.text(
        f"Each of the {len(names)} images is a dot, and images with similar patterns lie close "
        "together. The circled images best match the increments of a subarea's measurements. "
        "Subareas are numbered from the top left."
    )
    for number, row in enumerate(ranking.probabilities[:_MAX_SUBAREAS]):
        best = np.argsort(-row, kind="stable")[:_THUMBNAILS]
        thumbnails = {f"{names[k][-24:]}\n{row[k]:.1%}": ranked.images[names[k]] for k in best}
        arguments = ranked.library.layout, row, ranking.most_probable[number], thumbnails
        report.heading(f"Subarea {number + 1}")
        report.figure(
            report.run.call(remote.ranking_figure, *arguments),
            f"From {ranking.points[number]:,} measurements, with the most probable images.",
        )
    if len(ranking.points) > _MAX_SUBAREAS:
        report.text(f"The layer of subareas has all {len(ranking.points)}.")
