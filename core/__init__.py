"""BedSim's mathematics on numpy arrays. It needs no QGIS; docs/library.md is its manual.

Names are imported on first use, so that QGIS can hold grids and variograms without loading numba.
"""

from typing import TYPE_CHECKING

from .common.arguments import described
from .common.lazy import Imports

if TYPE_CHECKING:
    from .analysis.comparison import compare_methods as compare_methods
    from .analysis.lakes import find_lakes as find_lakes
    from .analysis.picking import pick_realizations as pick_realizations
    from .analysis.planning.plan import plan_survey as plan_survey
    from .analysis.scoring import score_ensemble as score_ensemble
    from .analysis.validation import cross_validate as cross_validate
    from .common.feedback import InputError as InputError, on_progress as on_progress
    from .common.statistics import crps as crps
    from .conservation.estimation import estimate_growth as estimate_growth
    from .conservation.posing import pose_problem as pose_problem
    from .conservation.region import fast_flow_mask as fast_flow_mask
    from .conservation.residuals import residual_sigma as residual_sigma
    from .estimation.indicator import krige_indicator as krige_indicator
    from .estimation.kriging import krige as krige
    from .examples.mountain import mountain_glacier as mountain_glacier
    from .examples.outlet import example_glacier as example_glacier
    from .files.tables.table import read_table as read_table
    from .files.variogram_file import (
        read_variogram as read_variogram,
        write_variogram as write_variogram,
    )
    from .fitting.model import fit_model as fit_model
    from .fitting.partition import (
        kmeans_zones as kmeans_zones,
        quadtree_zones as quadtree_zones,
    )
    from .fitting.study import study_variogram as study_variogram
    from .glacier.bed import glacier_bed as glacier_bed
    from .glacier.mass_conserving import (
        estimate_errors as estimate_errors,
        iter_mass_conserving_beds as iter_mass_conserving_beds,
        mass_conserving_beds as mass_conserving_beds,
    )
    from .hydrology.routing import route_water as route_water
    from .mcmc.workflow import (
        fine_chains as fine_chains,
        mcmc_ensemble as mcmc_ensemble,
        meso_chains as meso_chains,
        screen_radar as screen_radar,
    )
    from .multipoint.direct import (
        direct_sampling as direct_sampling,
        iter_direct_sampling as iter_direct_sampling,
    )
    from .multipoint.gslib import read_gslib as read_gslib
    from .multipoint.library import describe_library as describe_library
    from .multipoint.nonstationary import iter_nonstationary_mps as iter_nonstationary_mps
    from .multipoint.ranking import rank_images as rank_images
    from .records.chains import (
        ChainResult as ChainResult,
        Schedule as Schedule,
        Screening as Screening,
    )
    from .records.comodel import CoModel as CoModel
    from .records.covariates import Covariates as Covariates
    from .records.directions import Directions as Directions
    from .records.disk import DiskRaster as DiskRaster
    from .records.examples import (
        ExampleGlacier as ExampleGlacier,
        MountainGlacier as MountainGlacier,
    )
    from .records.experimental import (
        Crossovers as Crossovers,
        ExperimentalVariogram as ExperimentalVariogram,
    )
    from .records.flow import IceFlow as IceFlow
    from .records.glacier import GlacierBed as GlacierBed, Site as Site
    from .records.grid import Grid as Grid
    from .records.kriging import Estimate as Estimate, Search as Search
    from .records.lakes import Lakes as Lakes
    from .records.library import Library as Library, Ranking as Ranking
    from .records.model import Model as Model
    from .records.problem import (
        BedProblem as BedProblem,
        FlowErrors as FlowErrors,
        RadarError as RadarError,
    )
    from .records.samples import Samples as Samples
    from .records.sampling import Realization as Realization, Sampling as Sampling
    from .records.scores import Comparison as Comparison, Scores as Scores
    from .records.sea import Sea as Sea
    from .records.survey_plan import SurveyPlan as SurveyPlan
    from .records.table import Table as Table
    from .records.tile import Tile as Tile
    from .records.transform import Transform as Transform
    from .records.trend import Trend as Trend
    from .records.validation import Validation as Validation
    from .records.variogram import Structure as Structure, Variogram as Variogram
    from .records.volume import ice_volumes as ice_volumes, sea_level as sea_level
    from .records.water import Flow as Flow, Routing as Routing
    from .records.zones import Zones as Zones
    from .secondary.cokriging import cokrige as cokrige
    from .secondary.cosimulation import (
        cosimulate as cosimulate,
        iter_cosimulation as iter_cosimulation,
    )
    from .secondary.fit import fit_comodel as fit_comodel
    from .simulation.sgs import iter_sgs as iter_sgs, sgs as sgs
    from .tiles.kriging import iter_kriging_tiles as iter_kriging_tiles
    from .tiles.simulation import iter_sgs_tiles as iter_sgs_tiles
    from .transform.binning import (
        bin_samples as bin_samples,
        grid_points as grid_points,
        merge_duplicates as merge_duplicates,
    )
    from .transform.chain import fit_transform as fit_transform
    from .transform.trend import fit_trend as fit_trend
    from .variogram.crossovers import find_crossovers as find_crossovers
    from .variogram.experimental import experimental_variogram as experimental_variogram
    from .variogram.fit import fit_variogram as fit_variogram
else:
    _imports = Imports(__file__, __package__)
    __all__ = _imports.names()
    __dir__ = _imports.names

    def __getattr__(name: str) -> object:
        return described(_imports.load(name))
