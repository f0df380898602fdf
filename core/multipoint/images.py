"""Training images as the scan needs them: with further planes, turned, halved and packed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..common.feedback import require
from .scan import RUN


@dataclass(frozen=True)
class Image:
    """(planes, rows, columns) with the variable first, and each cell's index in the original."""

    planes: np.ndarray
    origin: np.ndarray

    @classmethod
    def of(cls, *planes: np.ndarray) -> Image:
        return cls(
            np.array(planes, np.float32),
            np.arange(planes[0].size, dtype=np.int32).reshape(planes[0].shape),
        )

    def turned(self, azimuth: float, categorical: bool) -> Image:
        """With its north pointing to the azimuth, and gaps in the new corners."""
        if not azimuth:
            return self
        origin = ndimage.rotate(self.origin, -azimuth, order=0, cval=-1)
        planes = [
            ndimage.rotate(plane, -azimuth, order=0 if categorical and not k else 1, cval=np.nan)
            for k, plane in enumerate(self.planes)
        ]
        return Image(np.array(planes), origin)

    def halved(self, categorical: bool) -> Image:
        planes = [halve(plane, categorical and not k) for k, plane in enumerate(self.planes)]
        return Image(np.array(planes), self.origin[::2, ::2])


class Atlas:
    """Images in one flat array. Per image, `layout` has its start, rows and columns."""

    def __init__(self, images: Sequence[Image]) -> None:
        self.images = images
        starts = np.cumsum([0, *(image.planes.size for image in images)])
        self.layout = np.array(
            [(start, *image.origin.shape) for start, image in zip(starts, images)]
        )
        # A run may reach past the last cell.
        self.pixels = np.concatenate(
            [*(i.planes.ravel() for i in images), np.full(RUN, np.nan, "f4")]
        )
        self.means = np.array([np.nanmean(image.planes[0], dtype=float) for image in images])
        self.filled = np.array([np.isfinite(image.planes[0]).mean() for image in images])

    def origins(self, image_of: np.ndarray, sources: np.ndarray) -> np.ndarray:
        """For `sources`, which are places in `pixels`, their flat indices in the original images.

        `image_of` says which of the atlas's images each source lies in.
        """
        origins = np.empty(len(sources))
        for number in np.unique(image_of):
            from_image = image_of == number
            origins[from_image] = self.images[number].origin.ravel()[
                sources[from_image] - self.layout[number, 0]
            ]
        return origins


def check_image(image: np.ndarray, side: int, name: str = "The training image") -> None:
    """Refuse a training image that is constant, or smaller than a template of this side."""
    known = image[np.isfinite(image)]
    require(
        image.ndim == 2 and min(image.shape) >= side and known.size >= side**2,
        f"{name} has {known.size:,} cells with values in {image.shape}, and is smaller than the "
        f"template of {side} × {side}. Use a larger image, smaller cells or a smaller template.",
    )
    require(
        known.min() < known.max(),
        f"{name} is constant: every cell is {known[0]:g}. It has no patterns, so choose another.",
    )


def slope(image: np.ndarray) -> np.ndarray:
    """The size of the gradient, per cell."""
    return np.asarray(np.hypot(*np.gradient(image)))


def halve(raster: np.ndarray, categorical: bool) -> np.ndarray:
    """The next level of a Gaussian pyramid (Straubhaar et al. 2020).

    It is every second cell after a Gaussian filter of one cell, which ignores gaps. A cell that is
    mostly gap stays one. Classes take the majority.
    """
    if categorical:
        classes = np.unique(raster[np.isfinite(raster)])
        shares = np.array(
            [halve(np.where(np.isnan(raster), np.nan, raster == k), False) for k in classes]
        )
        return np.where(np.isnan(shares[0]), np.nan, classes[np.nan_to_num(shares).argmax(axis=0)])
    known = np.isfinite(raster)
    total, weight = (
        ndimage.gaussian_filter(r, 1.0, mode="nearest")[::2, ::2]
        for r in (np.nan_to_num(raster), 1.0 * known)
    )
    return total / np.where(weight > 0.5, weight, np.nan)


def double(raster: np.ndarray, shape: tuple[int, ...], categorical: bool) -> np.ndarray:
    """A halved raster on the finer cells again."""
    at = np.indices(shape) / 2
    return np.asarray(
        ndimage.map_coordinates(raster, at, order=0 if categorical else 1, mode="nearest")
    )
