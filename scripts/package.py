"""Gathers the files of the plugin, as a folder or as a ZIP for the plugin manager."""

from __future__ import annotations

import argparse
import shutil
import tempfile
from pathlib import Path

from headless import ROOT, load_package

_FILES = ("__init__.py", "metadata.txt", "LICENSE", "README.md", "CHANGELOG.md", "CITATION.cff")
_FOLDERS = ("core", "plugin", "processing_algorithms", "resources", "docs")


def write_folder(parent: Path) -> Path:
    plugin = parent / "bedsim"
    shutil.rmtree(plugin, ignore_errors=True)
    for name in _FOLDERS:
        shutil.copytree(
            ROOT / name, plugin / name, ignore=shutil.ignore_patterns("__pycache__", ".*")
        )
    for name in _FILES:
        shutil.copy(ROOT / name, plugin)
    return plugin


def write_zip(folder: Path) -> Path:
    with tempfile.TemporaryDirectory() as staging:
        write_folder(Path(staging))
        stem = folder.resolve() / f"bedsim-{load_package().__version__}"
        return Path(shutil.make_archive(str(stem), "zip", staging))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    where = parser.add_mutually_exclusive_group(required=True)
    where.add_argument("--folder", type=Path, help="where to put the folder bedsim")
    where.add_argument("--zip", type=Path, help="where to put the ZIP")
    arguments = parser.parse_args()
    print(write_zip(arguments.zip) if arguments.zip else write_folder(arguments.folder))
