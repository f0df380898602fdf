"""BedSim's mathematics on numpy arrays. It needs no QGIS; docs/library.md is its manual.

Names are imported on first use, so that QGIS can hold grids and variograms without loading numba.
"""

from importlib import import_module
from typing import Any

_MODULES = {
    "analysis.comparison": ("Comparison", "compare_methods"),
    "analysis.scores": ("Scores",),
    "analysis.scoring": ("score_ensemble",),
    "analysis.statistics": ("crps",),
    "analysis.validation": ("Validation", "cross_validate"),
    "analysis.volume": ("ice_volumes", "sea_level"),
    "hydrology.routing": ("route_water",),
    "hydrology.settings": ("Flow", "Routing"),
    "conservation.direct": ("iter_mass_conserving_beds", "mass_conserving_beds"),
    "conservation.flow": ("IceFlow",),
    "conservation.problem": ("BedProblem", "FlowErrors", "pose_problem"),
    "conservation.region": ("fast_flow_mask",),
    "conservation.calibration": ("estimate_errors",),
    "conservation.tolerance": ("estimate_growth", "residual_sigma"),
    "mcmc.records": ("ChainResult", "Schedule", "Screening"),
    "mcmc.workflow": ("fine_chains", "mcmc_ensemble", "meso_chains", "screen_radar"),
    "example": ("ExampleGlacier", "example_glacier"),
    "feedback": ("InputError", "on_progress"),
    "glacier.bed": ("glacier_bed",),
    "glacier.records": ("GlacierBed", "Site"),
    "mountain": ("MountainGlacier", "mountain_glacier"),
    "grid": ("Grid",),
    "kriging.estimate": ("Estimate",),
    "kriging.univariate": ("krige",),
    "kriging.search": ("Search",),
    "kriging.indicator": ("krige_indicator",),
    "model": ("Model", "fit_model"),
    "multipoint.direct": ("direct_sampling", "iter_direct_sampling"),
    "multipoint.gslib": ("read_gslib",),
    "multipoint.library": ("describe_library",),
    "multipoint.nonstationary": ("iter_nonstationary_mps",),
    "multipoint.ranking": ("rank_images",),
    "multipoint.records": ("Library", "Ranking"),
    "multipoint.settings": ("Realization", "Sampling"),
    "nonstationary.directions": ("Directions",),
    "nonstationary.partition": ("kmeans_zones", "quadtree_zones"),
    "nonstationary.zones": ("Zones",),
    "secondary.cokriging": ("cokrige",),
    "secondary.cosimulation": ("cosimulate", "iter_cosimulation"),
    "secondary.model": ("CoModel", "fit_comodel"),
    "disk": ("DiskRaster",),
    "tiles.kriging": ("iter_kriging_tiles",),
    "tiles.layout": ("Tile",),
    "tiles.simulation": ("iter_sgs_tiles",),
    "tables.table": ("Table", "read_table"),
    "transform.covariates": ("Covariates",),
    "transform.chain": ("Transform", "fit_transform"),
    "variogram.crossovers": ("Crossovers", "find_crossovers"),
    "samples": ("Samples", "bin_samples", "grid_points", "merge_duplicates"),
    "simulation.sgs": ("iter_sgs", "sgs"),
    "transform.trend": ("Trend", "fit_trend"),
    "variogram.experimental": ("ExperimentalVariogram", "experimental_variogram"),
    "variogram.file": ("read_variogram", "write_variogram"),
    "variogram.fit": ("fit_variogram",),
    "variogram.model": ("Structure", "Variogram"),
    "variogram.study": ("study_variogram",),
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return __all__
