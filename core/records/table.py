"""A table as it was read."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Table:
    """Columns of text, or of numbers with NaN for missing ones. `named` says it had a header."""

    columns: dict[str, np.ndarray | tuple[str, ...]]
    named: bool
