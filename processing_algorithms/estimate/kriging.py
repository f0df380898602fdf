"""Simple and ordinary kriging."""

from __future__ import annotations

from ..parameters import gaussian
from ..parameters.outputs import add_estimate_outputs, save_estimate
from ..parameters.survey import add_error, add_surface, add_survey
from ..parameters.tiles import add_checkpoints, krige_in_tiles
from ..parameters.variation import add_variation, read_variation
from ..run import Run
from ..tool import Tool


class Kriging(Tool):
    id_ = "kriging"
    title = "Kriging"
    group_title = "Estimate"
    keywords = "interpolation,ordinary,simple,uncertainty,dem"
    cell_bytes = 250
    has_tiles = True

    def declare(self) -> None:
        add_survey(self)
        add_surface(self)
        add_error(self)
        gaussian.add_variogram(self)
        gaussian.add_transform(self)
        gaussian.add_binning(self)
        add_variation(self)
        gaussian.add_search(self)
        add_checkpoints(self)
        add_estimate_outputs(self)

    def execute(self, run: Run) -> None:
        samples, area = gaussian.read_samples(run)
        options = {**gaussian.read_search(run), "upper": gaussian.read_ceiling(run, area)}
        run.stage(8 if area.tiled else 30)
        model = gaussian.read_model(run, samples, **read_variation(run, area))
        if area.tiled:
            krige_in_tiles(run, samples, area, model, options)
            return
        run.stage(98)
        estimate = run.call("krige", samples, area.grid, model, mask=area.mask, **options)
        save_estimate(run, area, estimate, model.variogram)
