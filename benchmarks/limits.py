"""Times the hot kernels beside the least that one core could take, and two threads beside one."""

from __future__ import annotations

import os
import time
from collections.abc import Callable
from pkgutil import resolve_name
from typing import Any
from unittest.mock import patch

import numba
import numpy as np
from headless import load_package

load_package()

import tasks  # noqa: E402
from bedsim.core.compute.simd import aligned_zeros, load, splat, store  # noqa: E402
from cases import SEARCH, radar  # noqa: E402
from timing import timed  # noqa: E402

REPEATS = 5


@numba.njit
def _multiply_add(values: np.ndarray, rounds: int) -> None:
    """Ten chains that do not wait for each other."""
    x, y = load(values, 0), load(values, 4)
    a = x
    b = y
    c = x + y
    d = x - y
    e = y - x
    f = a + c
    g = b + c
    h = a + d
    i = b + e
    j = c + c
    for _ in range(rounds):
        a = a * x + y
        b = b * x + y
        c = c * x + y
        d = d * x + y
        e = e * x + y
        f = f * x + y
        g = g * x + y
        h = h * x + y
        i = i * x + y
        j = j * x + y
    store(values, 8, a + b + c + d + e + f + g + h + i + j)


@numba.njit
def _read(values: np.ndarray) -> None:
    a = b = c = d = splat(0.0)
    for at in range(0, len(values), 16):
        a, b = a + load(values, at), b + load(values, at + 4)
        c, d = c + load(values, at + 8), d + load(values, at + 12)
    store(values, 0, a + b + c + d)


def multiplications_a_second() -> float:
    values = aligned_zeros((12,)) + 0.5
    rounds = 10**7
    return 40 * rounds / min(timed(lambda: _multiply_add(values, rounds)) for _ in range(20))


def bytes_a_second() -> float:
    values = np.ones(2**28)
    return values.nbytes / min(timed(lambda: _read(values)) for _ in range(10))


def seconds_per_item(kernel: str, work: Callable[[], Any], items: float | None) -> float:
    """The least time that one run of the work spends in a kernel, divided by its items.

    If their number is not given, the items are the rows of the kernel's last argument.
    """
    function = resolve_name(f"bedsim.core.{kernel}")
    spent: list[float] = []
    rows: list[int] = []

    def counted(*args: Any) -> Any:
        start = time.perf_counter()
        result = function(*args)
        spent[-1] += time.perf_counter() - start
        rows[-1] += 0 if items else len(args[-1])
        return result

    with patch(f"bedsim.core.{kernel}", counted):
        for _ in range(REPEATS):
            spent.append(0.0)
            rows.append(0)
            work()
    return min(spent) / (items or rows[-1])


def gains(work: Callable[[], Any]) -> np.ndarray:
    """Times on one thread over times on two. They alternate, since a machine's speed drifts."""

    def on(threads: int) -> float:
        os.environ["BEDSIM_THREADS"] = str(threads)
        return timed(work)

    work()
    return np.array([on(1) / on(2) for _ in range(3 * REPEATS)])


def main() -> None:
    os.environ["BEDSIM_THREADS"] = "1"
    rate = multiplications_a_second()
    bandwidth = bytes_a_second()
    print(f"A core does {rate / 1e9:.1f} × 10⁹ multiplications of float64 a second,")
    print(f"and reads {bandwidth / 1e9:.1f} GB a second from memory.\n")
    samples, grid = radar(600)
    n = SEARCH.neighbours
    nodes = grid.size - len(samples)
    simulate = tasks.sgs(600, 16)
    pairs = int(tasks.variogram(600)().sums[..., 0].sum())
    # docs/benchmarks.md explains these counts.
    solving = (n**3 / 6 + 1.5 * n**2 + 6 * n * (n + 1) / 2) / rate
    rows = (
        ("solver, a system", "kriging.solver._solve", simulate, None, solving),
        ("search, a cell", "kriging.neighbours._find", simulate, None, 6 * n / rate),
        ("sums, a cell", "simulation.engine._follow", simulate, nodes, n * (8 + 64) / bandwidth),
        ("scan, a candidate", "multipoint.sampler.simulate_cells", tasks.stone(), 1e8, 6 / rate),
        (
            "variogram, a pair",
            "variogram.pairs._accumulate",
            tasks.variogram(600),
            pairs,
            16 / rate,
        ),
    )
    print("| kernel, and its unit | nanoseconds | limit | times the limit |\n|---|---|---|---|")
    for title, kernel, work, count, limit in rows:
        seconds = seconds_per_item(kernel, work, count)
        print(
            f"| {title} | {seconds * 1e9:.4g} | {limit * 1e9:.4g} | {seconds / limit:.1f} |",
            flush=True,
        )
    print("\n| two threads against one | median | minimum | maximum |\n|---|---|---|---|")
    for title, work in (("1 realization", tasks.sgs(600, 1)), ("kriging", tasks.kriging(600))):
        median, least, most = np.percentile(gains(work), [50, 0, 100])
        print(f"| Radar 600, {title} | {median:.2f} | {least:.2f} | {most:.2f} |", flush=True)


if __name__ == "__main__":
    main()
