"""The full-size scan on the GPU beside the CPU, and the traffic that it takes."""

import json
import re
from collections.abc import Iterator

import numpy as np

from .beamline import ROWS, SIZE, VIEWS
from .rock import Rock
from .tools import Bench, Row, half_turn, seconds, take_turns

# A software adapter would take hours at full size.
SOFTWARE_SIZE = 128


def traffic(bench: Bench, line: str) -> dict[str, int]:
    log = bench.run("env", "RUST_LOG=tomogrid=info", str(bench.binary), *line.split()).stderr
    return {name: int(count) for name, count in re.findall(r"(\w+): (\d+)", re.findall(r"GPU totals: (.*)", log)[-1])}


def against_cpu(bench: Bench) -> Iterator[Row]:
    adapters = [device for device in json.loads(bench.tomogrid("devices --json").stdout) if device["backend"] == "gpu"]
    if not adapters:
        yield "The GPU", "not run", "there is no adapter"
        return
    is_hardware = any(adapter["auto"] for adapter in adapters)
    size = SIZE if is_hardware else SOFTWARE_SIZE
    scan = f"rock-{size}.h5"
    Rock(size, ROWS).write(bench.folder / scan, np.degrees(half_turn(VIEWS * size // SIZE)))
    # At full size the default takes the steps.
    for title, method in (("The default", "" if is_hardware else "--solver steps"), ("FBP", "--solver fbp")):
        cpu, gpu = (f"reconstruct {scan} {method} --backend {it} -o {it}.npy" for it in ("cpu", "gpu"))
        bench.tomogrid(f"{cpu} --report chosen.json")
        # A tall scan makes its choices once, so they are left out.
        counts = traffic(bench, f"{gpu} --settings chosen.json")
        expected = bench.load("cpu.npy")
        apart = np.linalg.norm(bench.load("gpu.npy") - expected) / np.linalg.norm(expected)
        yield f"{title}, {size}² × {ROWS}: the GPU's distance from the CPU", f"{apart:.0e}", adapters[0]["name"]
        inside, written, read = (counts[f"bytes_{way}"] / (size**2 * ROWS) for way in ("covered", "written", "read"))
        detail = f"{written:.1f} to it and {read:.1f} back; {counts['dispatches']} dispatches in all"
        yield "Bytes a voxel that move within the device", f"{inside:.0f}", detail
        if is_hardware:
            times = take_turns(*(lambda line=line: seconds(lambda: bench.tomogrid(line)) for line in (cpu, gpu)))
            yield (
                "The whole command, against all cores",
                f"{times[0] / times[1]:.1f}×",
                "{1:.1f}, {0:.1f} s".format(*times),
            )
