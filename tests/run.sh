#!/usr/bin/env bash
# Runs every test, and first installs what they need. Arguments go to the Rust test runner.
set -euo pipefail
cd "$(dirname "$0")/.."

has_adapter() {
    [[ $(cargo run --release --quiet -- devices --json) == *'"backend":"gpu"'* ]]
}

install_lavapipe() {
    local as_root=()
    [[ $(id -u) == 0 ]] || as_root=(sudo)
    if command -v apt-get >/dev/null; then
        "${as_root[@]}" apt-get update -qq
        "${as_root[@]}" apt-get install -y -qq libvulkan1 mesa-vulkan-drivers
    elif command -v dnf >/dev/null; then
        "${as_root[@]}" dnf install -y vulkan-loader mesa-vulkan-drivers
    fi
}

cargo build --release --locked
if ! has_adapter; then
    echo "No GPU adapter: installing lavapipe, Mesa's software Vulkan driver."
    install_lavapipe
    has_adapter || { echo "The GPU tests need an adapter. Install a Vulkan driver, such as lavapipe." >&2; exit 1; }
fi

# Without a desktop, Mesa's layer that picks a display's GPU only prints errors.
export NODEVICE_SELECT=1
if [[ -n ${TOMOGRID_TEST_DATA:-} ]]; then
    set -- --include-ignored "$@"
else
    echo "TOMOGRID_TEST_DATA is not set, so the tests on real scans will be listed as ignored."
fi
cargo test --release --locked -- "$@"
