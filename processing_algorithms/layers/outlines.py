"""Glacier outlines as inventories give them: which polygons are ice, their cells, their names."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from qgis.core import QgsFeature, QgsField, QgsGeometry, QgsPointXY, QgsSpatialIndex

from ...core.common.feedback import require
from ...core.files.tables.names import plain
from ...core.records.grid import Grid, Window, widened, within
from ..run import Run
from .crs import Crs
from .polygons import rasterize, read_polygons

# Words in an attribute that mark rock. The first is GLIMS's.
_ROCK = {"intrnlrock", "internalrock", "rock", "nunatak", "outcrop", "rockoutcrop"}
# Values of GLIMS's `line_type` that neither add ice nor take any away.
_NO_OUTLINE = {"debriscov", "prolake", "supralake", "basinbound", "snowline", "centerline"}
_NAME_FIELDS = ("name", "glacname", "glaciername", "glacier")
_ID_FIELDS = ("rgiid", "glimsid", "glacid", "sgiid", "wgiid", "wgmsid")
_MARINE = {"1", "marine", "marine-terminating", "tidewater"}
_NO_NAME = {"", "none", "null", "na", "nan", "unnamed", "unknown", "noname"}
# In cells. The gaps of outlines that were traced from a raster are one cell wide, and are rock.
_WIDEST_SLIVER = 0.99


def read_outlines(run: Run, name: str, crs: Crs) -> list[QgsFeature]:
    """The polygons of ice, with those of rock cut out of them."""
    features = _latest(run, read_polygons(run, name, crs))
    for feature in features:
        if not feature.geometry().isGeosValid():
            feature.setGeometry(_polygons_of(feature.geometry().makeValid()))
    ice = []
    rock = []
    for feature in features:
        words = {plain(value) for value in feature.attributes() if isinstance(value, str)}
        if words & _ROCK:
            rock.append(feature)
        elif not words & _NO_OUTLINE:
            ice.append(feature)
    require(ice, "All the polygons are marked as rock, debris or lakes. Give outlines of ice.")
    if rock:
        run.info(f"{len(rock):,} polygons are marked as rock, and are cut out of the ice.")
        _cut_out(rock, ice)
    if len(ice) + len(rock) < len(features):
        others = len(features) - len(ice) - len(rock)
        run.info(f"{others:,} polygons are debris, lakes or basins, and are not used.")
    return ice


def label_cells(
    outlines: Sequence[QgsFeature], grid: Grid, window: Window | None = None
) -> np.ndarray:
    """Each cell's outline, or -1. A gap between ice that is narrower than a cell is ice too."""
    window = window or (slice(0, grid.rows), slice(0, grid.columns))
    wider = widened(window, 1, grid.shape)
    part = grid.part(*wider)
    labels = rasterize(outlines, part)
    around = np.pad(labels, 1, constant_values=-1)
    for before, after, step in (
        (around[1:-1, :-2], around[1:-1, 2:], (part.cell_width, 0.0)),
        (around[:-2, 1:-1], around[2:, 1:-1], (0.0, part.cell_height)),
    ):
        for cell in np.flatnonzero((labels < 0) & (before >= 0) & (after >= 0)):
            sides = [outlines[k].geometry() for k in {before.flat[cell], after.flat[cell]}]
            if _gap_width(sides, part.centres(cell), step) < _WIDEST_SLIVER:
                labels.flat[cell] = before.flat[cell]
    return labels[within(window, wider)]


def outline_names(outlines: Sequence[QgsFeature]) -> list[str | None]:
    """Each one's name, or its id in an inventory, or else any text that only it has."""
    rows = [_texts(outline) for outline in outlines]
    uses = Counter(text for row in rows for text in set(row.values()))
    names: list[str | None] = []
    for row in rows:
        name = next((row[field] for field in _NAME_FIELDS if field in row), None)
        code = next((row[field] for field in _ID_FIELDS if field in row), None)
        unique = next((t for f, t in row.items() if uses[t] == 1 and "date" not in f), None)
        shared = name and code and uses[name] > 1
        names.append(f"{name} ({code})" if shared else name or code or unique)
    return names


def ends_in_the_sea(outline: QgsFeature) -> bool:
    """By the terminus type of the Randolph Glacier Inventory.

    1 is marine. A shelf is 5 in the `TermType` of version 6, and 3 in the `term_type` of version 7.
    """
    for name in outline.fields().names():
        kind = str(outline[name]).strip().lower().removesuffix(".0")
        is_shelf = kind in ("5", "shelf") or (kind == "3" and name.lower() == "term_type")
        if plain(name) in ("termtype", "terminustype") and (is_shelf or kind in _MARINE):
            return True
    return False


def report_names(outlines: Sequence[QgsFeature]) -> list[str]:
    """With the feature's id where it has no name."""
    return [name or str(o.id()) for name, o in zip(outline_names(outlines), outlines)]


def input_columns(outlines: Sequence[QgsFeature], taken: Sequence[str]) -> dict[str, QgsField]:
    """The outlines' fields for a table. One whose name is `taken` there gets `input_` before it."""
    used = {name.lower() for name in (*taken, "fid")}
    columns = {}
    for field in outlines[0].fields() if outlines else ():
        name = field.name()
        while name.lower() in used:
            name = f"input_{name}"
        used.add(name.lower())
        columns[name] = field
    return columns


def overlapped_by(outlines: Sequence[QgsFeature]) -> dict[int, int]:
    """For each outline that lies almost wholly within another, that one's place in the list."""
    index = _index_of(outlines)
    overlaps = {}
    for number, outline in enumerate(outlines):
        shape = outline.geometry()
        for other in set(index.intersects(shape.boundingBox())) - {number}:
            around = outlines[other].geometry()
            shared = around.boundingBox().intersect(shape.boundingBox()).area()
            if (
                shared > 0.9 * shape.area()
                and shape.intersection(around).area() > 0.9 * shape.area()
            ):
                overlaps[number] = other
    return overlaps


def _latest(run: Run, features: list[QgsFeature]) -> list[QgsFeature]:
    """GLIMS holds every mapping of a glacier. Only the last of its outline counts."""
    if not {"glac_id", "src_date", "line_type"} <= set(features[0].fields().names()):
        return features
    mappings = [_mapping(feature) for feature in features]
    last = {}
    for feature, mapping in sorted(zip(features, mappings), key=lambda pair: pair[1]):
        if feature["line_type"] == "glac_bound":
            last[str(feature["glac_id"])] = mapping
    kept = [
        f
        for f, of_feature in zip(features, mappings)
        if last.get(str(f["glac_id"]), of_feature) == of_feature
    ]
    if len(kept) < len(features):
        run.warn(
            f"{len(features) - len(kept):,} polygons are other mappings of the same glaciers, and "
            "only the latest is used. Filter the layer if another date suits the DEM better."
        )
    return kept


def _mapping(feature: QgsFeature) -> tuple[str, str]:
    """The date, and the analysis, as text that sorts by time."""
    date: Any = feature["src_date"]
    text = (
        date.toString("yyyy-MM-dd")
        if hasattr(date, "toJulianDay") or hasattr(date, "toUTC")
        else date
    )
    analysis = feature["anlys_id"] if "anlys_id" in feature.fields().names() else ""
    return text if isinstance(text, str) else "", str(analysis).zfill(20)


def _cut_out(rock: Sequence[QgsFeature], ice: Sequence[QgsFeature]) -> None:
    index = _index_of(rock)
    for outline in ice:
        near = [rock[k].geometry() for k in index.intersects(outline.geometry().boundingBox())]
        if near:
            remainder = outline.geometry().difference(QgsGeometry.unaryUnion(near))
            outline.setGeometry(_polygons_of(remainder))


def _index_of(features: Sequence[QgsFeature]) -> QgsSpatialIndex:
    index = QgsSpatialIndex()
    for number, feature in enumerate(features):
        index.addFeature(number, feature.geometry().boundingBox())
    return index


def _polygons_of(shape: QgsGeometry) -> QgsGeometry:
    """Without the lines and points that repairing or cutting may leave."""
    parts = [part for part in shape.asGeometryCollection() if part.area() > 0]
    return (
        QgsGeometry.collectGeometry(parts) if parts else QgsGeometry.fromWkt("MultiPolygon EMPTY")
    )


def _gap_width(
    sides: Sequence[QgsGeometry], centre: tuple[Any, Any], step: tuple[float, float]
) -> float:
    """In cells: what the polygons leave free of the line between a cell's two neighbours."""
    ends = [QgsPointXY(centre[0] + k * step[0], centre[1] + k * step[1]) for k in (-1, 1)]
    line = QgsGeometry.fromPolylineXY(ends)
    covered = sum(max(line.intersection(shape).length(), 0) for shape in sides)
    return float(2 - covered / max(step))


def _texts(outline: QgsFeature) -> dict[str, str]:
    """The attributes that are words, by field. RGI 5 pads names, and ends them in junk."""
    texts = {}
    for field, value in zip(outline.fields().names(), outline.attributes()):
        text = re.split(r"\s{3,}", value.strip())[0] if isinstance(value, str) else ""
        is_junk = (len(text) == 1 and not text.isascii()) or plain(text) in _NO_NAME
        if not is_junk and (re.search(r"[^\W\d]", text) or plain(field) in _ID_FIELDS):
            texts[plain(field)] = text
    return texts
