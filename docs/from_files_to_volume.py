# %% [markdown]
# # From files to a volume
#
# Run this as a script, or cell by cell in Jupyter, Spyder or VS Code. It needs no QGIS.
# The first cell writes three files for a synthetic glacier. For your own, skip it and change the
# paths. All coordinates must be metres in one projected CRS.

# %%
import logging
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from bedsim import core
from matplotlib.path import Path as Ring

logging.basicConfig(level=logging.INFO, format="%(message)s")  # BedSim says what it chooses.
folder, made = Path(tempfile.mkdtemp(prefix="glacier-")), core.mountain_glacier()

picks = np.column_stack([made.radar.x, made.radar.y, made.radar.values])
np.savetxt(folder / "radar.csv", picks, "%.2f", ",", header="x,y,thickness", comments="")

corner = f"xllcorner {made.grid.extent[0]}\nyllcorner {made.grid.extent[1]}"
size = f"ncols {made.grid.columns}\nnrows {made.grid.rows}"
header = f"{size}\n{corner}\ncellsize {made.grid.cell_size}\nNODATA_value -9999"
np.savetxt(folder / "dem.asc", made.surface, "%.2f", header=header, comments="")

lines = plt.contour(*made.grid.centre(*np.indices(made.grid.shape)), made.ice, [0.5])
ring = max(lines.allsegs[0], key=len)
np.savetxt(folder / "outline.csv", ring, "%.2f", ",", header="x,y", comments="")
plt.close()

# %% [markdown]
# ## Read the radar, the DEM and the outline
#
# The DEM here is an ASCII grid. With rasterio or xarray, any other format gives the same two
# things: an array with north at the top and NaN in gaps, and its extent.

# %%
table = core.read_table(folder / "radar.csv").columns
radar = core.Samples(*(np.asarray(table[name]) for name in ("x", "y", "thickness")))

columns, rows, west, south, cell, nodata = np.loadtxt(folder / "dem.asc", usecols=1, max_rows=6)
grid = core.Grid.covering((west, south, west + columns * cell, south + rows * cell), cell)
surface = np.loadtxt(folder / "dem.asc", skiprows=6)
surface[surface == nodata] = np.nan

outline = Ring(np.loadtxt(folder / "outline.csv", delimiter=",", skiprows=1))
ice = outline.contains_points(np.column_stack(grid.centres(grid.cells()))).reshape(grid.shape)

# %% [markdown]
# ## Simulate a hundred beds

# %%
found = core.glacier_bed(radar, core.Site(grid, surface, ice), holds="thickness", seed=1)

volumes = found.volumes.sum(axis=1) / 1e9
low, high = np.quantile(volumes, [0.05, 0.95])
print(f"Volume: {volumes.mean():.3f} km³, with a 90% interval of {low:.3f} to {high:.3f} km³")

# %% [markdown]
# ## Can the interval be believed?
#
# About 90% of withheld radar should lie within its own interval. Below 80%, the uncertainty is too
# narrow. The interval leaves out errors of the DEM, and those of the wave speed and the outline
# unless you give them.

# %%
if found.check is not None:
    print(f"The 90% interval covers {found.check.held.mean():.0%} of withheld radar")

# %% [markdown]
# ## Map it

# %%
figure, both = plt.subplots(1, 2, figsize=(11, 3.6), constrained_layout=True)
west, south, east, north = grid.extent
for axes, raster, title in zip(
    both, (found.mean, found.std), ("Mean thickness", "Its standard deviation")
):
    image = axes.imshow(np.where(ice, raster, np.nan), "Blues", extent=(west, east, south, north))
    axes.plot(radar.x, radar.y, "k.", markersize=0.5)
    axes.set(title=title, xticks=[], yticks=[])
    figure.colorbar(image, ax=axes, label="m")
figure.savefig(folder / "thickness.png")
print(f"The map is {folder / 'thickness.png'}")
