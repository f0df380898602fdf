"""A cross-section through an ensemble."""

from __future__ import annotations

import numpy as np
from qgis.core import QgsGeometry, QgsProcessingParameterFileDestination

from ....core.common.feedback import require
from ....core.common.statistics import quantiles, standard_deviation
from ...layers.files import replacing
from ...layers.polygons import read_shapes
from ...layers.rasters import Raster
from ...layers.vector_output import point_rows, write_features
from ...parameters import declare
from ...parameters.area import Area, open_raster
from ...parameters.ensemble import add_ensemble, read_ensemble
from ...parameters.sea import add_sea
from ...parameters.survey import read_point_samples
from ...run import Run
from ...tool import Tool
from ...translation import tr
from ...worker import remote

_MAX_POINTS = 5000


class Profile(Tool):
    id_ = "profile"
    title = "Profile"
    group_title = "Analyse"
    keywords = "cross-section,transect,envelope,figure"
    cell_bytes = 0

    def declare(self) -> None:
        add_ensemble(self)
        self.add(
            declare.features("LINE", "Line", declare.LINES, optional=False),
            declare.raster("SURFACE", "Ice surface"),
            declare.raster("REFERENCE", "Reference"),
            declare.point_source(),
            declare.field("FIELD", "Field with the values"),
            declare.number("MAX_DISTANCE", "Show measurements within", low=0),
            declare.integer("SHOWN", "Realizations to show", 5, 0, 200),
            declare.sink("OUTPUT", "Profile", declare.POINTS),
            QgsProcessingParameterFileDestination(
                "OUTPUT_FIGURE", tr("Figure"), tr("PNG files (*.png)"), optional=True
            ),
        )
        add_sea(self)

    def execute(self, run: Run) -> None:
        ensemble = read_ensemble(run)
        area = ensemble.area
        distance, x, y = _along(run, area)
        run.stage(80)
        beds = _sampled(run, ensemble.raster, area, x, y, len(ensemble))
        low, high = quantiles(np.sort(beds, axis=0), [0.05, 0.95])
        lines = {"mean": beds.mean(axis=0)}
        rasters = {"surface": ensemble.surface_raster(), "reference": open_raster(run, "REFERENCE")}
        for name, raster in rasters.items():
            if raster is not None:
                lines[name] = _sampled(run, raster, area, x, y)[0]
        sea = ensemble.sea()
        if sea.exists and "surface" in lines:
            top = lines["surface"]
            thickness = [sea.of_realization(k).thickness(top, bed) for k, bed in enumerate(beds)]
            lines["ice_base"] = top - np.mean(thickness, axis=0)
        run.progress(0.5)
        shown = beds[: run.integer("SHOWN")]
        columns = {
            "distance": distance,
            **lines,
            "std": standard_deviation(beds),
            "low": low,
            "high": high,
        }
        columns.update({f"real_{number}": bed for number, bed in enumerate(shown, 1)})
        write_features(
            run,
            "OUTPUT",
            "Point",
            area.crs,
            dict.fromkeys(columns, float),
            point_rows(x, y, *columns.values()),
        )
        run.stage(100)
        path = run.output_file("OUTPUT_FIGURE")
        if path:
            parts = distance, shown, np.array([low, high]), lines, _picks(run, area, distance, x, y)
            with replacing(path) as unfinished:
                unfinished.write_bytes(run.call(remote.profile_figure, *parts))
            run.results["OUTPUT_FIGURE"] = path


def _along(run: Run, area: Area) -> np.ndarray:
    """(3, points) distance, x and y, about a cell apart."""
    shapes = [feature.geometry() for feature in read_shapes(run, "LINE", area.crs)]
    parts = QgsGeometry.collectGeometry(shapes).mergeLines().asGeometryCollection() or shapes
    line = (
        max(parts, key=QgsGeometry.length)
        if len(shapes) > 1 or shapes[0].isMultipart()
        else shapes[0]
    )
    require(
        line.constGet().dimension() == 1 and line.length() > 0,
        "The layer holds no line. Draw one across the ensemble.",
    )
    if len(parts) > 1:
        run.warn(
            f"The layer has {len(parts)} separate lines. The longest is used; select another if "
            "you wish."
        )
    corners = np.array([(vertex.x(), vertex.y()) for vertex in line.vertices()])
    reached = np.concatenate([[0], np.hypot(*np.diff(corners, axis=0).T).cumsum()])
    distance = np.linspace(
        0,
        reached[-1],
        int(np.clip(np.ceil(reached[-1] / area.grid.cell_size - 1e-6), 1, _MAX_POINTS)) + 1,
    )
    return np.array([distance, *(np.interp(distance, reached, axis) for axis in corners.T)])


def _sampled(
    run: Run, raster: Raster, area: Area, x: np.ndarray, y: np.ndarray, bands: int = 1
) -> np.ndarray:
    """(bands, points) the raster along the line, with a warning if it has gaps there."""
    values = raster.at_points(run, x, y, area.crs, bands)
    missed = np.isnan(values[0]).mean()
    require(missed < 1, f"The line misses '{raster.name}'. Check its place and its CRS.")
    if missed:
        run.warn(f"'{raster.name}' has no values along {missed:.0%} of the line.")
    return values


def _picks(run: Run, area: Area, distance: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    if not run.given("INPUT"):
        return np.zeros((2, 0))
    samples = read_point_samples(run, area.crs)[0]
    max_distance = run.length("MAX_DISTANCE") or area.grid.cell_size
    picks = run.call(remote.project_onto, samples, distance, x, y, max_distance)
    run.info(f"{picks.shape[1]:,} measurements lie within {max_distance:g} {run.unit} of the line.")
    return picks
