"""Simple and ordinary kriging."""

from __future__ import annotations

from ..parameters import gaussian
from ..parameters.outputs import add_estimate_outputs, save_estimate
from ..parameters.survey import add_survey, read_survey
from ..run import Run
from ..tool import Tool


class Kriging(Tool):
    id_ = "kriging"
    title = "Kriging"
    group_title = "Estimate"
    keywords = "interpolation,ordinary,simple,uncertainty,dem"

    def declare(self) -> None:
        add_survey(self)
        gaussian.add_variogram(self)
        gaussian.add_transform(self)
        gaussian.add_binning(self)
        gaussian.add_search(self)
        add_estimate_outputs(self)

    def execute(self, run: Run) -> None:
        run.stage(15)
        samples, area = read_survey(run)
        samples = gaussian.thinned(run, samples, area)
        options = gaussian.read_search(run)
        run.stage(30)
        model = gaussian.read_model(run, samples)
        run.stage(98)
        estimate = run.call("krige", samples, area.grid, model, mask=area.mask, **options)
        save_estimate(run, area, estimate, model.variogram)
