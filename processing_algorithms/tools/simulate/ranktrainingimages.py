"""Ranks a library of training images by the measurements."""

from __future__ import annotations

from ...parameters import declare, gaussian, library
from ...parameters.survey import add_survey
from ...reports.library import describe_ranking
from ...reports.page import write_report
from ...results.subareas import add_subareas, save_subareas
from ...run import Run
from ...tool import Tool


class RankTrainingImages(Tool):
    id_ = "ranktrainingimages"
    title = "Rank training images"
    group_title = "Simulate"
    keywords = "mps,library,hausdorff,mds,subareas"

    def declare(self) -> None:
        add_survey(self, mask=False)
        library.add_library(self)
        add_subareas(self, "OUTPUT")
        self.add(declare.report_output())

    def execute(self, run: Run) -> None:
        samples, area = gaussian.read_samples(run)
        ranked = library.rank(run, samples, area, 85)
        save_subareas(run, "OUTPUT", area, ranked)
        write_report(run, describe_ranking, ranked)
