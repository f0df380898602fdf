"""Multiple-point simulation from a library of training images."""

from __future__ import annotations

import numpy as np

from ....core.records.samples import Samples
from ...parameters import declare, gaussian, library
from ...parameters.area import Area
from ...parameters.sampling import add_sampling, read_sampling
from ...parameters.survey import add_survey
from ...reports.library import describe_ranking
from ...reports.page import Report, write_report
from ...reports.realism import describe_realism
from ...results.ensemble import save_realizations
from ...results.subareas import add_subareas, save_subareas
from ...run import Run
from ...tool import Tool
from ...worker import remote


class NonstationaryMps(Tool):
    id_ = "nonstationarymps"
    title = "Direct sampling from a library"
    group_title = "Simulate"
    main = "INPUT FIELD INPUT_RASTER TRAINING_IMAGES TRAINING_FOLDER MASK CELL_SIZE REALIZATIONS"
    keywords = "mps,multiple-point,non-stationary,training images,subareas"
    cell_bytes = 600

    def declare(self) -> None:
        add_survey(self)
        library.add_library(self)
        add_sampling(self)
        self.add(
            declare.choice("RESCALE", "Scale images to the data's", ("Roughness", "Range")),
            advanced=True,
        )
        self.add(declare.raster_output("OUTPUT", "Ensemble"))
        add_subareas(self, "OUTPUT_SUBAREAS")
        self.add(declare.extra_raster("OUTPUT_IMAGE", "Image that each realization drew"))
        self.add(declare.report_output())

    def execute(self, run: Run) -> None:
        samples, area = gaussian.read_samples(run)
        options = read_sampling(run, area)
        by_range = run.choice("RESCALE") == 1
        ranked = library.rank(run, samples, area, 30)
        run.stage(95)
        arguments = list(ranked.images.values()), ranked.ranking, samples
        with run.stream(
            remote.iter_nonstationary_mps, *arguments, **options, by_range=by_range
        ) as realizations:
            beds = save_realizations(
                run, area, realizations, options["realizations"], images=list(ranked.images)
            )
        save_subareas(run, "OUTPUT_SUBAREAS", area, ranked)
        write_report(run, _describe, ranked, beds, samples, area)


def _describe(
    report: Report,
    ranked: library.RankedLibrary,
    beds: list[np.ndarray],
    samples: Samples,
    area: Area,
) -> None:
    """Report the beds' realism, and the ranking of the images."""
    describe_realism(report, area.grid, beds, samples, area.crs.metres_per_unit)
    describe_ranking(report, ranked)
