#!/usr/bin/env bash
# Builds the archive and the wheel for this system into dist/. Neither needs Rust where it is installed.
set -euo pipefail
cd "$(dirname "$0")"

build=${CARGO_TARGET_DIR:-$PWD/target}/package
target=$(rustc --print host-tuple)
"$(command -v python3 || command -v python)" -m venv "$build/tools"
PATH=$build/tools/bin:$build/tools/Scripts:$PATH
rm -rf dist "$build/stage"
mkdir -p dist "$build/stage/"{bin,completions}

if [[ $target == *-linux-gnu ]]; then
    # Zig links against the glibc of old clusters.
    python -m pip install --quiet 'maturin[zig]' cargo-zigbuild
    cargo zigbuild --release --locked --workspace --bin tomogrid --target "$target.2.17" --target-dir "$build"
    portable=(--zig --compatibility manylinux2014)
else
    python -m pip install --quiet maturin
    cargo build --release --locked --workspace --bin tomogrid --target "$target" --target-dir "$build"
    portable=(--strip)
fi
# In one folder, each build would undo the other's cache.
maturin build --release --locked -m python/Cargo.toml --target "$target" --target-dir "$build/wheel" --out dist "${portable[@]}"

binary=$build/$target/release/tomogrid
[[ $target != *-windows-* ]] || binary+=.exe
cp "$binary" "$build/stage/bin"
cp README.md LICENSE "$build/stage"
for shell in bash elvish fish powershell zsh; do
    "$binary" completions $shell >"$build/stage/completions/tomogrid.$shell"
done
tar -czf "dist/tomogrid-$target.tar.gz" -C "$build/stage" bin completions README.md LICENSE
ls dist
