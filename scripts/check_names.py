"""Fails where a tool reads a parameter that nothing declares, or reads it as the wrong kind."""

from __future__ import annotations

import ast
import re
import sys
from collections.abc import Iterator
from pathlib import Path

from headless import ROOT

# For each reader, the declarations that it suits. An empty tuple suits all.
_READERS = {
    **{kind: (kind,) for kind in ("integer", "switch", "choice")},
    **dict.fromkeys(("number", "length"), ("number",)),
    **dict.fromkeys(("text", "numbers"), ("text", "field")),
    **dict.fromkeys(
        ("open_raster", "read_raster", "required", "required_raster", "companion"), ("raster",)
    ),
    **dict.fromkeys(("read_polygons", "read_shapes", "near_features"), ("features",)),
    **dict.fromkeys(
        ("save_raster", "save_bands", "window_writer", "band_writer"),
        ("raster_output", "extra_raster"),
    ),
    **dict.fromkeys(("given", "has", "files", "output_file", "output_layer"), ()),
    "file": ("folder", "variogram_file"),
    "open_rasters": ("rasters",),
    "write_features": ("sink",),
}
_NAME = re.compile("[A-Z][A-Z0-9_]+")


def faults(folder: Path) -> list[str]:
    """Names that are put together at run time are not seen."""
    calls = [(path, *call) for path in folder.rglob("*.py") for call in _calls(path)]
    declared: dict[str, set[str]] = {}
    for _, _, function, name in calls:
        if function.startswith("declare."):
            declared.setdefault(name, set()).add(function.partition(".")[2])
        elif function.startswith(("QgsProcessingParameter", "add_")) or ".add_" in function:
            declared.setdefault(name, set()).add("any")
    messages = []
    for path, line, function, name in calls:
        suited = _READERS.get(function.rpartition(".")[2])
        kinds = declared.get(name, set())
        if suited is None or function.startswith("declare."):
            continue
        if not kinds or (suited and not kinds & {"any", *suited}):
            known = f"as {' or '.join(sorted(kinds))}" if kinds else "nowhere"
            messages.append(f"{path}:{line}: {function} reads {name}, which is declared {known}")
    return messages


def _calls(path: Path) -> Iterator[tuple[int, str, str]]:
    """The line, function and first name in capitals of each call, and of each default."""
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.FunctionDef):
            function = node.name * node.name.startswith("add_")
            arguments = node.args.defaults
        elif isinstance(node, ast.Call):
            function = ast.unparse(node.func)
            arguments = node.args
            function = ast.unparse(arguments[0]) if function.endswith(".optional") else function
        else:
            continue
        texts = [argument.value for argument in arguments[:2] if isinstance(argument, ast.Constant)]
        for name in [text for text in texts if isinstance(text, str) and _NAME.fullmatch(text)][:1]:
            yield node.lineno, function, name


if __name__ == "__main__":
    sys.exit("\n".join(faults(ROOT / "processing_algorithms")) or None)
