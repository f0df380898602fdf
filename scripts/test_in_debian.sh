#!/usr/bin/env bash
# Runs the tests on the QGIS of another Debian release: test_in_debian.sh SUITE [pytest arguments].
# The release lives in a root of its own, made on first use (about 3 GB). Needs root, as chroot does.
set -euo pipefail
cd "$(dirname "$0")/.."
suite=$1
shift
root=${BEDSIM_ROOTS:-$PWD/build/roots}/$suite
data=${BEDSIM_DATA:-$PWD/../shared/data}

if [ "$(id -u)" != 0 ]; then
    echo "Making and entering a Debian root needs root's rights. Run this with sudo." >&2
    exit 1
fi
if [ ! -e "$root/bootstrapped" ]; then
    scripts/install.sh roots
    mkdir -p "$root"
    debootstrap --variant=minbase --include=make,python3,ca-certificates "$suite" "$root"
    touch "$root/bootstrapped"
fi

# The root reaches the network as this machine does, and tests a copy of the working tree.
cp -L /etc/resolv.conf /etc/hosts "$root/etc/"
cp -L /etc/ssl/certs/ca-certificates.crt "$root/etc/ssl/host.crt"
# sid's index expires within a week, so a mirror's snapshot of it soon does. Signatures are checked.
[ "$suite" != sid ] || echo 'Acquire::Check-Valid-Until "false";' >"$root/etc/apt/apt.conf.d/snapshot"
mkdir -p "$root/src" "$root/data"
find "$root/src" -mindepth 1 -maxdepth 1 ! -name build -exec rm -rf {} +
git ls-files -z --cached --others --exclude-standard |
    tar -c --null --ignore-failed-read -T - | tar -x -C "$root/src"

# The tests that install the ZIP run too, since the desktop differs most between versions of QGIS.
# Mounts made in a namespace of their own go when it does, so none is left behind to be deleted.
exec unshare --mount bash -ec '
    mount -t proc proc "$1/proc"
    mount --rbind /dev "$1/dev"
    [ ! -d "$2" ] || mount --bind -o ro "$2" "$1/data"
    exec chroot "$1" env -i PATH=/usr/sbin:/usr/bin:/sbin:/bin HOME=/root LANG=C.UTF-8 \
        PIP_CERT=/etc/ssl/host.crt BEDSIM_DATA=/data make -C /src test THREADS=2 TESTS="$3"
' - "$root" "$data" "-m 'not packaging' $*"
