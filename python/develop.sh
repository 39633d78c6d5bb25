#!/usr/bin/env bash
# Usage: python/develop.sh ENVIRONMENT [PACKAGE...]
# Builds the wheel, and installs it with its extras and the packages into a virtual environment.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
environment=$1
shift

python3 -m venv "$environment"
"$environment/bin/pip" install --quiet maturin
rm -rf "$environment/wheel"
"$environment/bin/maturin" build --release --locked -m "$root/python/Cargo.toml" --out "$environment/wheel"
wheel=$(echo "$environment"/wheel/*.whl)
"$environment/bin/pip" install --quiet --force-reinstall --no-deps "$wheel"
"$environment/bin/pip" install --quiet "$wheel[dask,scipy]" "$@"
