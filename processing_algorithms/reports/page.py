"""The one design of all reports: a single file that needs no network. All text is escaped."""

from __future__ import annotations

import base64
import math
from collections.abc import Callable, Iterable, Sequence
from html import escape
from typing import TYPE_CHECKING

from qgis.core import Qgis

from ... import __version__
from ...core.common.wording import with_singulars
from ..help import RESOURCES
from ..layers.files import replacing
from ..run import Run
from ..translation import tr
from .methods import methods_paragraph

if TYPE_CHECKING:
    from typing_extensions import Concatenate, ParamSpec  # Python 3.9 has neither.

    Parts = ParamSpec("Parts")


def write_report(
    run: Run,
    describe: Callable[Concatenate[Report, Parts], None],
    *args: Parts.args,
    **options: Parts.kwargs,
) -> None:
    """If `OUTPUT_REPORT` is wanted, have `describe` fill a report, as the last stage of a run."""
    run.stage(100)
    path = run.output_file("OUTPUT_REPORT")
    if path:
        report = Report(run, path)
        describe(report, *args, **options)
        report.save()


class Report:
    """Collects parts, and on saving adds the run's settings and log."""

    def __init__(self, run: Run, path: str) -> None:
        self.run = run
        self.path = path
        self._parts: list[str] = []
        self._methods: list[str] = []

    def heading(self, text: str) -> None:
        self._parts.append(f"<h2>{escape(tr(text))}</h2>")

    def text(self, text: str, alert: bool = False) -> None:
        self._parts.append(f'<p class="{"alert" if alert else "plain"}">{_worded(text)}</p>')

    def answer(self, text: str) -> None:
        """It opens the report, whatever has been added so far."""
        self._parts.insert(0, f'<p class="answer">{_worded(text)}</p>')

    def method(self, sentence: str) -> None:
        """For the closing paragraph: what this run did, beyond what its tool always does."""
        self._methods.append(sentence)

    def figure(self, png: bytes, caption: str) -> None:
        source = "data:image/png;base64," + base64.b64encode(png).decode()
        self._parts.append(
            f'<figure><img src="{source}" alt="{escape(tr(caption))}">'
            f"<figcaption>{escape(tr(caption))}</figcaption></figure>"
        )

    def table(self, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        lines = [_row("th", header), *(_row("td", row) for row in rows)]
        self._parts.append(f"<table>{''.join(lines)}</table>")

    def save(self) -> None:
        """Add the warnings, the methods, the settings and the log, and write the HTML file."""
        # After the first paragraph, which gives the answer.
        self._parts[1:1] = (f'<p class="alert">{escape(t)}</p>' for t in self.run.feedback.warnings)
        self.heading("Methods")
        self.text(methods_paragraph(self.run, self._methods))
        self._parts.append(f"<details><summary>{escape(tr('Settings and log'))}</summary>")
        self.table(("Setting", "Value"), self._settings())
        self.table(("Log",), ([line] for line in self.run.feedback.lines))
        self._parts.append("</details>")
        title = escape(self.run.title)
        style = (RESOURCES / "report.css").read_text("utf-8")
        body = "\n".join(self._parts)
        with replacing(self.path) as unfinished:
            unfinished.write_text(
                f'<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
                f"<title>{title}</title><style>{style}</style></head>"
                f"<body><h1>{title}</h1>\n{body}\n"
                f"<footer>BedSim {__version__}, QGIS {Qgis.QGIS_VERSION}</footer></body></html>\n",
                encoding="utf-8",
            )
        self.run.results["OUTPUT_REPORT"] = self.path

    def _settings(self) -> Iterable[tuple[str, object]]:
        """Each input's label and value, as a reader would recognise it."""
        for definition in self.run.tool.parameterDefinitions():
            name = definition.name()
            value = self.run.parameters[name] if self.run.given(name) else definition.defaultValue()
            if name == "SEED":
                value = self.run.seed
            if definition.isDestination() or value is None:
                continue
            if name in self.run.inputs.shown:
                value = self.run.inputs.shown[name]
            elif definition.type() == "number":
                value = f"{self.run.seed if name == 'SEED' else self.run.number(name):.12g}"
            elif definition.type() == "enum":
                value = definition.options()[self.run.choice(name)]
            elif not isinstance(value, (str, int, float)):
                value = definition.valueAsPythonString(value, self.run.context)
            yield definition.description(), value


def _worded(text: str) -> str:
    return escape(with_singulars(tr(text)))


def _row(tag: str, cells: Sequence[object]) -> str:
    return "<tr>" + "".join(f"<{tag}>{escape(_text(cell))}</{tag}>" for cell in cells) + "</tr>"


def _text(cell: object) -> str:
    if isinstance(cell, bool):
        return "yes" if cell else "no"
    if isinstance(cell, float):
        if math.isnan(cell):
            return "–"
        return f"{cell:,.0f}" if 1e4 <= abs(cell) < 1e9 else f"{cell:.4g}"
    return "" if cell is None else tr(str(cell))
