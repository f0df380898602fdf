"""Whether lakes are as likely as they are said to be, and plans as good as predicted."""

from __future__ import annotations

import time

import numpy as np
from bedsim.core import Grid, Samples, find_lakes, plan_survey, sgs
from bedsim.core.analysis.planning.candidates import along, candidate_lines
from cases import DAVOS, read
from glaciers import one_profile
from scipy.ndimage import gaussian_filter
from surveys import Glacier, twenty_glaciers

_SIDE = 100
_MEMBERS = 100


def lakes() -> None:
    """Squares of the Davos DEM, hidden but for a rim and lines 20 cells apart, and simulated.

    As they are, and with their broad slope taken out, which leaves more basins, as a glacier does.
    """
    dem = read(DAVOS).astype(float)
    grid = Grid(0.0, 0.0, 30.0, 30.0, _SIDE, _SIDE)
    row, column = np.indices(grid.shape)
    hidden = (row % 20 != 0) & (column % 20 != 0) & (np.maximum(row, column) < _SIDE - 1)
    for name, terrain in ("as it is", dem), ("levelled", dem - gaussian_filter(dem, 10)):
        probabilities = []
        real = []
        for seed in range(24):
            top, left = np.random.default_rng(seed).integers(np.subtract(dem.shape, _SIDE))
            truth = terrain[top : top + _SIDE, left : left + _SIDE]
            beds = sgs(
                Samples.from_raster(np.where(hidden, np.nan, truth), grid),
                grid,
                realizations=_MEMBERS,
                seed=seed,
            )
            lakes_found = find_lakes(beds, grid)
            is_lake = find_lakes([truth], grid).wet > 0
            probabilities += lakes_found.probability.tolist()
            real += [
                is_lake[lakes_found.labels == k].any() for k in range(len(lakes_found.probability))
            ]
        for low, high in (0.2, 0.4), (0.4, 0.6), (0.6, 0.8), (0.8, 1.01):
            these = (low <= np.array(probabilities)) & (np.array(probabilities) < high)
            print(
                f"| {name} | {these.sum()} lakes | said {np.mean(probabilities, where=these):.2f} "
                f"| real {np.mean(real, where=these):.2f} |"
            )


def plans() -> None:
    """Lines on each of the twenty glaciers, after one profile. The truth is one of its beds."""
    rows = np.array([_plan_and_survey(glacier) for glacier in twenty_glaciers()])
    planned, predicted, random, even, seconds = rows.T
    print(f"| standard deviation over that of random lines | {np.median(planned / random):.2f} |")
    print(f"| over that of evenly spaced lines | {np.median(planned / even):.2f} |")
    print(
        f"| predicted over achieved | {np.median(predicted / planned):.2f} | "
        f"{np.quantile(predicted / planned, [0.1, 0.9]).round(2)} |"
    )
    print(f"| seconds to plan | {np.median(seconds):.1f} | {seconds.max():.1f} |")


def _plan_and_survey(glacier: Glacier) -> list[float]:
    model = glacier.model
    rng = np.random.default_rng(0)
    site = model.site
    grid = model.site.grid
    radar = glacier.radar[one_profile(glacier, rng)]
    truth = grid.scatter(model.cells, model.thickness(glacier.radar, 1, 1)[0])
    beds = np.array(
        [
            site.surface - np.nan_to_num(grid.scatter(model.cells, h))
            for h in model.thickness(radar, _MEMBERS, 0)
        ]
    )
    started = time.perf_counter()
    plan = plan_survey(
        beds,
        grid,
        1.2 * np.sqrt(site.ice.sum()) * grid.cell_size,
        allowed=site.ice,
        of_glacier_model=True,
    )
    seconds = time.perf_counter() - started
    count = len(plan.lines)

    def remaining(lines: np.ndarray) -> float:
        x, y = along(lines, np.linspace(0, 1, 200)).reshape(-1, 2).T
        sampled = np.where(grid.mask_of(grid.cell_of(x, y)), truth, np.nan)
        sampled.flat[grid.cell_of(radar.x, radar.y)] = radar.values
        thickness = model.thickness(Samples.from_raster(sampled, grid), _MEMBERS, 2)
        return float(thickness.sum(axis=1).std(ddof=1) * grid.cell_size**2)

    candidates = candidate_lines(grid, site.ice, plan.lengths[0])
    random = np.mean([remaining(rng.choice(candidates, count)) for _ in range(3)])
    return [
        remaining(plan.lines),
        plan.std[-1],
        float(random),
        remaining(_evenly(glacier, candidates, count)),
        seconds,
    ]


def _evenly(glacier: Glacier, candidates: np.ndarray, count: int) -> np.ndarray:
    """Lines across the glacier's long axis, in the middles of equal parts of its area."""
    points = np.column_stack(glacier.model.site.grid.centres(glacier.model.cells))
    axis = np.linalg.eigh(np.cov(points.T))[1][:, 1]
    middles = [
        part.mean(axis=0) for part in np.array_split(points[np.argsort(points @ axis)], count)
    ]
    askew = np.abs((candidates[:, 1] - candidates[:, 0]) @ axis)
    return candidates[
        [np.argmin(np.linalg.norm(candidates.mean(axis=1) - m, axis=1) + askew) for m in middles]
    ]
