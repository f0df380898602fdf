"""Sequential Gaussian simulation."""

from __future__ import annotations

from ..parameters import declare, gaussian
from ..parameters.outputs import save_ensemble
from ..parameters.survey import add_error, add_surface, add_survey
from ..parameters.tiles import add_checkpoints, simulate_in_tiles
from ..parameters.variation import add_variation, read_variation
from ..run import Run
from ..tool import Tool


class SequentialGaussian(Tool):
    id_ = "sgs"
    title = "Sequential Gaussian simulation"
    group_title = "Simulate"
    keywords = "sgs,ensemble,realization,stochastic,bed,topography,conditional"
    cell_bytes = 600
    bytes_for_each = (("NEIGHBOURS", 8),)
    has_tiles = True

    def declare(self) -> None:
        add_survey(self)
        add_surface(self)
        add_error(self)
        gaussian.add_variogram(self)
        gaussian.add_transform(self)
        gaussian.add_simulation(self)
        add_variation(self)
        gaussian.add_search(self)
        add_checkpoints(self)
        self.add(declare.raster_output("OUTPUT", "Ensemble"))

    def execute(self, run: Run) -> None:
        samples, area = gaussian.read_samples(run)
        options = gaussian.read_simulation(run, area)
        run.stage(7 if area.tiled else 20)
        model = gaussian.read_model(run, samples, **read_variation(run, area))
        if area.tiled:
            simulate_in_tiles(run, samples, area, model, options)
            return
        run.stage(100)
        with run.stream("iter_sgs", samples, area.grid, model, **options) as beds:
            save_ensemble(run, area, beds, options, model.variogram)
