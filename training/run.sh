#!/usr/bin/env bash
# Installs JAX from PyPI, and trains the learned prior on the CPU. See --help.
set -euo pipefail
cd "$(dirname "$0")/.."

[[ -x target/training/bin/pip ]] || python3 -m venv target/training
target/training/bin/pip install --quiet --requirement training/requirements.txt
JAX_PLATFORMS=cpu exec target/training/bin/python -m training "$@"
