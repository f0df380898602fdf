"""Writes docs/tools.md from the tools themselves."""

from __future__ import annotations

import re
import textwrap
from typing import Any

from headless import ROOT, start_qgis

PAGE = ROOT / "docs" / "tools.md"
_HEADER = "| name | label | default | meaning |\n|---|---|---|---|"
# A parameter that this many tools have in the same form is described once, at the end.
_SHARED_FROM = 3


def reference() -> str:
    start_qgis()
    from bedsim.plugin.provider import TOOLS

    tools = [tool().create() for tool in TOOLS]
    rows = {tool: {p.name(): _row(p) for p in tool.parameterDefinitions()} for tool in tools}
    every_row = [row for of_tool in rows.values() for row in of_tool.values()]
    shared = {row: None for row in every_row if every_row.count(row) >= _SHARED_FROM}
    parts = ["# Tools", "`make docs` writes this page from the tools' own help."]
    for tool, of_tool in rows.items():
        if f"## {tool.group()}" not in parts:
            parts.append(f"## {tool.group()}")
        parts += [f"### {tool.displayName()}: `{'bedsim:' + tool.name()}`", *_prose(tool)]
        common = [f"`{name}`" for name, row in of_tool.items() if row in shared]
        if common:
            parts.append(textwrap.fill(f"[Shared](#shared-parameters): {', '.join(common)}.", 100))
        if len(common) < len(of_tool):
            parts.append(
                "\n".join([_HEADER, *(row for row in of_tool.values() if row not in shared)])
            )
        further = [f"`{o.name()}`" for o in tool.outputDefinitions() if o.name() not in of_tool]
        if further:
            parts.append(textwrap.fill(f"Further outputs: {', '.join(further)}.", 100))
    return "\n\n".join([*parts, "## Shared parameters", "\n".join([_HEADER, *shared])]) + "\n"


def _prose(tool: Any) -> list[str]:
    text = re.sub("</?i>", "*", re.sub("</?b>", "**", tool.shortHelpString()))
    return [textwrap.fill(paragraph, 100) for paragraph in re.findall("<p>(.*?)</p>", text)]


def _row(parameter: Any) -> str:
    meaning = parameter.help()
    default = parameter.defaultValue()
    if parameter.type() == "enum":
        meaning += (
            " " + ", ".join(f"{k} {name}" for k, name in enumerate(parameter.options())) + "."
        )
    shown = default if isinstance(default, (int, float, str)) else ""
    return f"| `{parameter.name()}` | {parameter.description()} | {shown} | {meaning} |"


if __name__ == "__main__":
    PAGE.write_text(reference(), encoding="utf-8")
