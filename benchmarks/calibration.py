"""How well the default fit's intervals hold, beside the fit by least squares."""

from __future__ import annotations

from typing import Any

import numpy as np
from bedsim.core.analysis.validation import cross_validate
from bedsim.core.common.statistics import covers, crps, rank_share
from bedsim.core.examples.outlet import example_glacier
from bedsim.core.fitting.model import fit_model
from bedsim.core.records.grid import Grid
from bedsim.core.records.model import FITS
from bedsim.core.records.samples import Samples
from bedsim.core.records.validation import Validation
from bedsim.core.records.variogram import Structure, Variogram
from bedsim.core.simulation.sgs import sgs
from bedsim.core.transform.binning import bin_samples, choose_cell_size
from cases import read
from headless import SHARED_DATA
from scipy.spatial import cKDTree


def surveys() -> None:
    """`crossvalidate`'s defaults for `sgs`, with seed 0 and as the mean of five seeds."""
    for name, (samples, grid) in _four_surveys().items():
        for fit in FITS:
            rows = []
            for seed in range(5):
                validation = cross_validate(samples, grid, seed=seed, inputs={"fit": fit})
                rows.append(
                    [
                        validation.crps.mean(),
                        covers(validation.rank_share).mean(),
                        *_thirds(validation),
                    ]
                )
            score, whole, *thirds = np.mean(rows, axis=0)
            parts = ", ".join(f"{share:.0%}" for share in thirds)
            print(
                f"| {name} | {fit} | {score:.3g} | {whole:.1%} | {parts} | {rows[0][0]:.3g}, "
                f"{rows[0][1]:.1%} |",
                flush=True,
            )


def synthetic() -> None:
    """200 fields of 30 to 150 scattered points. A quarter are lognormal, and a quarter slope."""
    grid = Grid(0, 64, 1, 1, 64, 64)
    rows = []
    for seed in range(200):
        rng = np.random.default_rng(seed)
        model = rng.choice(["exponential", "spherical", "matern", "gaussian"])
        variogram_range = rng.uniform(8, 45)
        structure = Structure(
            str(model),
            1,
            variogram_range,
            variogram_range / rng.choice([1, 1, 2]),
            rng.uniform(0, 180),
        )
        field = _field(grid, Variogram((structure,), rng.choice([0.001, 0.001, 0.05, 0.2])), rng)
        field = (field, np.exp(rng.uniform(0.4, 1) * field), field + np.arange(64) / 32, field)[
            seed % 4
        ]
        cells = rng.permutation(grid.size)
        known = cells[: rng.integers(30, 151)]
        test = cells[-300:]
        samples = Samples(*grid.centres(known), field.flat[known])
        mask = np.isfinite(grid.scatter(test, test))
        for fit in FITS:
            beds = sgs(
                samples, grid, fit_model(samples, fit=fit), realizations=39, seed=seed, mask=mask
            )
            members = beds.reshape(39, -1)[:, test]
            truth = field.flat[test]
            rows.append(
                [
                    covers(rank_share(members, truth)).mean(),
                    crps(members, truth, True).mean() / field.std(),
                ]
            )
    for k, fit in enumerate(FITS):
        print("| {} | covers {:.1%} | CRPS {:.3f} |".format(fit, *np.mean(rows[k::2], axis=0)))


def example() -> None:
    """The example glacier over 20 seeds, against its true bed."""
    for route in ("radar alone", "UPPER_BOUND", "SURFACE"):
        rows = []
        for seed in range(40):
            glacier = example_glacier(seed)
            grid = glacier.grid
            ice = glacier.surface > glacier.bed
            samples = bin_samples(glacier.radar, grid)
            if route == "SURFACE":
                samples += Samples.from_raster(np.where(ice, np.nan, glacier.surface), grid)
            upper = None if route == "radar alone" else np.where(ice, glacier.surface, np.nan)
            beds = sgs(samples, grid, realizations=39, seed=seed, mask=ice, upper=upper)[:, ice]
            free = beds.min(axis=0) < beds.max(axis=0)
            truth = glacier.bed[ice]
            volume = rank_share(beds.mean(axis=1, dtype=float)[:, None], truth.mean()[None])
            rows.append(
                [covers(rank_share(beds[:, free], truth[free])).mean(), 40 * covers(volume)[0]]
            )
        print(
            "| {} | cells covered {:.1%} | volume covered {:.0f} of 40 |".format(
                route, *np.mean(rows, axis=0)
            )
        )


def _thirds(validation: Validation) -> list[float]:
    """Coverage by the mean step between neighbours among the 50 nearest kept cells."""
    places = np.c_[validation.observed.x, validation.observed.y]
    values = validation.observed.values
    rough = np.zeros(len(values))
    for fold in np.unique(validation.fold):
        kept = validation.fold != fold
        tree = cKDTree(places[kept])
        kept_values = values[kept]
        steps = np.abs(
            kept_values[tree.query(places[kept], 5)[1][:, 1:]] - kept_values[:, None]
        ).mean(axis=1)
        rough[~kept] = steps[tree.query(places[~kept], 50)[1]].mean(axis=1)
    third = np.searchsorted(np.quantile(rough, [1 / 3, 2 / 3]), rough)
    return [covers(validation.rank_share[third == k]).mean() for k in range(3)]


def _four_surveys() -> dict[str, tuple[Samples, Grid]]:
    from osgeo import gdal

    by_name: dict[str, Any] = {}
    for name, path, field in (
        ("Nioghalvfjerds", "nioghalvfjerds/bed.csv", "Bed"),
        ("Tsanfleuron", "tsanfleuron/gpr.csv", "Bedrock_Al"),
    ):
        table = np.genfromtxt(SHARED_DATA / path, delimiter=",", names=True)
        samples = Samples(table["X"], table["Y"], table[field])
        by_name[name] = (
            samples,
            Grid.covering(samples.extent, choose_cell_size(samples, samples.extent)),
        )
    band = gdal.Open(f"NETCDF:{SHARED_DATA / 'bedmap3/west_antarctica.nc'}:thick_cond")
    thickness = np.where(
        band.GetRasterBand(1).GetMaskBand().ReadAsArray(), band.ReadAsArray(), np.nan
    )
    for name, raster in (
        ("Bedmap3", thickness),
        ("Pine Island", read("pine_island/radar_lines.tif")),
    ):
        grid = Grid(0, 0, 500, 500, *raster.shape)
        by_name[name] = Samples.from_raster(raster, grid), grid
    return by_name


def _field(grid: Grid, variogram: Variogram, rng: np.random.Generator) -> np.ndarray:
    """By circulant embedding."""
    lags = np.fft.fftfreq(2 * grid.rows, 1 / (2 * grid.rows))
    spectrum = np.fft.fft2(variogram.covariance(lags, -lags[:, None])).real.clip(0)
    noise = np.fft.fft2(rng.standard_normal(spectrum.shape))
    return np.fft.ifft2(noise * np.sqrt(spectrum)).real[: grid.rows, : grid.columns]
