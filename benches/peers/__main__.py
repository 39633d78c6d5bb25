"""Runs the chosen sections, and prints one Markdown table."""

import argparse
import json
import os
import platform
from pathlib import Path

from . import (
    beam,
    beamline,
    divergent,
    faults,
    gpu,
    kernels,
    laboratory,
    package,
    picture,
    quality,
    real,
    rings,
    slab,
    solvers,
    trajectories,
    trust,
    viewer,
    volumes,
)
from .tools import Bench

SECTIONS = {
    "beamline": beamline.full_size,
    "fast-path": beamline.fast_path,
    "compressed": beamline.compressed,
    "gpu": gpu.against_cpu,
    "laboratory": laboratory.full_size,
    "cone-speed": laboratory.speed,
    "cone-memory": laboratory.memory,
    "real": real.against_blurred_fbp,
    "volumes": volumes.against_blurred_fbp,
    "dense-views": volumes.dense_views,
    "tilt-series": slab.tilt_series,
    "rivals": volumes.rivals,
    "mbirtorch": volumes.against_mbirtorch,
    "trust": trust.checks,
    "doses": trust.doses,
    "faults": faults.pairs,
    "metal": beam.metal,
    "hardening": beam.hardening,
    "picture": picture.beside_fbp,
    "projectors": kernels.projectors,
    "scaling": kernels.scaling,
    "work": solvers.equal_work,
    "scipy": solvers.against_scipy,
    "problems": solvers.problems,
    "quality": quality.image_quality,
    "stacks": quality.stacks,
    "rings": rings.ring_removal,
    "divergent": divergent.projectors,
    "divergent-solves": divergent.solves,
    "cone": divergent.large_cone,
    "trajectories": trajectories.accuracy,
    "discs": trajectories.discs,
    "posed-pairs": trajectories.pairs,
    "vectors-rtk": trajectories.against_rtk,
    "helix-mbirtorch": trajectories.against_mbirtorch,
    "helix-length": trajectories.length,
    "viewer": viewer.response,
    "python": package.overhead,
    "dask": package.cluster,
}


def processor() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    return next((line.split(":")[1].strip() for line in lines if line.startswith("model name")), platform.processor())


def main() -> None:
    parser = argparse.ArgumentParser(prog="benches/run.sh", description="tomogrid beside other programs")
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=f"any of {', '.join(SECTIONS)}; default: all")
    parser.add_argument("--patience", type=float, default=1, help="multiplies the time that a slower solver gets")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(SECTIONS):
        parser.error(f"no such section: {', '.join(unknown)}")
    bench = Bench(arguments.patience)
    chosen = next(device for device in json.loads(bench.tomogrid("devices --json").stdout) if device["auto"])
    print(f"{processor()}, {os.cpu_count()} cores. Solves run on {chosen['name']}.\n")
    print("| Measure | Result | From |\n|---|---|---|", flush=True)
    for name in arguments.sections or SECTIONS:
        for row in SECTIONS[name](bench):
            print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()
