"""Whether the default loses or invents small features, beside blurred FBP.

Pores and cracks are planted in a uniform cylinder. A detector reads the image at each known place, and at as many
places where nothing was planted. In each image, the threshold lets the same share of those through.
"""

from collections.abc import Callable, Iterator

import numpy as np
import scipy.ndimage
from numpy.typing import NDArray

from .real import blurred
from .tools import Bench, Image, Row
from .volumes import SCANS, radii, scan_of

SLICES, SIZE, CELL = 48, 128, 12
CONTRASTS = (0.1, 0.2, 0.4, 0.8)
FALSE_RATE = 0.01
BLURS = (0, 0.5, 0.75, 1, 1.25, 1.5, 2)
SEEDS = range(20, 32)
DOSES, DENSE, DETECTOR_BLUR = (200, 2000, 20000), 160, 0.6

Site = tuple[slice, slice, slice]


def feature(kind: str, random: np.random.Generator) -> NDArray[np.bool_]:
    """In one cell, twice as fine as the image: a pore 3 voxels across, or a crack 1 voxel thick and 8 across."""
    offsets = (np.indices((2 * CELL,) * 3).T - CELL + 0.5 + random.uniform(-1, 1, 3)).T / 2
    normal, distance = random.normal(size=3), np.linalg.norm(offsets, axis=0)
    if kind == "pore":
        return np.asarray(distance < 1.5)
    return np.asarray((np.abs(np.tensordot(normal / np.linalg.norm(normal), offsets, 1)) < 0.5) & (distance < 4))


def cells() -> Iterator[tuple[int, int, int]]:
    corners = range(SIZE % CELL // 2, SIZE - CELL + 1, CELL)
    inside = [(y, x) for y in corners for x in corners if radii(SIZE)[y : y + CELL, x : x + CELL].max() < 0.43 * SIZE]
    yield from ((z, y, x) for z in range(0, SLICES, CELL) for y, x in inside)


def planted(random: np.random.Generator) -> tuple[Image, list[tuple[Site, str, float, Image]]]:
    """The object, with slices twice as fine, and each cell's place, kind, contrast and shape. Every second is empty."""
    fine = np.repeat((radii(2 * SIZE) < 0.92 * SIZE)[None], SLICES, 0).astype(np.float32)
    sites = []
    for z, y, x in cells():
        kind, contrast = str(random.choice(["pore", "crack"])), float(random.choice(CONTRASTS) * random.integers(2))
        shape = feature(kind, random).reshape(CELL, 2, 2 * CELL, 2 * CELL).mean(1)
        fine[z : z + CELL, 2 * y : 2 * (y + CELL), 2 * x : 2 * (x + CELL)] -= contrast * shape
        binned = shape.reshape(CELL, CELL, 2, CELL, 2).mean((2, 4))
        sites.append(((slice(z, z + CELL), slice(y, y + CELL), slice(x, x + CELL)), kind, contrast, binned))
    return fine, sites


def found(readings: NDArray[np.float64], contrasts: NDArray[np.float64]) -> NDArray[np.float64]:
    """The share of the features of each contrast."""
    threshold = np.quantile(readings[contrasts == 0], 1 - FALSE_RATE)
    return np.array([np.mean(readings[contrasts == contrast] > threshold) for contrast in CONTRASTS])


def detection(bench: Bench, scan_name: str, scanner: Callable[[Image, int], Image]) -> Iterator[Row]:
    """`scanner` makes the data of an object, from a seed."""
    readings: list[NDArray[np.float64]] = []
    labels, means = [], []
    for seed in SEEDS:
        fine, sites = planted(np.random.default_rng(seed))
        scan, images = bench.save("planted.npy", scanner(fine, seed)), []
        for settings in ("", "solver=fbp"):
            bench.reconstruct(scan, settings)
            images.append(bench.load("result.npy"))
        images[1:] = [blurred(images[1], width) for width in BLURS]
        truth = fine.reshape(SLICES, SIZE, 2, SIZE, 2).mean((2, 4))
        raw, is_empty = [], np.array([contrast == 0 for _, _, contrast, _ in sites])
        for site, kind, contrast, shape in sites:
            # The darkest voxel of the feature, as an eye or a threshold would find it; and its whole shape.
            core = shape >= shape.max() / 2
            raw.append([(-image[site][core].min(), -np.average(image[site], weights=shape)) for image in images])
            labels.append((kind, contrast))
            means.append(images[0][site].mean() / truth[site].mean() - 1)
        # One image has too few empty places for a quantile, so the images are brought to one scale and pooled.
        empty = np.array(raw)[is_empty]
        readings.extend((np.array(raw) - empty.mean(0)) / empty.std(0))
    kinds, contrasts = map(np.array, zip(*labels, strict=True))
    for kind in ("pore", "crack"):
        for index, detector in enumerate(("darkest voxel", "known shape")):
            each = np.array(readings)[kinds == kind, :, index].T
            ours, *rivals = (found(method, contrasts[kinds == kind]) for method in each)
            theirs = max(rivals, key=np.mean)
            detail = "; ".join(", ".join(f"{100 * share:.0f}" for share in shares) for shares in (ours, theirs))
            result = f"{100 * ours.mean():.0f} %, {100 * theirs.mean():.0f} %"
            yield f"{scan_name}: {kind}s found by their {detector}", result, detail
    spread = f"{100 * np.std(means):.2f} % typical, {100 * np.abs(means).max():.1f} % at most"
    yield f"{scan_name}: error in the mean of {CELL}³ voxels", f"{100 * np.mean(means):+.2f} %", spread


def pure_noise(bench: Bench, views: int) -> Row:
    scan = bench.save("noise.npy", np.random.default_rng(0).normal(size=(views, 16, SIZE)))
    images = []
    for settings in ("", "solver=fbp"):
        bench.reconstruct(scan, f"input-kind=attenuation center=middle {settings}")
        images.append(bench.load("result.npy"))
    ours, theirs = np.abs(images[0]).max(), blurred(images[1], 1).std()
    title = f"Pure noise, {views} views: the largest value, in deviations of FBP with a blur of 1"
    return title, f"{ours / theirs:.2f}", f"that image's own is {np.abs(blurred(images[1], 1)).max() / theirs:.1f}"


def with_noise(bench: Bench, views: int, noise: float) -> Callable[[Image, int], Image]:
    return lambda fine, seed: scan_of(bench, fine, views, noise, seed)


def with_photons(bench: Bench, photons: int) -> Callable[[Image, int], Image]:
    """From dense views, on a detector that blurs. The thickest ray has the line integral 2."""

    def scanner(fine: Image, seed: int) -> Image:
        lengths = scan_of(bench, fine, DENSE, 0)
        counts = np.random.default_rng(seed).poisson(photons * np.exp(-2 * lengths / lengths.max()))
        seen = scipy.ndimage.gaussian_filter(counts.astype(np.float32), (0, DETECTOR_BLUR, DETECTOR_BLUR))
        return np.asarray(-np.log(seen / photons) * lengths.max() / 2, np.float32)

    return scanner


def checks(bench: Bench) -> Iterator[Row]:
    for views, noise in SCANS:
        yield from detection(bench, f"{views} views, {100 * noise:g} % noise", with_noise(bench, views, noise))
        yield pure_noise(bench, views)


def doses(bench: Bench) -> Iterator[Row]:
    for photons in DOSES:
        yield from detection(bench, f"{photons} photons", with_photons(bench, photons))
