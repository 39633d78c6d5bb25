# Runs the Rust tests and the self-test on the systems that tests/run.sh does not cover.
name: platforms

on: [push, workflow_dispatch]

permissions:
  contents: read

jobs:
  test:
    strategy:
      fail-fast: false
      matrix:
        os: [windows-2022, macos-15, ubuntu-24.04-arm]
    runs-on: ${{ matrix.os }}
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v4
      # Windows has a software adapter for DX12, and macOS a virtual one for Metal.
      - if: runner.os == 'Linux'
        run: sudo apt-get update -qq && sudo apt-get install -y -qq libvulkan1 mesa-vulkan-drivers
      - run: cargo run --release --locked -- selftest
      - if: ${{ !cancelled() }}
        run: cargo test --release --locked --no-fail-fast
