"""The functions of the core that QGIS may have the worker run: `run.call(remote.krige, ...)`.

To a type checker they are the functions themselves. In QGIS they are only their addresses.
"""

from typing import TYPE_CHECKING

from ...core.common.lazy import Imports
from .messages import Address

if TYPE_CHECKING:
    from ...core.analysis.comparison import compare_methods as compare_methods
    from ...core.analysis.lakes import find_lakes as find_lakes
    from ...core.analysis.picking import pick_realizations as pick_realizations
    from ...core.analysis.planning.plan import plan_survey as plan_survey
    from ...core.analysis.profile import project_onto as project_onto
    from ...core.analysis.realism import judge_realism as judge_realism
    from ...core.analysis.scoring import (
        signature_of_each as signature_of_each,
        sum_windows as sum_windows,
    )
    from ...core.analysis.summary import summarise_each as summarise_each
    from ...core.analysis.validation import cross_validate as cross_validate
    from ...core.conservation.posing import (
        checked_region as checked_region,
        pose_problem as pose_problem,
    )
    from ...core.conservation.region import (
        fast_flow_mask as fast_flow_mask,
        is_grounded as is_grounded,
    )
    from ...core.conservation.residuals import residual_sigma as residual_sigma
    from ...core.estimation.indicator import krige_indicator as krige_indicator
    from ...core.estimation.kriging import krige as krige
    from ...core.examples.mountain import mountain_glacier as mountain_glacier
    from ...core.examples.outlet import example_glacier as example_glacier
    from ...core.figures.analysis import (
        histogram_figure as histogram_figure,
        profile_figure as profile_figure,
        relief_figure as relief_figure,
        signature_figure as signature_figure,
        validation_figure as validation_figure,
    )
    from ...core.figures.chains import mixing_figure as mixing_figure, trace_figure as trace_figure
    from ...core.figures.comparison import (
        roughness_figure as roughness_figure,
        scatter_figure as scatter_figure,
    )
    from ...core.figures.glacier import (
        bands_figure as bands_figure,
        check_figure as check_figure,
        thickness_figure as thickness_figure,
    )
    from ...core.figures.library import ranking_figure as ranking_figure
    from ...core.figures.maps import map_figure as map_figure
    from ...core.figures.next_steps import (
        lakes_figure as lakes_figure,
        plan_figure as plan_figure,
        worth_figure as worth_figure,
    )
    from ...core.figures.realism import (
        hillshade_figure as hillshade_figure,
        realism_figure as realism_figure,
    )
    from ...core.figures.variogram import (
        crossover_figure as crossover_figure,
        direction_figure as direction_figure,
        fit_figure as fit_figure,
    )
    from ...core.files.tables.table import (
        read_table as read_table,
        table_from_rows as table_from_rows,
    )
    from ...core.fitting.model import fit_model as fit_model
    from ...core.fitting.partition import (
        kmeans_zones as kmeans_zones,
        quadtree_zones as quadtree_zones,
    )
    from ...core.fitting.study import (
        model_curves as model_curves,
        study_of as study_of,
        study_variogram as study_variogram,
    )
    from ...core.glacier.bed import (
        glacier_bed as glacier_bed,
        glacier_bed_on_disk as glacier_bed_on_disk,
    )
    from ...core.glacier.mass_conserving import (
        default_model as default_model,
        estimate_errors as estimate_errors,
        iter_mass_conserving_beds as iter_mass_conserving_beds,
        plain_bed as plain_bed,
    )
    from ...core.glacier.radar.picks import as_bed as as_bed, as_bed_below as as_bed_below
    from ...core.glacier.sections import sections as sections
    from ...core.glacier.site.coast import reaching_the_rim as reaching_the_rim
    from ...core.glacier.site.voids import filled as filled
    from ...core.hydrology.routing import route_each as route_each
    from ...core.hydrology.sea_level import (
        find_sea as find_sea,
        sea_under_a_shelf as sea_under_a_shelf,
    )
    from ...core.mcmc.workflow import (
        fine_chains as fine_chains,
        mcmc_ensemble as mcmc_ensemble,
        meso_chains as meso_chains,
        screen_radar as screen_radar,
    )
    from ...core.multipoint.direct import iter_direct_sampling as iter_direct_sampling
    from ...core.multipoint.gslib import read_gslib as read_gslib
    from ...core.multipoint.library import describe_library as describe_library
    from ...core.multipoint.nonstationary import iter_nonstationary_mps as iter_nonstationary_mps
    from ...core.multipoint.ranking import rank_images as rank_images
    from ...core.secondary.cokriging import cokrige as cokrige
    from ...core.secondary.cosimulation import iter_cosimulation as iter_cosimulation
    from ...core.secondary.fit import fit_comodel as fit_comodel
    from ...core.simulation.sgs import iter_sgs as iter_sgs
    from ...core.startup.tiny_job import tiny_job as tiny_job
    from ...core.startup.warm_up import warm_up as warm_up
    from ...core.tiles.kriging import iter_kriging_tiles as iter_kriging_tiles
    from ...core.tiles.simulation import iter_sgs_tiles as iter_sgs_tiles
    from ...core.transform.binning import (
        bin_samples as bin_samples,
        choose_cell_size as choose_cell_size,
        grid_points as grid_points,
        merge_duplicates as merge_duplicates,
    )
    from ...core.transform.trend import separate_trend as separate_trend
    from ...core.variogram.crossovers import (
        find_crossovers as find_crossovers,
        track_numbers as track_numbers,
    )
    from ...core.variogram.fit import fit_structures as fit_structures
else:
    _imports = Imports(__file__, __package__)

    def __getattr__(name: str) -> Address:
        return Address(_imports.home(name), name)
