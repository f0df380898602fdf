"""The largest inputs that BedSim accepts, far above real use. docs/limits.md lists them."""

from __future__ import annotations

from pathlib import Path

from .feedback import require

MAX_TEXT_BYTES = 2e9
MAX_VARIOGRAM_BYTES = 1e6
MAX_STRUCTURES = 100
# A GeoPackage holds 2,000, among them its own.
MAX_COLUMNS = 1900
MAX_ITERATIONS = 10**8


def require_size(path: str | Path, limit: float, cure: str) -> None:
    size = Path(path).stat().st_size
    require(
        size <= limit,
        f"The file has {size / 1e6:,.1f} MB, and the maximum is {limit / 1e6:,g} MB. {cure}",
    )


def require_columns(count: int) -> None:
    require(
        count <= MAX_COLUMNS,
        f"The table has {count:,} columns, and the maximum is {MAX_COLUMNS:,}. Keep a row for "
        "each point, with the columns that you need.",
    )


def require_iterations(count: int) -> None:
    require(
        1 <= count <= MAX_ITERATIONS,
        f"{count:,} iterations were asked for. Give 1 to {MAX_ITERATIONS:,}; Shao et al. use "
        "244,000.",
    )
