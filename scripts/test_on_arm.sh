#!/usr/bin/env bash
# Runs the core's tests on ARM64, emulated: test_on_arm.sh [pytest arguments]. Debian's packages for
# it are unpacked into a folder on first use. Everything takes some twenty times as long as usual.
set -euo pipefail
cd "$(dirname "$0")/.."
root=${BEDSIM_ROOTS:-$PWD/build/roots}/arm64

if [ ! -e "$root/unpacked" ]; then
    scripts/install.sh arm
    rm -rf "$root"
    mkdir -p "$root"
    mmdebstrap --variant=extract --arch=arm64 --skip=check/qemu \
        --include=python3-numba,python3-scipy,python3-sklearn,python3-matplotlib,python3-pytest \
        "$(. /etc/os-release && echo "$VERSION_CODENAME")" "$root" - \
        < <(cat /etc/apt/sources.list.d/debian.sources 2>/dev/null || cat /etc/apt/sources.list)
    touch "$root/unpacked"
fi

libraries=$root/usr/lib/aarch64-linux-gnu
# An emulated program cannot start another, which that one file of tests needs.
exec qemu-aarch64-static -L "$root" \
    -E "LD_LIBRARY_PATH=$libraries:$libraries/blas:$libraries/lapack:$root/lib/aarch64-linux-gnu" \
    -E "PYTHONHOME=$root/usr" -E "NUMBA_CACHE_DIR=$root/cache" \
    "$root/usr/bin/python3" -m pytest -o faulthandler_timeout=0 \
    --ignore tests/core/test_worker_alone.py "${@:-tests/core}"
