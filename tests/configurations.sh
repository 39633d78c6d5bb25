#!/usr/bin/env bash
# Type-checks the builds for the other platforms.
set -euo pipefail
cd "$(dirname "$0")/.."

for target in aarch64-unknown-linux-gnu aarch64-apple-darwin x86_64-apple-darwin x86_64-pc-windows-msvc; do
    [[ -d $(rustc --print target-libdir --target "$target") ]] || rustup target add "$target"
    cargo check --locked --workspace --target "$target"
done
