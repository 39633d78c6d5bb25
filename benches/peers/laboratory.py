"""Cone beams with many views: slabs of a full-size scan, and smaller volumes beside RTK and under a memory limit."""

import json
import os
from collections.abc import Iterator

import numpy as np

from .divergent import rtk_fdk
from .part import HALF_HEIGHT, RADIUS, Part
from .real import blurred
from .tools import Bench, Image, Row, flags, seconds, take_turns
from .volumes import radii

SIZE, VIEWS = 2000, 1600


def beam(size: int) -> str:
    return f"geometry=cone source-to-axis={2 * size} source-to-detector={2 * size} backend=cpu"


def scan_of(bench: Bench, part: Part, views: int) -> str:
    path = bench.folder / f"part-{part.size}-{views}.npy"
    if not path.exists():
        part.write(path.with_suffix(".part"), views)
        path.with_suffix(".part").rename(path)
    return path.name


def measured(bench: Bench, line: str) -> tuple[float, int]:
    """The seconds and the peak memory of one command."""
    peaks: list[int] = []
    return seconds(lambda: peaks.append(bench.peak_bytes(line))), peaks[0]


def psnr(image: Image, truth: Image, peak: float) -> float:
    return float(10 * np.log10(peak**2 / np.mean((image - truth) ** 2)))


def full_size(bench: Bench) -> Iterator[Row]:
    part = Part(SIZE, 600)
    job = f"{scan_of(bench, part, VIEWS)} {flags(beam(SIZE))} --memory-limit 16G"
    for title, solver in (("FDK", "fbp"), ("the default", "auto")):
        info = json.loads(bench.tomogrid(f"info {job} --solver {solver} --json").stdout)
        hours, scratch = info["seconds"] / 3600, info["scratch_bytes"] / 2**30
        detail = f"{hours:.1f} h on {os.cpu_count()} cores; {scratch:.0f} GB of scratch"
        yield f"`info` for the whole volume by {title}: least memory", f"{info['memory_needed'] / 2**30:.1f} GB", detail
    taken, peak = measured(bench, f"reconstruct {job} --solver fbp --rows 1000:1001 --threads 1 -o slab.npy")
    yield "One central slice by FDK, on one thread", f"{taken:.0f} s", f"{peak / 2**30:.1f} GB"

    inside = radii(SIZE) < (RADIUS + 0.02) * SIZE
    for place, first in (("middle", SIZE // 2 - 4), ("edge", round(SIZE * (0.5 + HALF_HEIGHT)) - 7)):
        truth = np.stack([part.truth(first + index) for index in range(8)])[:, inside]
        taken, peak = measured(bench, f"reconstruct {job} --solver fbp --rows {first - 4}:{first + 12} -o fdk.npy")
        yield f"16 slices at the {place} by FDK", f"{taken:.0f} s", f"{peak / 2**30:.1f} GB"
        fdk = bench.load("fdk.npy")
        rival = max(psnr(blurred(fdk, width)[4:12, inside], truth, part.value) for width in (0.7, 1, 1.4, 2))
        taken, peak = measured(bench, f"reconstruct {job} --rows {first}:{first + 8} -o {place}.npy")
        ours = psnr(bench.load(f"{place}.npy")[:, inside], truth, part.value)
        detail = f"{peak / 2**30:.1f} GB; {ours:.1f} dB, and blurred FDK {rival:.1f}"
        yield f"8 slices at the {place} by the default", f"{taken:.0f} s", detail


def speed(bench: Bench) -> Iterator[Row]:
    part = Part(256, 3000)
    scan, one = scan_of(bench, part, 400), f"{flags(beam(256))} --threads 1 -o result.npy"
    data = np.asarray(-np.log(bench.load(scan) / 5000), np.float32)
    sides = {
        "FDK": lambda: seconds(lambda: bench.tomogrid(f"reconstruct {scan} {one} --solver fbp")),
        "the default": lambda: seconds(lambda: bench.tomogrid(f"reconstruct {scan} {one}")),
        "the minimiser": lambda: seconds(lambda: bench.tomogrid(f"reconstruct {scan} {one} --guard off")),
        "RTK's FDK, from memory": lambda: rtk_fdk(data, 2 * 256),
    }
    times = take_turns(*sides.values())
    for title, taken in list(zip(sides, times, strict=True))[1:]:
        yield (
            f"256³ from 400 views: {title}, over our FDK",
            f"{taken / times[0]:.1f}×",
            f"{taken:.1f}, {times[0]:.2f} s",
        )

    truth = np.stack([part.truth(index) for index in range(256)])
    bench.reconstruct(scan, beam(256))
    results = [bench.load("result.npy")]
    for settings in ("guard=off", "solver=fbp"):
        bench.reconstruct(scan, f"{beam(256)} {settings}")
        results.append(bench.load("result.npy"))
    for title, some in (("without", slice(64, 192)), ("with", slice(None))):
        ours, exact, fdk = (psnr(result[some], truth[some], part.value) for result in results)
        detail = f"{ours:.2f}, {exact:.2f} dB; FDK {fdk:.1f}"
        yield f"The default less the minimiser, {title} the flat ends", f"{ours - exact:+.2f} dB", detail


def memory(bench: Bench) -> Iterator[Row]:
    job = f"reconstruct {scan_of(bench, Part(256, 3000), 200)} {flags(beam(256))}"
    for title, solver in (("FDK", "fbp"), ("the default", "auto")):
        free = measured(bench, f"{job} --solver {solver} -o free.npy")
        taken, peak = measured(bench, f"{job} --solver {solver} -o result.npy --memory-limit 200M")
        expected, found = bench.load("free.npy"), bench.load("result.npy")
        worst = np.max(np.linalg.norm(found - expected, axis=(1, 2)) / np.linalg.norm(expected, axis=(1, 2)))
        detail = f"{taken:.1f} s in {peak / 2**20:.0f}M; without a limit {free[0]:.1f} s in {free[1] / 2**20:.0f}M"
        yield f"256³ from 200 views by {title} under 200M: change in the worst slice", f"{worst:.0e}", detail
