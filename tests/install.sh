#!/usr/bin/env bash
# Installs the last commit in each way, outside the checkout, and reconstructs a scan with each.
# It compiles the crate five times, so it runs before a release and not on every commit.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)
export CARGO_TARGET_DIR=${CARGO_TARGET_DIR:-$checkout/target}
python=$(command -v python3)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
git clone --quiet "$checkout" source

reconstructs() {
    "$1/bin/tomogrid" phantom bone --size 64 -o truth.npy
    "$1/bin/tomogrid" project truth.npy --views 30 -o scan.npy --quiet
    "$1/bin/tomogrid" reconstruct scan.npy -o "$1.tif" --quiet
    test -s "$1.tif"
    echo "$1: installs and reconstructs"
}

pip_installs() {
    "$python" -m venv "$1"
    "$1/bin/pip" install --quiet "$2"
    "$1/bin/python" -c 'import tomogrid; assert tomogrid.reconstruct("scan.npy").max() > 0.5'
    reconstructs "$1"
}

# Installing the package verifies it.
cargo package --locked --no-verify --manifest-path source/Cargo.toml -p tomogrid --target-dir packaged
tar -xzf packaged/package/tomogrid-*.crate
cargo install --locked --path tomogrid-* --root from-crate
reconstructs from-crate

cargo install --locked --git "file://$scratch/source" --root from-git
reconstructs from-git

pip_installs from-pip-git "git+file://$scratch/source#subdirectory=python"

source/package.sh
# From here on there is no Rust.
mkdir from-archive
tar -xzf source/dist/*.tar.gz -C from-archive
PATH=/usr/bin:/bin
if command -v cargo; then echo "Rust is in $PATH, so it stays within reach."; fi
reconstructs from-archive
pip_installs from-wheel source/dist/*.whl
if [[ -n ${TOMOGRID_TEST_DATA:-} ]]; then
    for way in from-archive from-wheel; do $way/bin/tomogrid reconstruct "$TOMOGRID_TEST_DATA/tiff-folder" --rows 60:68 -o $way.tif; done
else
    echo "TOMOGRID_TEST_DATA is not set, so no real scan was tried."
fi
