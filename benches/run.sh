#!/usr/bin/env bash
# Installs the peers from PyPI, runs them and tomogrid side by side, and prints the ratios. See --help.
set -euo pipefail
cd "$(dirname "$0")/.."

python3 -m venv target/peers
target/peers/bin/pip install --quiet astra-toolbox itk-rtk scipy svmbir
cargo build --release --locked
cargo bench --locked --bench speed --no-run --message-format json >target/peers/speed.json
PYTHONPATH=benches exec target/peers/bin/python -m peers "$@"
