"""Multiple-point simulation from one training image."""

from __future__ import annotations

from typing import Any

import numpy as np

from ....core.records.samples import Samples
from ....core.records.sampling import DEFAULT_SAMPLING
from ...parameters import declare
from ...parameters.area import Area
from ...parameters.ice import add_holds
from ...parameters.sampling import add_sampling, read_sampling
from ...parameters.survey import add_surface, add_survey
from ...parameters.training_image import (
    add_training_image,
    gslib_as_file,
    read_auxiliaries,
    read_training,
)
from ...parameters.velocity import read_azimuth
from ...reports.page import Report, write_report
from ...reports.realism import describe_realism
from ...results.ensemble import save_realizations
from ...run import Run
from ...tool import Tool
from ...worker import remote


class DirectSampling(Tool):
    id_ = "directsampling"
    title = "Direct sampling"
    group_title = "Simulate"
    main = "TRAINING_IMAGE INPUT FIELD INPUT_RASTER SURFACE MASK CELL_SIZE VARIABLE REALIZATIONS"
    keywords = "mps,multiple-point,training image,pattern,categorical,gap filling"
    cell_bytes = 500

    def declare(self) -> None:
        add_survey(self)
        add_surface(self)
        add_holds(self, advanced=True)
        add_training_image(self)
        self.add(declare.choice("VARIABLE", "Variable", ("Automatic", "Continuous", "Categorical")))
        add_sampling(self)
        self.add(
            declare.integer(
                "PYRAMID_LEVELS", "Pyramid levels", DEFAULT_SAMPLING.pyramid_levels, 0, 6
            ),
            declare.rasters("AUXILIARY", "Auxiliary rasters over the area"),
            declare.rasters("TRAINING_AUXILIARY", "Auxiliary rasters over the training image"),
            declare.raster("AZIMUTH_RASTER", "Turn the patterns to these azimuths"),
            advanced=True,
        )
        self.add(
            declare.raster_output("OUTPUT", "Ensemble"),
            declare.extra_raster("OUTPUT_SOURCE", "Source cell of each value"),
            declare.report_output(by_default=False),
        )

    def tidied(self, parameters: dict[str, Any]) -> dict[str, Any]:
        return gslib_as_file(super().tidied(parameters))

    def execute(self, run: Run) -> None:
        run.stage(5)
        categorical = (None, False, True)[run.choice("VARIABLE")]
        training = read_training(run, categorical)
        area = training.area
        levels = run.integer("PYRAMID_LEVELS")
        options = read_sampling(run, area, categorical, levels)
        auxiliaries = read_auxiliaries(run, training)
        azimuth = read_azimuth(run, area)
        if run.given("SURFACE") and run.given("MASK"):
            run.warn(
                "The realizations assume that the bed is like the training image. A glacier's "
                "valley is often not, and its volume can then be wrong by more than the "
                "realizations differ. Check a volume with 'Glacier bed and volume'."
            )
        run.stage(98)
        arguments = training.image, area.grid, training.samples
        with run.stream(
            remote.iter_direct_sampling,
            *arguments,
            **options,
            auxiliaries=auxiliaries,
            azimuth=azimuth,
        ) as realizations:
            beds = save_realizations(
                run, area, realizations, options["realizations"], training.image.shape[1]
            )
        write_report(run, _describe, beds, training.samples, area)


def _describe(report: Report, beds: list[np.ndarray], samples: Samples, area: Area) -> None:
    report.answer("The realizations were simulated from the patterns of the training image.")
    describe_realism(report, area.grid, beds, samples, area.crs.metres_per_unit)
