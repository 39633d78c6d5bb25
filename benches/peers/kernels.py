"""The speed of the projectors, and how time and memory grow."""

import json
import re
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from .tools import Bench, Row, astra_operator, half_turn, warm_seconds

ROUNDS = 7


def projectors(bench: Bench) -> Iterator[Row]:
    image = bench.phantom("bone", 1024)
    scan = bench.scan("paper-1024", image, "views=102")
    operator, values = astra_operator(1024, half_turn(102)), bench.load(image)

    def descent_iteration() -> float:
        history = bench.history(
            scan, "preset=paper-huber regularizer=none solver=gd iterations=21 threads=1 backend=cpu"
        )
        return (history[21]["seconds"] - history[1]["seconds"]) / 20

    # A shared machine's speed drifts, so the sides take turns, and each ratio is the median of those within a round.
    rounds = [
        (
            warm_seconds(lambda: operator.BP(operator.FP(values))),
            sum(bench.speed(f"pair {image} 102 backend=cpu threads=1")),
            sum(bench.speed(f"pair {image} 102 backend=cpu threads=2")),
            descent_iteration(),
        )
        for _ in range(ROUNDS)
    ]
    peer, one, two, descent = 1e3 * np.array(rounds).T

    def row(title: str, ours: NDArray[np.float64], theirs: NDArray[np.float64]) -> Row:
        ratios = theirs / ours
        detail = f"{np.median(ours):.1f}, {np.median(theirs):.1f} ms; {ratios.min():.3g}× to {ratios.max():.3g}×"
        return title, f"{np.median(ratios):.3g}×", detail

    yield row("Projector pair, 1024², 102 views, one thread, against ASTRA", one, peer)
    yield row("A whole unregularised `gd` iteration, against ASTRA's pair", descent, peer)
    yield row("Projector pair, two threads against one", two, one)

    adapters = [device for device in json.loads(bench.tomogrid("devices --json").stdout) if device["backend"] == "gpu"]
    if adapters and adapters[0]["auto"]:
        gpu = 1e3 * np.array([sum(bench.speed(f"pair {image} 102 backend=gpu")) for _ in range(ROUNDS)])
        yield row("Projector pair on the GPU, with transfers, against ASTRA", gpu, peer)
    if adapters:
        small = bench.scan("paper-64", bench.phantom("bone", 64), "views=6")
        line = f"RUST_LOG=tomogrid=info {bench.binary} reconstruct {small} -o result.npy --backend gpu"
        line += " --preset paper-huber --solver auto --iterations"
        logs = [bench.run("env", *line.split(), count).stderr for count in ("100", "200")]
        fewer, more = (int(re.findall(r"read_backs: (\d+)", log)[-1]) for log in logs)
        yield "GPU `auto`: read-backs per iteration", f"{(more - fewer) / 100:.2f}", f"counted on {adapters[0]['name']}"


def scaling(bench: Bench) -> Iterator[Row]:
    times, memories = [], []
    for size in (512, 1024, 2048):
        views, settings = round(size / 10), "preset=paper-huber solver=auto iterations=30"
        scan = bench.scan(f"paper-{size}", bench.phantom("bone", size), f"views={views}")
        taken = float(np.median([bench.history(scan, settings)[-1]["seconds"] for _ in range(3)]))
        times.append(1e9 * taken / 30 / (size * size * views))
        line = f"reconstruct {scan} -o result.npy --preset paper-huber --solver auto --iterations 1 --backend cpu"
        memories.append(bench.peak_bytes(line) / (size * size))
    for what, values, unit in (("time per voxel-view and iteration", times, "ns"), ("memory per voxel", memories, "B")):
        detail = ", ".join(f"{value:.3g}" for value in values)
        yield f"512² to 2048², views in proportion: {what}", f"{values[2] / values[0]:.2f}×", f"{detail} {unit}"
    peak = bench.peak_bytes("reconstruct paper-1024.npy -o result.npy --preset paper-huber --backend cpu")
    yield "Peak memory of the paper's full-size run", f"{peak / 1e6:.0f} MB", "1024², 6 levels, 200 iterations"
