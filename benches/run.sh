#!/usr/bin/env bash
# Installs the peers from PyPI, runs them and tomogrid side by side, and prints the ratios. See --help.
set -euo pipefail
cd "$(dirname "$0")/.."

python/develop.sh target/peers algotom astra-toolbox bm4d ducc0 h5py itk-rtk mbirtorch pillow playwright svmbir tifffile
cargo build --release --locked --workspace --bins --bench speed --message-format json >target/peers/speed.json
PYTHONPATH=benches exec target/peers/bin/python -m peers "$@"
