#!/usr/bin/env bash
# Usage: tests/platforms.sh [windows | arm] [TEST...]
# Runs the Rust tests for Windows under Wine and for Arm under qemu, and compares their images with this machine's.
# It installs what it needs, on Debian or Ubuntu for x86-64.
set -euo pipefail
cd "$(dirname "$0")/.."
root=$PWD

if [[ $# == 0 ]]; then
    "$0" windows
    exec "$0" arm
fi
platform=$1
shift

install() {
    dpkg -s "$@" >/dev/null 2>&1 && return
    local as_root=()
    [[ $(id -u) == 0 ]] || as_root=(sudo)
    "${as_root[@]}" apt-get update -qq
    "${as_root[@]}" apt-get install -y -qq --no-install-recommends "$@"
}

case $platform in
windows)
    install gcc-mingw-w64-x86-64 wine wine64 xvfb xauth libvulkan1 mesa-vulkan-drivers python3-numpy
    target=x86_64-pc-windows-gnu emulator=wine suffix=.exe
    # Wine's Vulkan needs a display, and its DX12 cannot compile the kernels.
    [[ -n ${DISPLAY:-} ]] || exec xvfb-run --auto-servernum "$0" "$platform" "$@"
    export WINEPREFIX=$root/target/wine WINEDEBUG=-all WGPU_BACKEND=vulkan NODEVICE_SELECT=1 LC_ALL=C.UTF-8
    export CARGO_TARGET_X86_64_PC_WINDOWS_GNU_RUNNER=wine
    mkdir -p "$WINEPREFIX"
    wineboot --init >/dev/null 2>&1
    library=$WINEPREFIX/drive_c/windows/system32/bcryptprimitives.dll
    [[ -e $library ]] || x86_64-w64-mingw32-gcc -shared tests/faults/bcryptprimitives.c -ladvapi32 -o "$library"
    left_out=()
    ;;
arm)
    install gcc-aarch64-linux-gnu libc6-dev-arm64-cross qemu-user python3-numpy
    target=aarch64-unknown-linux-gnu emulator=qemu-aarch64 suffix=
    export QEMU_LD_PREFIX=/usr/aarch64-linux-gnu TOMOGRID_TEST_EMULATOR=$emulator
    export CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_LINKER=aarch64-linux-gnu-gcc CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_RUNNER=$emulator
    # qemu is some thirty times slower, so unless tests are named it runs those of what differs on Arm: the arithmetic.
    [[ $# != 0 ]] || set -- backend::cpu tests::kernels tests::projectors tests::fourier tests::learned tests::steps paths:: outputs::
    # It has no Vulkan driver, which the first two need, and the others are long solves.
    left_out=(--skip gpu --skip cones_match_analytic --skip optimality --skip minimise_it_too)
    ;;
*)
    echo "Give windows or arm." >&2
    exit 2
    ;;
esac

[[ -d $(rustc --print target-libdir --target $target) ]] || rustup target add $target
cargo test --release --locked --target $target --lib --test cli --no-fail-fast -- "${left_out[@]}" "$@"

# With --workspace it shares its build with tests/run.sh.
cargo build --release --locked --workspace --bin tomogrid
here=$root/target/release/tomogrid there=$root/target/$target/release/tomogrid$suffix
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
$emulator "$there" selftest --seconds 0 | tail -1
"$here" phantom bone --size 64 --slices 8 -o truth.npy
for beam in "" "--geometry cone --source-to-axis 200 --source-to-detector 200"; do
    "$here" project truth.npy --views 100 --photons 1e4 $beam -o scan.npy --quiet
    "$here" reconstruct scan.npy $beam --backend cpu -o here.npy --quiet
    $emulator "$there" reconstruct scan.npy $beam --backend cpu -o there.npy --quiet
    /usr/bin/python3 -c '
import numpy as np
here, there = np.load("here.npy"), np.load("there.npy")
apart = np.linalg.norm(there - here) / np.linalg.norm(here)
print(f"The images are {apart:.1e} apart.")
assert apart < 1e-5'
done
