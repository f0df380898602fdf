"""The options and the constants of the fit by likelihood."""

from __future__ import annotations

from dataclasses import dataclass

from ...records.covariates import Drift

# Judgement: with fewer samples there is one structure, one roughness, and an uncertain range.
MANY = 300


@dataclass(frozen=True)
class FitConstants:
    """All are judgement."""

    # Predictions in Vecchia's sequence, across gaps, and for the map of roughness.
    steps: int = 1000
    gap_predictions: int = 1200
    roughness_steps: int = 12_000
    roughness_neighbours: int = 8
    # Short-range roughness fades out at this share of the kriging variance across gaps.
    share_of_a_gap: float = 0.25
    # Neighbouring errors in a gap are much alike, so each counts as a part of one.
    gap_weight: float = 0.25
    # What a linear trend must gain, as a multiple of `GAIN`.
    trend_cost: int = 2
    # With few samples, what a choice must gain in the log likelihood of all.
    gain_of_few: float = 1.5
    # A rough fit, which chooses the trend and the transform, uses one prediction in so many.
    sketch_stride: int = 4
    # Rounds of scoring, for the first and a further trend, and then for the chosen one.
    sketch_rounds: tuple[int, int] = 8, 4
    final_rounds: int = 3
    # With no more samples than this, none is taken for an outlier in position.
    min_to_screen: int = 20
    # The mean's columns each take a degree of freedom from the sill, up to so many.
    max_freedom_to_the_mean: int = 10
    # As shares of the data's variance: a trend that leaves less than the first is exact, and the
    # second is the smallest variance that a fit is scaled to.
    exact_share: float = 1e-18
    min_variance_share: float = 1e-6
    # The smallest factor by which a start is rescaled.
    min_rescaling: float = 1e-12


FIT = FitConstants()


@dataclass(frozen=True)
class Options:
    """None leaves the trend to the fit, and `normal_score` allows a transform.

    A `warp` fixes the form of that transform.

    Without `by_likelihood`, only the mean is fitted here, under a variogram from elsewhere.
    """

    trend: str | None = None
    normal_score: bool = True
    trend_scale: float | None = None
    shrink: bool = True
    local_roughness: bool = True
    model: str = "matern"
    nested: bool = True
    anisotropy: bool = True
    by_likelihood: bool = True
    drift: Drift | None = None
    warp: str | None = None
