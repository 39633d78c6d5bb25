"""Image quality with no tuning, beside FBP, ASTRA's SIRT and svmbir."""

import functools
import os
import sys
from collections.abc import Callable, Iterator

import numpy as np
import svmbir

import tomogrid

from .tools import Angles, Bench, Image, Row, astra_operator, half_turn, reweighted, seconds, take_turns

SIZE, VIEWS = 512, 100


def psnr(image: Image, truth: Image) -> float:
    """Inside the circle that every view sees."""
    place = np.linspace(-1, 1, len(truth))
    inside = np.hypot(place, place[:, None]) <= 1
    return float(10 * np.log10(truth.max() ** 2 / np.mean((image - truth)[inside] ** 2)))


def simulate(bench: Bench, kind: str, noise: float) -> tuple[Image, Angles, Image]:
    """Data from a grid twice as fine as the image's, and the truth."""
    data = bench.load(bench.measured("fine", kind, SIZE, f"views={VIEWS}", noise))
    return data, half_turn(VIEWS), bench.load(bench.phantom(kind, 2 * SIZE)).reshape(SIZE, 2, SIZE, 2).mean((1, 3))


def tooth(folder: str) -> tuple[Image, Angles, Image]:
    """Every sixth view of a real scan, cut so that the axis is in the middle, and FBP from all the views."""
    scan = tomogrid.read_scan(os.path.join(folder, "tooth/tooth.h5"), rows=(0, 1))
    assert scan.flat is not None and scan.dark is not None and scan.angles is not None
    flat, dark = scan.flat.mean(0), scan.dark.mean(0)
    data = -np.log((scan.data - dark) / (flat - dark))[:, 0, 40 : 40 + SIZE]
    whole = tomogrid.reconstruct(data, scan.angles, preset="paper-huber", solver="fbp")
    return data[::6], scan.angles[::6], whole


def sirt(data: Image, angles: Angles) -> Image:
    options = {"MinConstraint": 0}
    return np.asarray(astra_operator(SIZE, angles).reconstruct("SIRT", data, 100, options), dtype=np.float32)


def by_svmbir(bench: Bench, data: Image, angles: Angles, sharpness: float, **settings: int) -> Image:
    # Its angles start a quarter turn away and run the other way.
    angles = -angles - np.pi / 2
    cache = str(bench.folder / "svmbir")
    stack = data.reshape(len(data), -1, data.shape[-1])
    image = svmbir.recon(stack, angles, sharpness=sharpness, verbose=0, svmbir_lib_path=cache, **settings)
    return np.asarray(image if data.ndim == 3 else image[0], dtype=np.float32)


def tune_svmbir(score_at: Callable[[int], float]) -> tuple[int, float]:
    """Its best whole sharpness, and the PSNR there. Sharp runs are slow, so it climbs in steps of two."""
    score = functools.cache(score_at)
    best, way = 0, 2 if score(2) > score(0) else -2
    while score(best + way) > score(best):
        best += way
    best = max(best, best + (1 if score(best + 2) > score(best - 2) else -1), key=score)
    return best, score(best)


def compare(bench: Bench, name: str, data: Image, angles: Angles, truth: Image) -> Iterator[Row]:
    np.save(bench.folder / "angles.npy", angles)
    scan = f"{bench.save('quality.npy', data)} --angles angles.npy"

    def ours(settings: str) -> float:
        bench.reconstruct(scan, settings)
        return psnr(bench.load("result.npy"), truth)

    chosen = bench.reconstruct(scan, "")
    default = psnr(bench.load("result.npy"), truth)
    best = max(default, *(ours(reweighted(chosen, 2 ** (step / 2))) for step in range(-4, 5) if step))
    by_svmbir(bench, data, angles, 0, max_iterations=1)  # Builds its system matrix, which it keeps on disk.
    images: list[Image] = []
    taken, theirs = take_turns(
        lambda: seconds(lambda: bench.tomogrid(f"reconstruct {scan} -o result.npy")),
        lambda: seconds(lambda: images.append(by_svmbir(bench, data, angles, 0))),
    )
    sharpness, tuned = tune_svmbir(lambda k: psnr(by_svmbir(bench, data, angles, k) if k else images[0], truth))
    detail = (
        f"`{chosen['settings']['regularizer']}`; best λ {best:.1f}; FBP {ours('solver=fbp'):.1f}; "
        f"SIRT {psnr(sirt(data, angles), truth):.1f}; "
        f"svmbir {psnr(images[0], truth):.1f}, and {tuned:.1f} at sharpness {sharpness}"
    )
    yield f"{name}: PSNR with defaults", f"{default:.1f} dB", detail
    yield f"{name}: wall time against svmbir", f"{theirs / taken:.1f}×", f"{taken:.2f} s, {theirs:.1f} s"


def image_quality(bench: Bench) -> Iterator[Row]:
    for kind in ("bone", "shepp-logan"):
        for noise in (0.002, 0.01):
            yield from compare(bench, f"{kind}, {100 * noise:g} % noise", *simulate(bench, kind, noise))
    if folder := os.environ.get("TOMOGRID_TEST_DATA"):
        yield from compare(bench, "tooth, 31 views", *tooth(folder))
    else:
        print("TOMOGRID_TEST_DATA is not set, so the tooth is left out.", file=sys.stderr)


def stacks(bench: Bench) -> Iterator[Row]:
    data = bench.load(bench.scan("slice", bench.phantom("bone", 256), "views=60", 0.005))
    times, peaks = [], []
    for slices in (20, 200):
        scan = bench.save("stack.npy", np.repeat(data[:, None], slices, 1))
        line = f"reconstruct {scan} -o result.npy --backend cpu --memory-limit 60M"
        times.append(seconds(lambda line=line: peaks.append(bench.peak_bytes(line))))  # type: ignore[misc]
    yield "200 slices against 20: time", f"{times[1] / times[0]:.1f}×", f"{times[0]:.1f}, {times[1]:.1f} s"
    yield (
        "200 slices under `--memory-limit 60M`: peak memory",
        f"{peaks[1] / 2**20:.0f}M",
        f"{peaks[0] / 2**20:.0f}M for 20",
    )
