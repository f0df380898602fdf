"""A CRS as plain text, which any thread may keep.

QGIS's own class shares its insides through a cache, and they belong to the thread that first built
them. When that thread ends, every copy loses its definition yet still calls itself valid.
"""

from __future__ import annotations

import queue
import threading
from concurrent.futures import Future
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

from osgeo import osr
from qgis.core import QgsCoordinateReferenceSystem

from ...core.common.feedback import require
from .gdal_calls import checked


@dataclass(frozen=True)
class Crs:
    """It is false if there is no CRS. `authid` is a code such as EPSG:3413, if it has one."""

    wkt: str = ""
    authid: str = ""

    @classmethod
    def named(cls, authid: str) -> Crs:
        reference = osr.SpatialReference()
        checked(f"look up the CRS {authid}", reference.SetFromUserInput, authid)
        return cls(reference.ExportToWkt(["FORMAT=WKT2_2019"]), authid)

    @classmethod
    def of(cls, crs: QgsCoordinateReferenceSystem) -> Crs:
        """Some other task may have spoilt QGIS's copy, and then its code still tells."""
        if not crs.isValid():
            return cls()
        text = _definition(crs)
        authid = crs.authid()
        require(
            text or authid,
            "QGIS has lost the definition of a layer's CRS. Set that CRS again, or restart QGIS.",
        )
        return cls(text, authid) if text else cls.named(authid)

    def __bool__(self) -> bool:
        return bool(self.wkt)

    def __str__(self) -> str:
        return self.authid or (self.description if self else "no known CRS")

    def reference(self) -> Any:
        """GDAL's form of it, with x before y."""
        reference = osr.SpatialReference(self.wkt)
        reference.SetAxisMappingStrategy(osr.OAMS_TRADITIONAL_GIS_ORDER)
        return reference

    @cached_property
    def description(self) -> str:
        return str(self.reference().GetName())

    @cached_property
    def in_degrees(self) -> bool:
        return bool(self and self.reference().IsGeographic())

    @cached_property
    def metres_per_unit(self) -> float:
        """Without a CRS, coordinates are taken to be metres."""
        return float(self.reference().GetLinearUnits()) if self else 1.0

    def same_as(self, other: Crs) -> bool:
        if self.wkt == other.wkt or (self.authid and self.authid == other.authid):
            return True
        return bool(self and other and self.reference().IsSame(other.reference()))

    def for_qgis(self) -> QgsCoordinateReferenceSystem:
        """Built on a thread that never ends, so that layers may keep it."""
        answer: Future[QgsCoordinateReferenceSystem] = Future()
        _lasting_thread().put((self, answer))
        return answer.result()


@cache
def _lasting_thread() -> queue.SimpleQueue[tuple[Crs, Future[Any]]]:
    """The main thread would do too, but it may be waiting for the very task that asks."""
    orders: queue.SimpleQueue[tuple[Crs, Future[Any]]] = queue.SimpleQueue()

    def serve() -> None:
        while True:
            crs, answer = orders.get()
            try:
                answer.set_result(_build(crs))
            except Exception as error:
                answer.set_exception(error)

    threading.Thread(target=serve, name="BedSim CRS", daemon=True).start()
    return orders


def _build(crs: Crs) -> QgsCoordinateReferenceSystem:
    """The CRS as a QGIS object. QGIS's cache is cleared if its copy is no longer usable."""
    # A memory layer with no CRS starts from WGS 84.
    QgsCoordinateReferenceSystem("EPSG:4326")
    if not crs:
        return QgsCoordinateReferenceSystem()
    # These are the texts by which a memory layer will look it up in the cache.
    text = crs.authid or f"wkt:{crs.wkt}"
    if not _whole_in_any_thread(QgsCoordinateReferenceSystem(text)):
        QgsCoordinateReferenceSystem.invalidateCache()
        QgsCoordinateReferenceSystem("EPSG:4326")
    built = QgsCoordinateReferenceSystem(text)
    require(_definition(built), f"QGIS does not know the CRS {crs}. Choose another target CRS.")
    if not built.authid():
        QgsCoordinateReferenceSystem(f"wkt:{built.toWkt(built.WktVariant.WKT_PREFERRED)}")
    return built


def _whole_in_any_thread(crs: QgsCoordinateReferenceSystem) -> bool:
    """A thread that has used a spoilt CRS before still has a sound copy, so a new one must look."""
    seen: list[str] = []
    look = threading.Thread(target=lambda: seen.append(_definition(crs)))
    _definition(crs)
    look.start()
    look.join()
    return all(seen)


def _definition(crs: QgsCoordinateReferenceSystem) -> str:
    return str(crs.toWkt(crs.WktVariant.WKT_PREFERRED_GDAL))
