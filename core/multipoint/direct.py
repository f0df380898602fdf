"""Direct sampling from one training image (Mariethoz et al. 2010; Neven et al. 2021)."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.ndimage import binary_dilation

from ..common.feedback import log, quiet, require, stage
from ..fitting.least_squares import QUICK_PAIRS
from ..records.grid import Grid
from ..records.samples import Samples
from ..records.sampling import DEFAULT_SAMPLING, Realization, Sampling, looks_categorical
from ..records.variogram import Variogram
from ..transform.binning import bin_samples
from ..variogram.experimental import experimental_variogram
from ..variogram.fit import fit_variogram
from .conditioning import NO_SAMPLES, Conditioning, Sampled
from .images import Atlas, Image, check_image, double, halve, slope
from .sampler import SLOPE_WEIGHT, Guides, Sampler

# Weights beside the pattern's, which is 1.
_PYRAMID_WEIGHT = 0.3
_AUXILIARY_WEIGHT = 1.0
# All below are judgement. The offsets in cells at which a coarser level guides the next.
_CROSS = ((0, 0), (-2, 0), (2, 0), (0, -2), (0, 2))
# A coarser level is simulated this many fine cells beyond the wanted ones.
_COARSE_MARGIN = 4
# A typical absolute difference between patterns, as a share of the image's range.
_TYPICAL_DIFFERENCE = 0.25
# Measurements are far outside the image beyond this share of its range from its middle.
_FAR_FROM_THE_MIDDLE = 0.6
# In degrees: the step between the turned copies of an image. In cells: their largest side.
_TURN = 15
_MAX_CELLS_TO_TURN = 1000
# In cells: how many an image's variogram is fitted to, the side of a patch, and the longest lag.
_CELLS_TO_FIT = 40_000
_PATCH_SIDE = 8
_MAX_LAG = 128
# The kriging weights of a smoother variogram would blow up any noise in the data.
_SMOOTHEST = 1.5


def direct_sampling(
    image: np.ndarray,
    grid: Grid,
    samples: Samples = NO_SAMPLES,
    *,
    sampling: Sampling = DEFAULT_SAMPLING,
    realizations: int = 1,
    seed: int = 0,
    mask: np.ndarray | None = None,
    lower: np.ndarray | None = None,
    upper: np.ndarray | None = None,
    auxiliaries: Sequence[tuple[np.ndarray, np.ndarray]] = (),
    azimuth: np.ndarray | None = None,
) -> np.ndarray:
    """The values of all of `iter_direct_sampling`'s realizations, as (realizations, rows, columns).

    >>> stripes = np.indices((20, 20))[1] // 2 % 2
    >>> (result,) = direct_sampling(stripes, Grid.covering((0, 0, 8, 6), 1))
    >>> bool((result == result[0]).all()), float(result.mean())
    (True, 0.5)
    """
    drawn = iter_direct_sampling(
        image,
        grid,
        samples,
        sampling=sampling,
        realizations=realizations,
        seed=seed,
        mask=mask,
        lower=lower,
        upper=upper,
        auxiliaries=auxiliaries,
        azimuth=azimuth,
    )
    return np.stack([realization.values for realization in drawn])


def iter_direct_sampling(
    image: np.ndarray,
    grid: Grid,
    samples: Samples = NO_SAMPLES,
    *,
    sampling: Sampling = DEFAULT_SAMPLING,
    realizations: int = 1,
    seed: int = 0,
    mask: np.ndarray | None = None,
    lower: np.ndarray | None = None,
    upper: np.ndarray | None = None,
    auxiliaries: Sequence[tuple[np.ndarray, np.ndarray]] = (),
    azimuth: np.ndarray | None = None,
) -> Iterator[Realization]:
    """Yield realizations with the patterns of an image whose cells are as large as the grid's.

    Each auxiliary is a raster over the image and one over the grid, which should match where a
    value is taken from. `azimuth` is a raster of where the image's north is turned to.
    """
    image = np.asarray(image, np.float32)
    check_image(image, sampling.template_side * 2**sampling.pyramid_levels)
    sampling = _with_defaults(sampling, image, samples)
    categorical = bool(sampling.categorical)
    if categorical:
        samples = _one_class_per_cell(samples, grid, image)
    conditioning = Conditioning.of(samples, grid, mask, lower, upper)
    for over_image, over_grid in auxiliaries:
        grid.checked(over_grid, "auxiliary raster")
        require(
            over_image.shape == image.shape, "An auxiliary raster differs in shape from the image."
        )
        check_image(over_image, 1, "An auxiliary raster over the training image")
    images, image_of = _turned(
        Image.of(image, *(over_image for over_image, _ in auxiliaries)), grid, azimuth, categorical
    )
    span = 1.0 if categorical else float(np.nanmax(image) - np.nanmin(image))
    variogram = (
        image_variogram(image, grid, azimuth is None) if sampling.relative else Variogram((), 1.0)
    )
    finest = Sampler(
        grid=grid,
        free=conditioning.free,
        data=conditioning.data,
        atlas=Atlas(images),
        sampling=sampling,
        span=span,
        variogram=variogram,
        image=image_of,
        lower=conditioning.lower,
        upper=conditioning.upper,
    )
    levels = _pyramid(finest, [over_grid for _, over_grid in auxiliaries])
    return conditioning.realizations(
        realizations, seed, lambda rng: _draw(levels, rng), sampling.threshold
    )


def _with_defaults(sampling: Sampling, image: np.ndarray, samples: Samples) -> Sampling:
    """Fill in the settings that were left open.

    A continuous variable with measurements gets the relative distance, which ignores local means.
    """
    categorical = looks_categorical(image) if sampling.categorical is None else sampling.categorical
    relative = (
        len(samples) > 0 and not categorical if sampling.relative is None else sampling.relative
    )
    require(
        not (categorical and (relative or sampling.gradient)),
        "Classes have neither a mean nor a gradient. Turn those off, or treat them as continuous.",
    )
    low, high = np.nanmin(image), np.nanmax(image)
    beyond = np.abs(samples.values - (low + high) / 2) > _FAR_FROM_THE_MIDDLE * (high - low)
    if beyond.any() and not relative and not categorical:
        log.warning(
            f"{np.count_nonzero(beyond):,} measurements lie far outside the training image's range "
            f"of {low:g} to {high:g}, and will stand out. Use the relative distance."
        )
    log.info(
        f"The variable is {'categorical' if categorical else 'continuous'}, and the distance "
        f"{'relative' if relative else 'absolute'}, with {sampling.neighbours} neighbours."
    )
    return replace(sampling, categorical=categorical, relative=relative)


def _one_class_per_cell(samples: Samples, grid: Grid, image: np.ndarray) -> Samples:
    """One sample for each measured cell, with the most frequent class of its measurements."""
    classes = np.unique(image[np.isfinite(image)])
    require(
        (classes == np.round(classes)).all(), "Classes must be whole numbers. Reclassify the image."
    )
    strange = np.setdiff1d(samples.values, classes)
    require(
        not len(strange),
        f"The measurements hold values such as {strange[:3]}, which are no classes of the training "
        "image. Reclassify them, or treat the variable as continuous.",
    )
    with quiet():
        shares = [bin_samples(replace(samples, values=samples.values == k), grid) for k in classes]
    if len(shares[0]) < len(samples):
        log.info(f"{len(samples):,} points gave their majority class to {len(shares[0]):,} cells.")
    return replace(shares[0], values=classes[np.argmax([share.values for share in shares], axis=0)])


def _turned(
    image: Image, grid: Grid, azimuth: np.ndarray | None, categorical: bool
) -> tuple[list[Image], np.ndarray]:
    """Copies of the image turned to each `azimuth` that occurs, and a raster of each cell's copy.

    Azimuths are rounded to multiples of `_TURN` degrees. With none, the image is used as it is.
    """
    if azimuth is None:
        return [image], np.zeros(grid.shape, int)
    require(
        np.isfinite(grid.checked(azimuth, "raster of azimuths")).any(), "No cell has an azimuth."
    )
    angles, which = np.unique(
        np.round(grid.fill(azimuth) / _TURN) * _TURN % 360, return_inverse=True
    )
    log.info(f"The image is turned to {len(angles)} azimuths, in steps of {_TURN}°.")
    if len(angles) > 2 and image.origin.size > _MAX_CELLS_TO_TURN**2:
        log.info(f"To save memory, only its middle {_MAX_CELLS_TO_TURN} cells each way are used.")
        rows, columns = (
            slice(max(n - _MAX_CELLS_TO_TURN, 0) // 2, (n + _MAX_CELLS_TO_TURN) // 2)
            for n in image.origin.shape
        )
        image = Image(image.planes[:, rows, columns], image.origin[rows, columns])
    return [image.turned(angle, categorical) for angle in angles], which.reshape(grid.shape)


def image_variogram(image: np.ndarray, grid: Grid, anisotropy: bool = True) -> Variogram:
    """A Matérn variogram fitted to the image by least squares, for cells of the grid's size.

    A large image is thinned to random square patches, which keep its short lags. The smoothness is
    limited to `_SMOOTHEST`.
    """
    row, column = np.nonzero(np.isfinite(image))
    lots = np.random.default_rng(0).random([side // _PATCH_SIDE + 1 for side in image.shape])
    kept = lots[row // _PATCH_SIDE, column // _PATCH_SIDE] < _CELLS_TO_FIT / len(row)
    cells = Samples(*grid.centre(row[kept], column[kept]), image[row[kept], column[kept]])
    with quiet():
        max_lag = min(cells.diagonal / 3, _MAX_LAG * grid.cell_size)
        experimental = experimental_variogram(cells, max_lag=max_lag, most_pairs=QUICK_PAIRS)
        fitted = fit_variogram(experimental, ("matern",), nested=False, anisotropy=anisotropy)
    (structure,) = fitted.structures
    smoothness = min(structure.smoothness, _SMOOTHEST)
    return replace(fitted, structures=(replace(structure, smoothness=smoothness),))


def _pyramid(finest: Sampler, auxiliaries: list[np.ndarray]) -> list[Sampler]:
    """Samplers from the coarsest level to the finest, with all their planes and fixed guides."""
    sampling = finest.sampling
    categorical = bool(finest.sampling.categorical)
    levels = []
    level = finest
    for depth in range(sampling.pyramid_levels + 1):
        images = level.atlas.images
        coarser = (
            [image.halved(categorical) for image in images]
            if depth < sampling.pyramid_levels
            else []
        )
        levels.append(_with_guides(level, coarser, auxiliaries))
        if coarser:
            level = _halved(level, coarser)
            auxiliaries = [halve(raster, False) for raster in auxiliaries]
    return levels[::-1]


def _with_guides(level: Sampler, coarser: list[Image], auxiliaries: list[np.ndarray]) -> Sampler:
    """The sampler of one level, with the planes and guides that enter its distance.

    An image's planes are the variable, any slope, the auxiliaries, and last any coarser level. A
    guide compares one plane with a raster over the grid. An auxiliary is weighted so that its
    standard deviation counts like a typical difference of the variable.
    """
    sampling = level.sampling
    images = []
    for number, image in enumerate(level.atlas.images):
        variable, *others = image.planes
        planes = [variable, *[slope(variable)] * sampling.gradient, *others]
        if coarser:
            planes.append(
                double(coarser[number].planes[0], variable.shape, bool(sampling.categorical))
            )
        images.append(Image(np.array(planes, np.float32), image.origin))
    first = 1 + sampling.gradient
    stack = images[0].planes
    rasters = []
    places = []
    weights = []
    if coarser:
        # The raster, which each realization has its own of, is put in by `_draw`.
        rasters += [np.zeros(0)] * len(_CROSS)
        places += [(len(stack) - 1, i, j) for i, j in _CROSS]
        weights += [_PYRAMID_WEIGHT / len(_CROSS) / level.span**2] * len(_CROSS)
    own_units = len(places)
    # Relative distances are of the size of a cell's slope, and not of the image's range.
    typical = np.nanmean(slope(stack[0])) / level.span if sampling.relative else _TYPICAL_DIFFERENCE
    for plane, raster in enumerate(auxiliaries, first):
        rasters.append(raster)
        places.append((plane, 0, 0))
        weights.append(_AUXILIARY_WEIGHT * (typical / np.nanstd(stack[plane])) ** 2)
    guides = Guides(tuple(rasters), tuple(places), tuple(weights), own_units)
    return replace(
        level, atlas=Atlas(images), guides=guides, slope_weight=SLOPE_WEIGHT * sampling.gradient
    )


def _halved(level: Sampler, images: list[Image]) -> Sampler:
    """The sampler of the next coarser level of the pyramid, with these halved `images`.

    Its cells are centred on every second finer one, and have no bounds.
    """
    fine = level.grid
    width, height = fine.cell_width, fine.cell_height
    grid = Grid(
        west=fine.west - width / 2,
        north=fine.north + height / 2,
        cell_width=2 * width,
        cell_height=2 * height,
        rows=(fine.rows + 1) // 2,
        columns=(fine.columns + 1) // 2,
    )
    row, column = fine.locate(level.data.x, level.data.y)
    # Each coarse cell takes the datum nearest to its centre, so that no line is lost.
    order = np.argsort(row % 2 + column % 2, kind="stable")
    first = order[np.unique((row // 2 + 1j * (column // 2))[order], return_index=True)[1]]
    data = Samples(*grid.centre(row[first] // 2, column[first] // 2), level.data.values[first])
    wanted = fine.mask_of(level.free)
    near = binary_dilation(wanted, iterations=_COARSE_MARGIN)[::2, ::2]
    free = np.setdiff1d(np.flatnonzero(near), grid.cell_of(data.x, data.y))
    image = np.broadcast_to(level.image, fine.shape)[::2, ::2]
    return replace(
        level,
        grid=grid,
        free=free,
        data=data,
        atlas=Atlas(images),
        image=image,
        lower=-np.inf,
        upper=np.inf,
    )


def _draw(levels: list[Sampler], rng: np.random.Generator) -> Sampled:
    """One realization, from the coarsest level to the finest. Each level guides the next."""
    work = np.cumsum([1 + len(level.free) for level in levels])
    level = levels[0]
    with stage(0, work[0] / work[-1]):
        drawn = level.run(rng)
    for finer, start, end in zip(levels[1:], work / work[-1], work[1:] / work[-1]):
        cell = level.grid.cell_of(level.data.x, level.data.y)
        coarse = level.grid.scatter(
            np.concatenate([level.free, cell[cell >= 0]]),
            np.concatenate([drawn.values, level.data.values[cell >= 0]]),
        )
        guide = double(coarse, finer.grid.shape, bool(finer.sampling.categorical))
        count = finer.guides.own_units
        level = replace(
            finer,
            guides=replace(finer.guides, rasters=(*[guide] * count, *finer.guides.rasters[count:])),
        )
        with stage(start, end):
            drawn = level.run(rng)
    return drawn
