#!/usr/bin/env bash
# Runs every test, and first installs what they need. Arguments go to the Rust test runner.
set -euo pipefail
cd "$(dirname "$0")/.."

install_packages() {
    local as_root=()
    [[ $(id -u) == 0 ]] || as_root=(sudo)
    if command -v apt-get >/dev/null; then
        "${as_root[@]}" apt-get update -qq
        "${as_root[@]}" apt-get install -y -qq $1
    elif command -v dnf >/dev/null; then
        "${as_root[@]}" dnf install -y $2
    fi
}

has_adapter() {
    [[ $(target/python/bin/tomogrid devices --json) == *'"backend":"gpu"'* ]]
}

# PyTorch gets an environment of its own. conda-forge's build for the CPU is a small part of the size of PyPI's.
install_torch() {
    rm -rf target/torch
    if command -v micromamba >/dev/null; then
        micromamba create --yes --quiet --prefix "$PWD/target/torch" --override-channels --channel conda-forge \
            python=3.11 'pytorch=*=cpu_generic*' numpy pip pytest
    else
        echo "No micromamba: installing PyTorch with pip, which on Linux brings gigabytes of CUDA."
        python3 -m venv target/torch
        target/torch/bin/pip install --quiet torch numpy pytest
    fi
}

python3 -c 'import ensurepip' 2>/dev/null || install_packages "python3 python3-venv" python3
# Later versions ask Firefox ESR for a command that it lacks.
playwright=playwright==1.63.0
python/develop.sh target/python pytest astropy fabio h5py mrcfile ome-zarr-models pillow pydicom pynrrd scikit-image scipy tifffile zarr "$playwright"
command -v chromium >/dev/null || install_packages chromium chromium
command -v firefox-esr >/dev/null || command -v firefox >/dev/null || install_packages firefox-esr firefox
target/torch/bin/python -c 'import pytest, torch' 2>/dev/null || install_torch
target/torch/bin/python -m pip install --quiet --force-reinstall --no-deps target/python/wheel/*.whl

if ! has_adapter; then
    echo "No GPU adapter: installing lavapipe, Mesa's software Vulkan driver."
    install_packages "libvulkan1 mesa-vulkan-drivers" "vulkan-loader mesa-vulkan-drivers"
    has_adapter || { echo "The GPU tests need an adapter. Install a Vulkan driver, such as lavapipe." >&2; exit 1; }
fi

# Without a desktop, Mesa's layer that picks a display's GPU only prints errors.
export NODEVICE_SELECT=1
if [[ -n ${TOMOGRID_TEST_DATA:-} ]]; then
    set -- --include-ignored "$@"
else
    echo "TOMOGRID_TEST_DATA is not set, so the tests on real scans will be listed as ignored or skipped."
fi
# With --workspace the dependencies have the wheel's features, and are not compiled again.
cargo test --release --locked --workspace -- "$@"
target/python/bin/pytest -q -rs python tests/browser --ignore python/tests/test_torch.py
target/torch/bin/python -m pytest -q -rs python/tests/test_torch.py
