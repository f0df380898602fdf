"""Puts finished texts into the user's language, by `resources/i18n/<language>.ts`.

The core builds its messages without Qt, with their numbers and names filled in. So a catalogue's
entry may have gaps, `{0}` and so on, and is matched against the whole text.
"""

from __future__ import annotations

import re
from functools import cache
from pathlib import Path

from qgis.core import QgsApplication
from qgis.PyQt.QtXml import QDomDocument

CATALOGUES = Path(__file__).parents[1] / "resources" / "i18n"
_GAP = re.compile(r"\{(\d+)\}")


def tr(text: str) -> str:
    """The text in the user's language, or unchanged. A message may match a template with gaps."""
    whole, with_gaps = catalogue()
    if text in whole:
        return whole[text]
    for pattern, translation in with_gaps:
        match = pattern.fullmatch(text)
        if match:
            return _filled(translation, dict(enumerate(match.groups())))
    return text


@cache
def catalogue() -> tuple[dict[str, str], list[tuple[re.Pattern[str], str]]]:
    """The entries without gaps and those with, for the language that QGIS started in."""
    language = QgsApplication.locale()
    paths = (CATALOGUES / f"{name}.ts" for name in (language, language[:2]))
    entries = next((read_catalogue(path) for path in paths if path.is_file()), {})
    longest_first = sorted(filter(_GAP.search, entries), key=len, reverse=True)
    return entries, [(_pattern(source), entries[source]) for source in longest_first]


def read_catalogue(path: Path) -> dict[str, str]:
    """The translated entries of a Qt Linguist file."""
    document = QDomDocument()
    document.setContent(path.read_bytes())
    messages = document.elementsByTagName("message")
    pairs = (
        [messages.at(k).firstChildElement(tag).text() for tag in ("source", "translation")]
        for k in range(messages.count())
    )
    return {source: translation for source, translation in pairs if translation}


def _pattern(source: str) -> re.Pattern[str]:
    return re.compile("(.*?)".join(map(re.escape, _GAP.split(source)[::2])), re.DOTALL)


def _filled(translation: str, parts: dict[int, str]) -> str:
    return _GAP.sub(lambda gap: tr(parts.get(int(gap[1]), "")), translation)
