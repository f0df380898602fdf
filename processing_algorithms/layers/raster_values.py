"""Opens a raster as its layer has it, and turns what it stores into values with NaN for gaps."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from osgeo import gdal

from ...core.common.feedback import log, require
from ...core.common.fills import is_fill, likely_fills
from ...core.common.threads import in_threads, thread_count
from ...core.common.units import metres_in
from ..inputs import Nodata, RasterInput
from ..settings import THREADS, setting
from .crs import Crs
from .gdal_calls import checked

_MAX_READERS = 4


class Stored:
    """A file's bands. Values are multiplied by `factor`, which is for a change of unit."""

    def __init__(self, raster_input: RasterInput) -> None:
        self.given = raster_input
        self.factor = 1.0
        self._said: set[str] = set()
        self.dataset = self._open()
        self._spares: list[Any] = []
        require(
            self.dataset.RasterCount,
            f"'{raster_input.name}' holds several variables. Add the one you need as a layer.",
        )

    def placement(self) -> tuple[tuple[float, ...], Crs]:
        """The geotransform and CRS. With none, cells are one unit wide and hang from the origin."""
        dataset = self.dataset
        crs = self.given.crs
        transform = dataset.GetGeoTransform(can_return_null=True)
        if transform not in (None, (0, 1, 0, 0, 0, 1)):
            return tuple(transform), crs
        points = dataset.GetGCPs()
        if not (points or dataset.GetMetadata("RPC") or dataset.GetMetadata("GEOLOCATION")):
            return tuple(transform or (0, 1, 0, 0, 0, -1)), crs
        transform = gdal.GCPsToGeoTransform(points, False) if len(points) > 2 else None
        require(
            transform,
            f"'{self.given.name}' is placed by control points or arrays of coordinates, and not on "
            "a regular grid. Put it on one with Raster > Projections > Warp.",
        )
        log.info(f"'{self.given.name}' is placed by its {len(points)} control points.")
        tidy = (0.0 if abs(term) < 1e-12 else float(f"{term:.12g}") for term in transform or ())
        return tuple(tidy), crs or Crs(dataset.GetGCPProjection())

    @property
    def unit(self) -> str:
        """That of the first band, or else of a vertical CRS."""
        band_unit = self.dataset.GetRasterBand(1).GetUnitType()
        reference = self.dataset.GetSpatialRef()
        item = self.dataset.GetRasterBand(1).GetMetadata()
        band_unit = band_unit or next(
            (item[key] for key in item if key.lower() in ("unit", "units")), ""
        )
        if not band_unit and reference is not None and reference.IsVertical():
            band_unit = reference.GetAttrValue("VERT_CS|UNIT")
        return str(band_unit or "")

    def to_metres(self, heights: bool) -> None:
        """Feet always become metres. Others do if they are `heights`, and not rainfall, say."""
        self.factor = length_factor(self.given.name, self.unit, heights)

    def read(self, number: int, *window: int, compact: bool = False) -> np.ndarray:
        """As float64, or with `compact`, as float32 if that is what the values are."""
        return self._values(number, window, self._decoded(self.dataset, number, window), compact)

    def read_each(
        self, numbers: range, window: Sequence[int], compact: bool
    ) -> Iterator[np.ndarray]:
        """Unpacking is most of the work of reading an ensemble, so a TIFF's bands share threads."""
        layout = (
            self.dataset.GetDriver().ShortName,
            self.dataset.GetMetadataItem("INTERLEAVE", "IMAGE_STRUCTURE"),
        )
        if len(numbers) < 2 or layout != ("GTiff", "BAND"):
            yield from (self.read(number, *window, compact=compact) for number in numbers)
            return
        threads = min(int(setting(THREADS) or 0) or thread_count(), _MAX_READERS)
        self._spares += [self._open() for _ in range(threads - len(self._spares))]

        def decoded(number: int) -> np.ndarray:
            dataset = self._spares.pop()  # A dataset serves one thread at a time.
            try:
                return self._decoded(dataset, number, window)
            finally:
                self._spares.append(dataset)

        for stored, number in zip(in_threads(decoded, numbers, threads), numbers):
            yield self._values(number, window, stored, compact)

    def _open(self) -> Any:
        source, *options = self.given.source.split("|option:")
        flags = gdal.OF_RASTER | gdal.OF_VERBOSE_ERROR
        return checked(f"open '{self.given.name}'", gdal.OpenEx, source, flags, [], options)

    def _decoded(self, dataset: Any, number: int, window: Sequence[int]) -> np.ndarray:
        band = dataset.GetRasterBand(number)
        values: np.ndarray = checked(f"read '{self.given.name}'", band.ReadAsArray, *window)
        if dataset is not self.dataset:
            band.FlushCache()
        return values

    def _values(
        self, number: int, window: Sequence[int], values: np.ndarray, compact: bool
    ) -> np.ndarray:
        """A window of stored `values` as data: scaled, in our unit, and with NaN in its gaps.

        Gaps are the file's mask and nodata, the layer's own nodata, and undeclared fill values,
        which are logged. With `compact`, Float32 values that need no scaling stay Float32.
        """
        band = self.dataset.GetRasterBand(number)
        nodata = self.given.nodata[number - 1] if number <= len(self.given.nodata) else Nodata()
        unchanged = self.factor == 1 and band.GetScale() in (None, 1) and not band.GetOffset()
        if not (compact and unchanged and values.dtype == np.float32):
            values = values.astype(np.float64)
        declared = band.GetNoDataValue()
        flags = band.GetMaskFlags()
        if flags == gdal.GMF_NODATA:
            masked = nodata.as_declared and not math.isnan(declared)
        else:
            masked = flags != gdal.GMF_ALL_VALID
        if masked:
            values[band.GetMaskBand().ReadAsArray(*window) == 0] = np.nan
        band.FlushCache()  # GDAL would otherwise keep a whole ensemble in its cache.
        filled = is_fill(values)
        if not nodata.as_declared and abs(declared) < 1e30:
            filled &= values != declared
        stored = values
        if band.GetScale() not in (None, 1) or band.GetOffset():
            values = values * (band.GetScale() or 1.0) + (band.GetOffset() or 0.0)
        for limits in nodata.ranges:
            values[_within(values, limits, band)] = np.nan
        if filled.any() and (filled := filled & ~np.isnan(values)).any():
            self._say(
                f"In '{self.given.name}', cells hold a fill value, {stored[filled][0]:g}, that is "
                "not declared as nodata. They count as gaps."
            )
            values[filled] = np.nan
        for value in likely_fills(values) if number == 1 else ():
            self._say(
                f"'{self.given.name}' holds {value:g} again and again, far outside its other "
                "values, and that counts as data. If it marks gaps, make it the layer's nodata."
            )
        return values if self.factor == 1 else values * self.factor

    def _say(self, text: str) -> None:
        if text not in self._said:
            self._said.add(text)
            log.warning(text)


def length_factor(name: str, unit: str, heights: bool) -> float:
    """What turns values of a declared unit into metres, or 1 where they are to stay as they are."""
    metres = metres_in(unit) or 1.0
    if metres == 1:
        return 1.0
    if not heights and abs(metres - 0.3048) > 1e-5:
        log.info(f"'{name}' is in {unit}, and results keep that unit.")
        return 1.0
    log.warning(
        f"'{name}' is in {unit}, and is turned into metres. Other inputs that declare no unit, "
        "and any variogram, must be in metres."
    )
    return metres


def _within(values: np.ndarray, limits: tuple[float, float, bool, bool], band: Any) -> np.ndarray:
    """An end of NaN is open. A typed end means the nearest number that the band can hold."""
    low, high, with_low, with_high = limits
    if band.DataType == gdal.GDT_Float32 and band.GetScale() in (None, 1):
        with np.errstate(over="ignore"):
            low, high = float(np.float32(low)), float(np.float32(high))
    below = values < low if with_low else values <= low
    return np.asarray(~(below | (values > high if with_high else values >= high)))
