"""Direct sampling with a training image drawn for each subarea (Yin et al. 2022, section 3.6)."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..common.feedback import log, quiet, require, stage
from ..fitting.model import fit_model
from ..records.library import Ranking
from ..records.model import Model
from ..records.samples import Samples
from ..records.sampling import DEFAULT_SAMPLING, Realization, Sampling
from ..records.variogram import Variogram
from ..records.zones import Zones
from ..transform.binning import bin_samples, grid_points
from .conditioning import Conditioning, Sampled
from .direct import image_variogram
from .images import Atlas, Image, check_image, slope
from .library import to_unit_range
from .sampler import SLOPE_WEIGHT, Sampler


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

    The images give the shapes. Their size, at every distance from the known cells, is that of a
    Gaussian model that is fitted to the samples. With `by_range` or the absolute distance, an image
    is scaled to the range of its subarea's samples instead, as in the paper.
    """
    grid = ranking.subareas.grid
    labels = ranking.subareas.labels
    require(len(images) == ranking.probabilities.shape[1], "The ranking is of another library.")
    require(
        not sampling.categorical and not sampling.pyramid_levels,
        "A library is for continuous variables, without pyramid levels.",
    )
    sampling = replace(sampling, relative=sampling.relative is not False, categorical=False)
    scaled = [to_unit_range(np.asarray(image, np.float32)) for image in images]
    for number, image in enumerate(scaled, 1):
        check_image(image, sampling.template_side, f"Training image {number}")
    conditioning = Conditioning.of(samples, grid, mask, lower, upper)
    with quiet():
        radar = grid_points(samples, grid).value
    lows, highs = _ranges(radar, ranking)
    is_calibrated = bool(sampling.relative and not by_range)
    model = _gaussian_model(samples, ranking.subareas) if is_calibrated else None
    variogram = image_variogram(radar, grid) if model is None else model.variogram
    scale = 1.0 if is_calibrated else (highs - lows)[labels]
    roughness = model.roughness.on(grid) if model and model.roughness else None
    variograms: dict[int, Variogram] = {}

    def draw(rng: np.random.Generator) -> Sampled:
        """One realization. Each subarea first draws its image, with the ranking's probabilities."""
        drawn = np.array([rng.choice(len(row), p=row) for row in ranking.probabilities])
        used, in_atlas = np.unique(drawn, return_inverse=True)
        for number in used if is_calibrated else ():
            if number not in variograms:
                variograms[number] = image_variogram(scaled[number], grid)
        sampler = Sampler(
            grid=grid,
            free=conditioning.free,
            data=conditioning.data,
            atlas=Atlas([_with_planes(scaled[number], sampling) for number in used]),
            sampling=sampling,
            span=1.0,
            variogram=variogram,
            slope_weight=SLOPE_WEIGHT * sampling.gradient,
            image=in_atlas[labels],
            scale=scale,
            shift=lows[labels],
            lower=conditioning.lower,
            upper=conditioning.upper,
            subarea=labels,
            subarea_variograms=model.variograms if model else (),
            image_variograms=tuple(variograms[number] for number in used if is_calibrated),
            roughness=roughness,
        )
        return sampler.run(rng)._replace(image=(1 + drawn[labels]).astype(np.int16))

    return conditioning.realizations(realizations, seed, draw, sampling.threshold)


def _ranges(radar: np.ndarray, ranking: Ranking) -> np.ndarray:
    """(2, subareas) minimum and maximum. A subarea with too few data has those of the whole."""
    parts = (
        radar[ranking.subareas.labels == number] if most_probable else radar
        for number, most_probable in enumerate(ranking.most_probable)
    )
    return np.array([(np.nanmin(part), np.nanmax(part)) for part in parts]).T


def _gaussian_model(samples: Samples, subareas: Zones) -> Model:
    """Of the samples in their own units, at the centres of their cells."""
    with quiet(), stage(0, 0):
        means = bin_samples(Samples(samples.x, samples.y, samples.values), subareas.grid)
        at_centres = Samples(means.x, means.y, means.values)
        model = fit_model(at_centres, trend="none", normal_score=False, zones=subareas)
    log.info(
        f"The images are scaled to this variogram, adapted to each subarea: {model.variogram}."
    )
    return model


def _with_planes(image: np.ndarray, sampling: Sampling) -> Image:
    return Image.of(image, slope(image)) if sampling.gradient else Image.of(image)
