"""Runs the benchmark cases beside the peers that are installed, and prints a table."""

from __future__ import annotations

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from headless import ROOT, SHARED_DATA, load_package

HERE = Path(__file__).resolve().parent
PEER_PYTHON = [str(ROOT / "build/peers/bin/python"), str(HERE / "peers.py")]
RELEASE = "0.3.0"
RELEASE_COMMIT = "068ff5c"
REMARKS: list[str] = []


@dataclass(frozen=True)
class Case:
    """`task` is a command of tasks.py. `peer` is a program, its input and its arguments.

    `plain` is the task without the feature whose cost is wanted.
    """

    title: str
    task: str
    peer: str = ""
    plain: str = ""


CASES = (
    Case("Glacier bed: South Glacier, whole tool", "glacier_tool 0"),
    Case("Glacier bed: Aletsch, whole tool", "glacier_tool 1", RELEASE),
    Case("Glacier bed: 20 glaciers, whole tool", "inventory 5 4"),
    Case("Glacier bed: 200 glaciers, whole tool", "inventory 20 10"),
    Case("Mountain range of 4,000 outlines, whole tool", "whole_range 4000", RELEASE),
    Case("Mountain range of 27,000 outlines, whole tool", "whole_range 27000"),
    Case("Radar 150, 100 realizations, core", "sgs 150 100", "gstat 150 sgs 100"),
    Case("Radar 150, 100 realizations, whole tool", "sgs_tool 150 100", "gstat 150 sgs 100"),
    Case("Radar 150, 1 realization", "sgs 150 1", "GStatSim 150"),
    Case("Radar 150, kriging", "kriging 150", "gstat 150 kriging"),
    Case("Radar 600, 1 realization", "sgs 600 1", "geone 600"),
    Case("Radar 600, 1 realization, beside the release", "sgs 600 1", RELEASE),
    Case("Radar 600, kriging", "kriging 600", "gstat 600 kriging"),
    Case("Radar 600, variogram", "variogram 600", "gstat 600 variogram"),
    Case("Radar 600, fit by likelihood", "fit", "GPBoost blocks"),
    Case("Nioghalvfjerds on defaults, `sgs` of 100", "on_defaults 0", RELEASE),
    Case("Nioghalvfjerds on defaults, `kriging`", "on_defaults 1", RELEASE),
    Case("Nioghalvfjerds on defaults, `crossvalidate`", "on_defaults 2", RELEASE),
    Case("Jakobshavn, co-simulation, whole tool", "jakobshavn_tool"),
    Case("Jakobshavn, plain", "jakobshavn 0"),
    Case("Jakobshavn, co-simulation", "jakobshavn 1", plain="jakobshavn 0"),
    Case("Jakobshavn, zones", "jakobshavn 2", plain="jakobshavn 0"),
    Case("Jakobshavn, bounds", "jakobshavn 3", plain="jakobshavn 0"),
    Case("Byrd, 100,000 meso-scale iterations, one core", "chain_iterations 0"),
    Case("Byrd, 100,000 fine-scale iterations, one core", "chain_iterations 1"),
    Case("Byrd, the paper's schedule", "paper_schedule 0"),
    Case("Byrd, direct sampler, 200 × 200", "direct_sampler 200 0"),
    Case("Byrd, direct sampler, 200 × 200, σ radar 80 m", "direct_sampler 200 80"),
    Case("Velocity: Byrd at 500 m, whole tool", "conserving_byrd 500", RELEASE),
    Case("Velocity: Byrd at 1000 × 1000, whole tool", "conserving_byrd 200", RELEASE),
    Case("Velocity: the example at 150 m, whole tool", "conserving_example 150", RELEASE),
    Case("Velocity: the example at 50 m, growth 0, whole tool", "conserving_example 50", RELEASE),
    Case("Velocity: `crossvalidate` of `glacierbed` on Byrd", "validating_byrd", RELEASE),
    Case("Glacier bed: South Glacier from a DEM of 1 m", "fine_dem 1", plain="fine_dem 20"),
    Case("Byrd, chains on defaults", "automatic_chains"),
    Case("Stone, one core", "stone", "MPSlib stone"),
    Case("Pine Island, ranking 166 images", "pine_island 0"),
    Case("Pine Island, 1 realization", "pine_island 1"),
    Case("Routing, 100 beds of 600 × 600", "routing", "TopoToolbox beds"),
    Case("Routing, the same", "routing", "pysheds beds"),
    Case("Statistics of 100 × 2000 × 2000, whole tool", "statistics_tool"),
    Case("Gridding 5 million points from a GeoPackage, whole tool", "gridding_tool"),
    Case("Ice sheet, 4,217 × 4,217, whole tool", "ice_sheet 4217 1", RELEASE),
    Case("Ice sheet, 4,217 × 4,217, 32 realizations", "ice_sheet 4217 32"),
    Case("Ice sheet, 13,334 × 13,334, whole tool", "ice_sheet 13334 1", RELEASE),
    Case("Continent, statistics of 4", "continent 0"),
    Case("Continent, volume of 4", "continent 1"),
    Case("Continent, routing of 1", "continent 2"),
    Case("Compiling on the first run", "first_run"),
    Case("Loading the plugin", "plugin_load"),
)


def measure(command: list[str], folder: str, **variables: str) -> list[float]:
    """The numbers on the last line that a command prints."""
    finished = subprocess.run(
        command, cwd=folder, capture_output=True, text=True, env={**os.environ, **variables}
    )
    if finished.returncode:
        raise SystemExit(f"{' '.join(command)} failed:\n{finished.stderr}")
    *remarks, figures = finished.stdout.splitlines()
    REMARKS.extend(line for line in remarks if command[0] == sys.executable or "withheld" in line)
    return [float(word) for word in figures.split()]


@cache
def time_bedsim(task: str) -> list[float]:
    with tempfile.TemporaryDirectory() as folder:
        return measure([sys.executable, str(HERE / "tasks.py"), *task.split()], folder)


def time_release(task: str) -> float | None:
    """The same task, with the released plugin and its own `headless.py`."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(["git", "archive", RELEASE_COMMIT], cwd=ROOT, capture_output=True)
        if archive.returncode:
            return None
        subprocess.run(["tar", "x"], cwd=folder, input=archive.stdout, check=True)
        variables = {"PYTHONPATH": f"{folder}/scripts", "BEDSIM_DATA": str(SHARED_DATA)}
        return measure(
            [sys.executable, str(HERE / "tasks.py"), *task.split()], folder, **variables
        )[0]


@cache
def time_peer(peer: str) -> float | None:
    from cases import write_for_peers

    name, case, *arguments = peer.split()
    if name == "gstat":
        command = ["Rscript", str(HERE / "gstat.R"), *arguments]
    else:
        command = [*PEER_PYTHON, name]
    if not shutil.which(command[0]):
        return None
    with tempfile.TemporaryDirectory() as folder:
        write_for_peers(case, Path(folder))
        return measure(command, folder)[0]


def comparison(case: Case, seconds: float, with_peers: bool) -> str:
    if case.plain:
        return f" | costs {seconds / time_bedsim(case.plain)[0]:.2f} × plain"
    if not case.peer or not with_peers:
        return " | "
    name = case.peer.split()[0]
    theirs = time_release(case.task) if case.peer == RELEASE else time_peer(case.peer)
    if theirs is None:
        return f"{name} is not installed: `make peers` | "
    return f"{name} {theirs:.3g} | {theirs / seconds:.1f} ×"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", help="run only the cases whose title has these")
    parser.add_argument("--alone", action="store_true", help="leave the peers out")
    arguments = parser.parse_args()
    if not SHARED_DATA.exists():
        raise SystemExit(f"{SHARED_DATA} is missing. docs/benchmarks.md says what belongs there.")
    load_package()
    print("| case | seconds | peak MB | peer, seconds | ratio |\n|---|---|---|---|---|")
    for case in CASES:
        if all(word in case.title for word in arguments.words):
            seconds, memory = time_bedsim(case.task)
            beside = comparison(case, seconds, not arguments.alone)
            print(f"| {case.title} | {seconds:.3g} | {memory:.0f} | {beside} |", flush=True)
    print("", *REMARKS, sep="\n")


if __name__ == "__main__":
    main()
