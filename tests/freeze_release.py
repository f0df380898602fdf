"""Writes tests/released/<version> from the checkout. Run `make freeze` once for each release."""

import contextlib
import json
import re
import sys
import tempfile
from importlib import import_module
from pathlib import Path

from headless import ROOT, load_package, start_qgis


def freeze(folder, scratch):
    provider = start_qgis()[1].provider
    import bedsim.core as core
    import numpy as np
    import release_inputs as given
    from bedsim.core.common.storage import fingerprint
    from models import Step, build
    from qgis.core import QgsProcessingException
    from toolbox import read, run

    surface = {"library": given.library_surface(), "toolbox": given.toolbox_surface(provider)}
    surface["digests"] = {k: fingerprint(v) for k, v in given.checkpointed_records().items()}
    text = json.dumps(surface, indent=1, ensure_ascii=False)
    one_line_lists = re.sub(r"\[\s+([^]]*?)\s+]", lambda m: f"[{' '.join(m[1].split())}]", text)
    (folder / "surface.json").write_text(one_line_lists + "\n", "utf-8")

    radar, chain = given.layers(scratch)
    variogram = run("variogram", **radar, OUTPUT=str(folder / "variogram.json"))["OUTPUT"]
    zones = run("partition", **radar, CLUSTERS=2, OUTPUT=str(folder / "zones.geojson"))["OUTPUT"]
    beds = {"REALIZATIONS": 2, "SEED": 7, "OUTPUT": str(folder / "ensemble.tif")}
    run("sgs", **radar, **beds, VARIOGRAM=variogram)
    results = {}
    for name, model in (("kriged", {"VARIOGRAM": variogram}), ("zoned", {"ZONES": zones})):
        maps = run("kriging", **radar, **model, OUTPUT_STD="TEMPORARY_OUTPUT")
        results[name] = [read(maps[output]) for output in ("OUTPUT", "OUTPUT_STD")]
    np.savez_compressed(folder / "results.npz", **results)

    # An output that cannot be written leaves the tool's checkpoint behind.
    with contextlib.suppress(QgsProcessingException):
        blocked = f"{chain['VX']}/beds.tif"
        run("mesochain", **chain, CHECKPOINTS=str(folder / "tool_chain"), OUTPUT=blocked)

    def stop(share):
        if share > 0.6:
            raise InterruptedError

    import_module("bedsim.core.mcmc.checkpoint").SECONDS_BETWEEN_SAVES = 0
    with contextlib.suppress(InterruptedError), core.on_progress(stop):
        given.chains(folder / "chain")
    for tiles in (given.tiles(folder / "tiles"), given.kriging_tiles(folder / "tiles")):
        next(tiles)
        tiles.close()
    core.describe_library(given.images(), folder / "library")

    steps = (
        Step("sgs", "INPUT FIELD CELL_SIZE VARIOGRAM REALIZATIONS SEED", {}, {"OUTPUT": "Beds"}),
        Step("ensemblestatistics", "", {"ENSEMBLE": ("sgs", "OUTPUT")}, {"OUTPUT_MEAN": "Mean"}),
    )
    build("Own model", "A user's model.", *steps).toFile(str(folder / "own.model3"))


if __name__ == "__main__":
    target = ROOT / "tests" / "released" / load_package().__version__
    if (target / "surface.json").exists():
        sys.exit(f"{target} is a released record, and stays as it is. Raise the version first.")
    target.mkdir(parents=True, exist_ok=True)
    sys.path.append(str(ROOT / "tests" / "qgis_tools"))
    with tempfile.TemporaryDirectory() as temporary:
        freeze(target, Path(temporary))
