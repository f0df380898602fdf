"""The help texts and icons under `resources/`."""

from __future__ import annotations

from functools import cache
from pathlib import Path

from qgis.PyQt.QtGui import QIcon

from .settings import own_folder

RESOURCES = Path(__file__).parents[1] / "resources"


def icon(name: str = "bedsim") -> QIcon:
    return QIcon(str(RESOURCES / "icons" / f"{name}.svg"))


def tool_help(tool_id: str) -> str:
    # On one line, since QGIS makes a paragraph of each.
    return " ".join((RESOURCES / "help" / f"{tool_id}.html").read_text("utf-8").split())


def parameter_help() -> dict[str, str]:
    """By `NAME`, or by `tool.NAME` where one tool differs."""
    return named_paragraphs("parameters.txt")


@cache
def named_paragraphs(file: str) -> dict[str, str]:
    """Those of a help file, each of which starts with its name and a colon."""
    paragraphs = (RESOURCES / "help" / file).read_text("utf-8").strip().split("\n\n")
    entries = (paragraph.split(":", 1) for paragraph in paragraphs)
    return {name: " ".join(text.split()) for name, text in entries}


def manual_folder() -> Path:
    return Path(own_folder("manual"))


def manual_url(page: str, anchor: str = "") -> str:
    """The page as the desktop has written it for a browser, or else its Markdown."""
    written = manual_folder() / f"{page}.html"
    if written.exists():
        return written.as_uri() + (f"#{anchor}" if anchor else "")
    return (RESOURCES.parent / ("" if page == "README" else "docs") / f"{page}.md").as_uri()
