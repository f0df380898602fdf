"""A paragraph of methods for a paper, true to one run."""

from __future__ import annotations

import re
from collections.abc import Sequence

from qgis.core import Qgis

from ... import __version__
from ..help import named_paragraphs
from ..layers.rasters import Raster
from ..run import Run

# Lines of the log that state a choice which a reader needs, to do the same again.
_CHOICES = re.compile(
    r"Grid: |The ensemble has |Trend: |(Fitted|Given) variogram|Correlation: |MM[12] with|"
    r"The residual's (variogram|standard deviation grows)|Running |"
    r"Withheld radar calls|Blocks have|Sea level is"
)


def methods_paragraph(run: Run, sentences: Sequence[str]) -> str:
    """The tool's method, its own `sentences`, its choices, the software, and the works cited."""
    choices = dict.fromkeys(line for line in run.feedback.lines if _CHOICES.match(line))
    parts = [named_paragraphs("methods.txt")[run.tool.name()], *sentences]
    parts += [re.sub(r", top left at [^,]*,[^,]*,", "", line) for line in choices]
    if run.seed is not None:
        count = (
            f"{run.integer('REALIZATIONS'):,} realizations and " if run.has("REALIZATIONS") else ""
        )
        parts.append(f"The run had {count}the seed {run.seed}.")
    elif run.given("ENSEMBLE"):
        tags = (
            Raster.open(given).dataset.GetMetadata()
            if (given := run.inputs.raster("ENSEMBLE"))
            else {}
        )
        if "BEDSIM_SEED" in tags:
            parts.append(f"The ensemble was made with the seed {tags['BEDSIM_SEED']}.")
    version = Qgis.QGIS_VERSION.partition("-")[0]
    parts.append(
        f"The software was BedSim {__version__} (bedsim:{run.tool.name()}) in QGIS {version}."
    )
    text = " ".join(parts)
    bare = re.sub(r"'s |\s*[()]\s*", " ", text).replace("  ", " ")
    cited = [full for short, full in named_paragraphs("references.txt").items() if short in bare]
    return f"{text} References: {' '.join(cited)}" if cited else text
