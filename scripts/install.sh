#!/usr/bin/env bash
# Installs what is missing for each purpose named: run, test, lint, peers, roots, arm. For Debian and Ubuntu.
set -euo pipefail
cd "$(dirname "$0")/.."
python=${PYTHON:-/usr/bin/python3}
updated=

as_root() { if [ "$(id -u)" = 0 ]; then "$@"; else sudo "$@"; fi; }

can_import() { "$python" -c "import $1" 2>/dev/null; }

# Packages from the system's archive. Returns non-zero if they cannot be had.
system() {
    if ! command -v apt-get >/dev/null; then
        echo "Please install these, or their like, with your package manager: $*" >&2
        return 1
    fi
    [ -n "$updated" ] || as_root apt-get update -q
    updated=yes
    as_root env DEBIAN_FRONTEND=noninteractive apt-get install -qy --no-install-recommends "$@"
}

# A virtual environment under build/ with the given requirements.
environment() {
    local folder=build/$1
    shift
    [ "$(cat "$folder/installed" 2>/dev/null)" != "$*" ] || return 0
    can_import ensurepip || system python3-venv
    "$python" -m venv --clear "$folder"
    PYTHONPATH= "$folder/bin/pip" install -q "$@"
    echo "$*" >"$folder/installed"
}

gstat() { Rscript -e 'library(gstat)' 2>/dev/null || system r-cran-gstat r-cran-sp; }

for purpose in "$@"; do
    case $purpose in
    run)
        { can_import "qgis.core, osgeo.gdal, scipy, sklearn, matplotlib" && command -v qgis_process >/dev/null; } ||
            system qgis python3-qgis python3-gdal python3-scipy python3-sklearn python3-matplotlib
        # Not every Ubuntu release packages numba. A private copy must match QGIS's numpy.
        can_import numba || system python3-numba || {
            system python3-pip
            "$python" -m pip install -q --target build/site numba \
                "numpy==$("$python" -c 'import numpy; print(numpy.__version__)')"
        }
        ;;
    test)
        can_import "pytest, xdist, xarray, netCDF4, ensurepip, pip" ||
            system python3-pytest{,-xdist} python3-xarray python3-netcdf4 python3-venv python3-pip
        { command -v xvfb-run && command -v git; } >/dev/null || system xvfb xauth git fonts-dejavu-core
        gstat || echo "R's gstat cannot be installed, so the comparisons with it are skipped." >&2
        ;;
    lint) environment lint "ruff==0.17.7" "mypy==2.4.1" "bandit==1.8.*" "numpy==2.1.*" ;;
    peers)
        gstat
        environment peers "numpy<2" "gstatsim==1.2.0" "geone==1.3.*" "scikit-mps==0.6.*" \
            "pysheds==0.5" "topotoolbox==0.0.10" "gpboost==1.8.*" pandas scikit-learn tqdm
        ;;
    roots) command -v debootstrap >/dev/null || system debootstrap ;;
    arm) { command -v mmdebstrap && command -v qemu-aarch64-static; } >/dev/null || system mmdebstrap qemu-user-static ;;
    *)
        echo "Unknown purpose '$purpose'. Name run, test, lint, peers, roots or arm." >&2
        exit 2
        ;;
    esac
done
