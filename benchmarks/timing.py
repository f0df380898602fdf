"""Measures time and memory."""

from __future__ import annotations

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

Work = Callable[[], Any]


def timed(work: Work) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def peak_memory(process: int) -> float:
    status = Path(f"/proc/{process}/status").read_text()
    tasks = Path(f"/proc/{process}/task").iterdir()
    children = [int(child) for task in tasks for child in (task / "children").read_text().split()]
    return int(status.split("VmHWM:")[1].split()[0]) / 1024 + sum(map(peak_memory, children))
