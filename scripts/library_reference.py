"""Writes docs/reference.md from the signatures and docstrings of the library."""

from __future__ import annotations

import ast
import inspect
import re
import textwrap
from typing import Any

from headless import ROOT, load_package

PAGE = ROOT / "docs" / "reference.md"


def reference() -> str:
    load_package()
    from bedsim import core

    parts = [
        "# Library reference",
        "`make docs` writes this page from the docstrings. [Python library](library.md) sorts the "
        "names by subject.",
    ]
    for name in sorted(vars(core)["__all__"], key=str.lower):
        thing = getattr(core, name)
        parts += [f"## {name}", f"```python\n{_declaration(thing)}\n```", *_prose(thing)]
    return "\n\n".join(parts) + "\n"


def _declaration(thing: Any) -> str:
    """From the source, in which defaults have their names."""
    node: Any = ast.parse(inspect.getsource(thing)).body[0]
    if isinstance(node, ast.FunctionDef):
        return _signature(node)
    lines = []
    for member in node.body:
        if isinstance(member, ast.AnnAssign):
            lines.append(re.sub(r"field\(default=(.*), metadata=\w+\)", r"\1", ast.unparse(member)))
        elif isinstance(member, ast.FunctionDef) and not member.name.startswith("_"):
            is_property = any(
                "property" in ast.unparse(decorator) for decorator in member.decorator_list
            )
            lines.append(
                f"{member.name}: {ast.unparse(member.returns or ast.Constant(None))}"
                if is_property
                else _signature(member)
            )
    return "\n".join([f"class {node.name}:", textwrap.indent("\n".join(lines or ["..."]), "    ")])


def _signature(node: ast.FunctionDef) -> str:
    result = ast.unparse(node.returns or ast.Constant(None))
    text = f"def {node.name}({ast.unparse(node.args)}) -> {result}"
    # Lines break between arguments only.
    kept = re.sub(r"(?<!,) ", "\0", text)
    return textwrap.fill(kept, 96, subsequent_indent="        ").replace("\0", " ")


def _prose(thing: Any) -> list[str]:
    parts = []
    for paragraph in (inspect.getdoc(thing) or "").split("\n\n"):
        if paragraph.startswith(">>> "):
            parts.append(f"```python\n{paragraph}\n```")
        elif "\n-----" in paragraph:
            entries = paragraph.split("\n", 2)[2]
            parts.append(re.sub(r"(?m)^(\S.*?) : ", r"- `\1`: ", entries))
        else:
            parts.append(paragraph)
    return parts


if __name__ == "__main__":
    PAGE.write_text(reference(), encoding="utf-8")
