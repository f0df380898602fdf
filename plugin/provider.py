"""The Processing provider: its tools and its settings."""

from __future__ import annotations

from qgis.core import QgsApplication, QgsProcessingProvider
from qgis.PyQt.QtGui import QIcon

from .. import __version__
from ..processing_algorithms.help import icon
from ..processing_algorithms.settings import INTERPRETER, MEMORY, SCHEDULER, THREADS, options_page
from ..processing_algorithms.tools.analyse.comparemethods import CompareMethods
from ..processing_algorithms.tools.analyse.crossvalidate import CrossValidate
from ..processing_algorithms.tools.analyse.ensemblestatistics import EnsembleStatistics
from ..processing_algorithms.tools.analyse.exportensemble import ExportEnsemble
from ..processing_algorithms.tools.analyse.icevolume import IceVolume
from ..processing_algorithms.tools.analyse.lakes import LakesTool
from ..processing_algorithms.tools.analyse.plansurvey import PlanSurvey
from ..processing_algorithms.tools.analyse.profile import Profile
from ..processing_algorithms.tools.analyse.scoreensemble import ScoreEnsemble
from ..processing_algorithms.tools.analyse.waterrouting import WaterRouting
from ..processing_algorithms.tools.conservation.fastflowmask import FastFlowMask
from ..processing_algorithms.tools.conservation.finechain import FineChain
from ..processing_algorithms.tools.conservation.massconservingbed import MassConservingBed
from ..processing_algorithms.tools.conservation.massresidual import MassResidual
from ..processing_algorithms.tools.conservation.mcmcensemble import McmcEnsemble
from ..processing_algorithms.tools.conservation.mesochain import MesoChain
from ..processing_algorithms.tools.conservation.screenradar import ScreenRadar
from ..processing_algorithms.tools.estimate.cokriging import CoKriging
from ..processing_algorithms.tools.estimate.indicator import IndicatorKriging
from ..processing_algorithms.tools.estimate.kriging import Kriging
from ..processing_algorithms.tools.prepare.example import Example
from ..processing_algorithms.tools.prepare.gridpoints import GridPoints
from ..processing_algorithms.tools.prepare.importpoints import ImportPoints
from ..processing_algorithms.tools.prepare.partition import Partition
from ..processing_algorithms.tools.prepare.trend import TrendSurface
from ..processing_algorithms.tools.simulate.cosimulation import CoSimulation
from ..processing_algorithms.tools.simulate.directsampling import DirectSampling
from ..processing_algorithms.tools.simulate.nonstationarymps import NonstationaryMps
from ..processing_algorithms.tools.simulate.ranktrainingimages import RankTrainingImages
from ..processing_algorithms.tools.simulate.sgs import SequentialGaussian
from ..processing_algorithms.tools.start.glacierbed import GlacierBedTool
from ..processing_algorithms.tools.variogram.define import DefineVariogram
from ..processing_algorithms.tools.variogram.fit import FitVariogram
from ..processing_algorithms.translation import tr
from .conveniences import convenience
from .models import model_files, read_model

TOOLS = (
    GlacierBedTool,
    Example,
    ImportPoints,
    GridPoints,
    TrendSurface,
    Partition,
    FitVariogram,
    DefineVariogram,
    Kriging,
    CoKriging,
    IndicatorKriging,
    SequentialGaussian,
    CoSimulation,
    DirectSampling,
    RankTrainingImages,
    NonstationaryMps,
    FastFlowMask,
    MassResidual,
    MassConservingBed,
    McmcEnsemble,
    ScreenRadar,
    MesoChain,
    FineChain,
    EnsembleStatistics,
    IceVolume,
    WaterRouting,
    LakesTool,
    PlanSurvey,
    Profile,
    ScoreEnsemble,
    CrossValidate,
    CompareMethods,
    ExportEnsemble,
)


class BedSimProvider(QgsProcessingProvider):
    def id(self) -> str:
        return "bedsim"

    def name(self) -> str:
        return "BedSim"

    def versionInfo(self) -> str:
        return __version__

    def icon(self) -> QIcon:
        return icon()

    def load(self) -> bool:
        """Load the tools, and add BedSim's page to the settings of Processing."""
        self.refreshAlgorithms()
        with convenience("The page of settings"):
            from processing.core.ProcessingConfig import ProcessingConfig, Setting

            ProcessingConfig.settingIcons[self.name()] = self.icon()
            for name, label, default, kind in (
                (INTERPRETER, "Python for the worker (empty: QGIS's own)", "", Setting.STRING),
                (THREADS, "Threads (0: one per core)", 0, Setting.INT),
                (MEMORY, "Memory that a run may use, in GB (0: all)", 0.0, Setting.FLOAT),
                (SCHEDULER, "Address of a Dask scheduler (empty: no cluster)", "", Setting.STRING),
            ):
                entry = Setting(self.name(), name, tr(label), default, valuetype=kind)
                ProcessingConfig.addSetting(entry)
                entry.read()
        return True

    def unload(self) -> None:
        for name in {INTERPRETER, MEMORY, SCHEDULER, THREADS} & set(options_page()):
            del options_page()[name]

    def loadAlgorithms(self) -> None:
        for tool in TOOLS:
            self.addAlgorithm(tool())
        if QgsApplication.processingRegistry().providerById(self.id()) is not None:
            self.add_models()

    def add_models(self) -> None:
        for path in model_files():
            self.addAlgorithm(read_model(path))
