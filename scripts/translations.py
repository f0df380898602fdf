"""Writes or updates a language's catalogue, for Qt Linguist: translations.py LANGUAGE."""

from __future__ import annotations

import ast
import re
import sys
from collections.abc import Iterator
from html import escape
from itertools import count
from pathlib import Path

from headless import ROOT, start_qgis

# A label of one word, or two words in a row. Keys and code seldom look like either.
_PROSE = re.compile(
    r"^[A-Z][a-zé]+(-[A-Za-z]+)?( \(.*\)|…|\.|:? \{.*)?$|[A-Za-zσ'}][,.:]? [a-z]{2}"
)


def source_texts() -> list[str]:
    start_qgis()
    from bedsim.plugin.provider import TOOLS
    from bedsim.processing_algorithms.help import parameter_help, tool_help

    files = [path for name in ("plugin", "processing_algorithms", "core") for path in _code(name)]
    texts = [text for path in files for text in _texts(ast.parse(path.read_text("utf-8")))]
    texts = [*filter(_PROSE.search, texts), *parameter_help().values()]
    for tool in TOOLS:
        texts += [tool_help(tool.id_), tool.keywords]
        declared = tool().create()
        for parameter in declared.parameterDefinitions():
            texts.append(parameter.description())
            texts += parameter.options() if parameter.type() == "enum" else []
    return list(dict.fromkeys(texts))


def write_catalogue(path: Path, translations: dict[str, str]) -> None:
    messages = "".join(
        f"<message><source>{escape(text)}</source>"
        + ("<translation>" if text in translations else '<translation type="unfinished">')
        + f"{escape(translations.get(text, ''))}</translation></message>\n"
        for text in source_texts()
    )
    path.parent.mkdir(exist_ok=True)
    path.write_text(
        f'<?xml version="1.0" encoding="utf-8"?>\n<TS version="2.1" language="{path.stem}">\n'
        f"<context><name>BedSim</name>\n{messages}</context>\n</TS>\n",
        encoding="utf-8",
    )


def _code(folder: str) -> list[Path]:
    """Figures are drawn in the worker, which knows no language."""
    return sorted(path for path in (ROOT / folder).rglob("*.py") if "figures" not in path.parts)


def _texts(node: ast.AST) -> Iterator[str]:
    """Every text but the docstrings, with numbered gaps for the fields of f-strings."""
    if isinstance(node, ast.JoinedStr):
        gaps = count()
        yield "".join(
            str(part.value) if isinstance(part, ast.Constant) else f"{{{next(gaps)}}}"
            for part in node.values
        )
    elif isinstance(node, ast.Constant) and isinstance(node.value, str):
        yield node.value
    elif not (isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)):
        for child in ast.iter_child_nodes(node):
            yield from _texts(child)


def main(language: str) -> None:
    start_qgis()
    from bedsim.processing_algorithms.translation import CATALOGUES, read_catalogue

    path = CATALOGUES / f"{language}.ts"
    write_catalogue(path, read_catalogue(path) if path.exists() else {})
    print(path)


if __name__ == "__main__":
    main(sys.argv[1])
