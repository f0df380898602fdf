"""Direct sampling with a training image drawn for each subarea (Yin et al. 2022, section 3.6)."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..common.feedback import quiet, require
from ..records.library import Ranking
from ..records.samples import Samples
from ..records.sampling import DEFAULT_SAMPLING, Realization, Sampling
from ..transform.binning import grid_points
from .conditioning import Conditioning
from .direct import image_variogram
from .images import Atlas, Image, check_image, slope
from .library import to_unit_range
from .sampler import SLOPE_WEIGHT, Sampler

_LAGS = (1, 2, 4, 8)
_LEAST_PAIRS = 30


def iter_nonstationary_mps(
    images: Sequence[np.ndarray],
    ranking: Ranking,
    samples: Samples,
    *,
    sampling: Sampling = DEFAULT_SAMPLING,
    by_range: bool = False,
    realizations: int = 1,
    seed: int = 0,
    mask: np.ndarray | None = None,
    lower: np.ndarray | None = None,
    upper: np.ndarray | None = None,
) -> Iterator[Realization]:
    """Yield realizations on the ranking's grid. Patterns reach across the borders of subareas.

    An image is scaled to the roughness of its subarea's data or, with `by_range` or the absolute
    distance, to their range as in the paper.
    """
    grid, labels = ranking.subareas.grid, ranking.subareas.labels
    require(len(images) == ranking.probabilities.shape[1], "The ranking is of another library.")
    require(
        not sampling.categorical and not sampling.pyramid_levels,
        "A library is for continuous variables, without pyramid levels.",
    )
    sampling = replace(sampling, relative=sampling.relative is not False, categorical=False)
    scaled = [to_unit_range(np.asarray(image, np.float32)) for image in images]
    for number, image in enumerate(scaled, 1):
        check_image(image, sampling.template_side, f"Training image {number}")
    given = Conditioning(samples, grid, mask, lower, upper)
    with quiet():
        data = grid_points(samples, grid).value
    parts = [np.where(labels == number, data, np.nan) for number in range(len(ranking.points))]
    # A subarea with too few data is scaled like the whole.
    parts = [part if chosen else data for part, chosen in zip(parts, ranking.most_probable)]
    lows, highs = np.array([(np.nanmin(part), np.nanmax(part)) for part in parts]).T
    scales = np.repeat((highs - lows)[:, None], len(images), axis=1)
    if sampling.relative and not by_range:
        logs = np.log([_steps(part) for part in parts])[:, None] - np.log(
            [_steps(image) for image in scaled]
        )
        known = np.isfinite(logs).sum(axis=2)
        scales = np.where(known, np.exp(np.nansum(logs, axis=2) / known.clip(1)), scales)
    sampler = Sampler(
        grid,
        given.free,
        given.data,
        Atlas([Image.of(image, *[slope(image)] * sampling.gradient) for image in scaled]),
        sampling,
        1.0,
        image_variogram(data, grid),
        SLOPE_WEIGHT * sampling.gradient,
        shift=lows[labels],
        lower=given.lower,
        upper=given.upper,
    )

    def draw(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, float]:
        drawn = np.array([rng.choice(len(row), p=row) for row in ranking.probabilities])
        return replace(sampler, image=drawn[labels], scale=scales[labels, drawn[labels]]).run(rng)

    return given.realizations(realizations, seed, draw, sampling.threshold)


def _steps(raster: np.ndarray) -> list[float]:
    """The RMS difference at some short lags, or NaN where there are too few pairs."""
    result = []
    for lag in _LAGS:
        steps = np.concatenate(
            [(raster[lag:] - raster[:-lag]).ravel(), (raster[:, lag:] - raster[:, :-lag]).ravel()]
        )
        steps = steps[np.isfinite(steps)]
        result.append(
            float(np.sqrt(np.mean(steps**2)))
            if len(steps) >= _LEAST_PAIRS and steps.any()
            else np.nan
        )
    return result
