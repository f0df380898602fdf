"""Turns the manual's Markdown into pages that a browser can show without a network."""

from __future__ import annotations

import re
from pathlib import Path

from qgis.PyQt.QtGui import QTextDocument

from ..processing_algorithms.help import RESOURCES, manual_folder

_ROOT = RESOURCES.parent


def write_manual() -> Path:
    """Write the pages that are missing or out of date, and return the first."""
    folder = manual_folder()
    folder.mkdir(parents=True, exist_ok=True)
    for source in [_ROOT / "README.md", _ROOT / "CHANGELOG.md", *(_ROOT / "docs").glob("*.md")]:
        page = folder / f"{source.stem}.html"
        stamp = f"<!-- {source} {source.stat().st_mtime} -->"
        if not (page.exists() and page.read_text("utf-8").endswith(stamp)):
            page.write_text(_html(source) + stamp, encoding="utf-8")
    return folder / "README.html"


def _html(source: Path) -> str:
    """A page of the manual as HTML, whose links and pictures point to local files."""
    document = QTextDocument()
    document.setMarkdown(source.read_text("utf-8"))
    body = document.toHtml().partition("<body")[2].partition(">")[2].rpartition("</body>")[0]
    # Qt spells out every style, and knows code by its font alone.
    body = re.sub(r'<span style="[^"]*font-family[^"]*">(.*?)</span>', r"<code>\1</code>", body)
    body = re.sub(r' style="(?![^"]*font-(weight:[67]00|style:italic))[^"]*"| border="1"', "", body)
    body = re.sub(r'href="(?:docs/|\.\./)?([\w-]+)\.md', r'href="\1.html', body)
    # Pictures and scripts stay where they are.
    body = re.sub(
        r'(src|href)="([^":]+\.(?:png|py))"',
        lambda m: f'{m[1]}="{(source.parent / m[2]).as_uri()}"',
        body,
    )
    body = re.sub(r"<(h\d)[^>]*>(.*?)</\1>", _heading, body)
    style = (RESOURCES / "report.css").read_text("utf-8") + "pre, td p, li p { margin: 0; }"
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8"><title>BedSim</title>'
        f'<style>{style}</style></head><body><a href="README.html">BedSim</a>{body}</body></html>'
    )


def _heading(match: re.Match[str]) -> str:
    """A tool's heading is anchored by its id, and any other as Markdown's links expect."""
    text = re.sub("<.*?>", "", match[2])
    anchor = re.sub(r"[^\w -]", "", text.rpartition("bedsim:")[2].lower()).replace(" ", "-")
    return f'<{match[1]} id="{anchor}">{text}</{match[1]}>'
