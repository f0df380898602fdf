"""Decides whether a model's beds are to conserve mass, by whether that helps on withheld radar."""

from __future__ import annotations

from ..common.feedback import InputError, log, stage
from ..conservation.estimation import errors_by_withheld_radar, helps
from ..conservation.reference import with_reference
from ..records.problem import PAPER_SIGMA_RESIDUAL, FlowErrors
from ..records.samples import Samples
from .model import Conservation, ThicknessModel, with_radar


def conservation_if_it_helps(model: ThicknessModel, radar: Samples) -> Conservation | None:
    """The flow and its errors, or None if conserving mass predicts withheld radar no better.

    `radar` is thickness on the ice, one value to a cell.
    """
    if model.site.velocity is None or not len(radar):
        return None
    try:
        without_radar = model.flow_problem()
        problem = with_radar(without_radar, radar, model.site)
        with stage(0, 0.65):
            errors = errors_by_withheld_radar(
                problem, model, PAPER_SIGMA_RESIDUAL, FlowErrors(), estimates_radar=True
            )
    except InputError as error:
        log.info(f"Mass conservation is not used. {error}")
        return None
    if not helps(errors):
        log.info("Mass conservation does not predict withheld radar better, so it is not used.")
        return None
    log.info("The beds conserve mass, since that predicts withheld radar better.")
    with stage(0.65, 1):
        errors = with_reference(problem, model, PAPER_SIGMA_RESIDUAL, errors)
    return Conservation(without_radar, (PAPER_SIGMA_RESIDUAL, errors))
