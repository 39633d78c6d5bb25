"""The cost of calling from Python, and the gain from Dask."""

import os
import warnings
from collections.abc import Iterator

import numpy as np
from distributed import Client

import tomogrid
import tomogrid.dask

from .tools import Bench, Row, half_turn, seconds, warm_seconds


def overhead(bench: Bench) -> Iterator[Row]:
    """From `float64` data, so that the conversion counts."""
    data = bench.load(bench.scan("paper-1024", bench.phantom("bone", 1024), "views=102")).astype(np.float64)
    angles, solves = half_turn(102), []

    def call() -> None:
        report = tomogrid.reconstruct(
            data, angles, preset="paper-huber", solver="auto", tolerance=0.01, return_report=True
        )[1]
        solves.append(report["runs"][0]["history"][-1]["seconds"])

    taken, solve = sorted((seconds(call), solves[-1]) for _ in range(5))[2]
    yield "A Python call at 1024²: time beyond the solve", f"{100 * (taken / solve - 1):.1f} %", f"{solve:.2f} s"


def cluster(bench: Bench) -> Iterator[Row]:
    data = bench.load(bench.scan("slice", bench.phantom("bone", 256), "views=60", 0.005))
    scan, times = bench.folder / bench.save("stack.npy", np.repeat(data[:, None], 128, 1)), []
    warnings.simplefilter("ignore", tomogrid.ScanWarning)
    for workers in (1, 2):
        with Client(n_workers=workers, threads_per_worker=1, dashboard_address=None):

            def call() -> None:
                tomogrid.dask.reconstruct(scan, os.path.join(bench.folder, "slices"), force=True, backend="cpu")

            times.append(warm_seconds(call))
    detail = f"{times[0]:.1f}, {times[1]:.1f} s"
    yield "Dask, 128 slices of 256²: two single-threaded workers against one", f"{times[0] / times[1]:.2f}×", detail
