"""Divides the area into zones, and fits a variogram to each."""

from __future__ import annotations

import numpy as np

from ....core.records.model import FITS
from ...layers.polygons import polygonize
from ...layers.vector_output import write_features
from ...layers.zone_table import COLUMNS, to_attributes
from ...parameters import declare, gaussian
from ...parameters.fitting import add_fit, read_fit
from ...parameters.survey import add_error, add_survey
from ...run import Run
from ...tool import Tool
from ...worker import remote


class Partition(Tool):
    id_ = "partition"
    title = "Partition into zones"
    group_title = "Prepare"
    main = "INPUT FIELD INPUT_RASTER PARTITION CLUSTERS MAX_POINTS MIN_SIDE CELL_SIZE EXTENT"
    keywords = "cluster,k-means,quadtree,non-stationary,domains"

    def declare(self) -> None:
        add_survey(self, mask=False)
        add_error(self)
        self.add(
            declare.choice(
                "PARTITION", "Partitioning method", ("K-means on position and value", "Quadtree")
            ),
            declare.integer("CLUSTERS", "K-means: number of zones", 3, 1, 100),
            declare.integer(
                "MAX_POINTS", "Quadtree: maximum number of measurements in a zone", None, 1
            ),
            declare.number("MIN_SIDE", "Quadtree: minimum side of a zone", low=0),
        )
        self.add(
            declare.number("VALUE_WEIGHT", "K-means: weight of the value", 1.0, 0), advanced=True
        )
        gaussian.add_transform(self)
        add_fit(self)
        self.add(declare.sink("OUTPUT", "Zones", declare.POLYGONS, optional=False))

    def execute(self, run: Run) -> None:
        samples, area = gaussian.read_samples(run)
        run.stage(30)
        if run.choice("PARTITION") == 0:
            settings = run.integer("CLUSTERS"), run.number("VALUE_WEIGHT")
            zones = run.call(remote.kmeans_zones, samples, area.grid, *settings)
        else:
            limits = run.optional(run.integer, "MAX_POINTS"), run.length("MIN_SIDE")
            zones = run.call(remote.quadtree_zones, samples, area.grid, *limits)
        run.stage(95)
        # Least squares may nest two different models, which the attributes cannot hold.
        nested = read_fit(run).get("fit") != FITS[1]
        model = gaussian.read_model(run, samples, area, {"zones": zones}, nested=nested)
        label = area.grid.sample(zones.labels, samples.x, samples.y)
        rows = []
        for zone, shape in polygonize(zones.labels, area.grid).items():
            shape.convertToMultiType()
            fitted = model.zones.variograms[zone] if model.zones else None
            source = "fitted" if fitted else "borrowed"
            count = int(np.count_nonzero(label == zone))
            rows.append(
                (shape, [zone + 1, count, source, *to_attributes(fitted or model.variogram)])
            )
        columns = {"zone": int, "points": int, "source": str, **COLUMNS}
        write_features(run, "OUTPUT", "MultiPolygon", area.crs, columns, rows)
