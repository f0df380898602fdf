"""Calls GDAL so that a failure is an error, whether or not QGIS has GDAL's exceptions on."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from osgeo import gdal

from ...core.common.feedback import InputError


def checked(action: str, function: Callable[..., Any], *args: Any, **options: Any) -> Any:
    """Call a GDAL function. Any failure becomes an `InputError` that names the `action`."""
    gdal.ErrorReset()
    try:
        result = function(*args, **options)
    except RuntimeError as error:
        raise InputError(f"Could not {action}: {error}") from None
    if gdal.GetLastErrorType() >= gdal.CE_Failure:
        raise InputError(f"Could not {action}: {gdal.GetLastErrorMsg()}")
    return result


@contextmanager
def quietly() -> Iterator[None]:
    """For calls whose failure the caller looks at, which GDAL would also put in QGIS's log."""
    gdal.PushErrorHandler("CPLQuietErrorHandler")
    try:
        yield
    finally:
        gdal.PopErrorHandler()
