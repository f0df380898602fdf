"""Lets a module list its imports once, for type checkers and editors, and make them only on use."""

from __future__ import annotations

import ast
from importlib import import_module
from importlib.util import resolve_name
from pathlib import Path
from typing import Any


class Imports:
    """Those of a file's `if TYPE_CHECKING:` block."""

    def __init__(self, file: str, package: str) -> None:
        (block,) = (s for s in ast.parse(Path(file).read_bytes()).body if isinstance(s, ast.If))
        self._homes = {
            alias.name: resolve_name("." * line.level + (line.module or ""), package)
            for line in block.body
            if isinstance(line, ast.ImportFrom)
            for alias in line.names
        }

    def names(self) -> list[str]:
        return sorted(self._homes)

    def home(self, name: str) -> str:
        if name not in self._homes:
            raise AttributeError(f"The module has no attribute {name!r}")
        return self._homes[name]

    def load(self, name: str) -> Any:
        return getattr(import_module(self.home(name)), name)
