"""Ring removal beside the best of algotom's methods. Both sides go through the same FBP."""

import os
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import h5py
import numpy as np
from algotom.io import loadersaver
from algotom.prep import removal
from numpy.typing import NDArray
from scipy import ndimage

from .tools import Bench, Row

Values = NDArray[Any]

BINS, VIEWS, CENTER, PHOTONS = 256, 240, 126.8, 1e5
STRIPES = (
    "weak",
    "strong",
    "wide",
    "partial",
    "drifting",
    "by intensity",
    "at the axis",
    "faulty",
    "none",
    "correlated",
    "broad",
)
METHODS: dict[str, Callable[[Values], Values]] = {
    **{f"all {n}": partial(removal.remove_all_stripe, la_size=2 * n + 9, sm_size=n) for n in (5, 11, 21)},
    **{f"sorting {n}": partial(removal.remove_stripe_based_sorting, size=n) for n in (3, 5, 11, 21)},
    **{f"filtering {n}": partial(removal.remove_stripe_based_filtering, size=n) for n in (3, 5, 11, 21)},
    **{f"fitting {n}": partial(removal.remove_stripe_based_fitting, order=1, sigma=n) for n in (10, 30, 60)},
    **{f"normalization {n}": partial(removal.remove_stripe_based_normalization, sigma=n) for n in (1, 2, 5, 15)},
    **{
        f"regularization {alpha}": partial(removal.remove_stripe_based_regularization, alpha=alpha, apply_log=False)
        for alpha in (0.005, 0.05, 0.5)
    },
    "dead 11": partial(removal.remove_dead_stripe, size=11, residual=False),
}


def discs(kind: str, random: np.random.Generator) -> list[tuple[float, float, float, float]]:
    """Each is x, y, radius and added attenuation."""
    count, largest = (250, 4) if kind == "grains" else (14, 18)
    distance, angle = 80 * np.sqrt(random.random(count)), random.uniform(0, 2 * np.pi, count)
    radii, values = random.uniform(1, largest, count), random.uniform(-0.6, 1, count)
    inclusions = list(zip(distance * np.cos(angle), distance * np.sin(angle), radii, values, strict=True))
    if kind != "tubes":
        return [(random.uniform(-9, 9), random.uniform(-9, 9), 104, 1), *inclusions]
    # A tube, a thin capillary, layers and a wire, all on the axis.
    outer, thin, layer = random.uniform(105, 118), random.uniform(60, 90), random.uniform(20, 30)
    walls = [(outer, 2), (outer - 5, -1.5), (thin, 2), (thin - 1.2, -2), (2, 4)]
    walls += [(layer + 4 * k, 0.5 * (-1) ** k) for k in range(6)]
    return [*((0, 0, radius, value) for radius, value in walls), *inclusions[:5]]


def simulate(kind: str, turn: int, random: np.random.Generator) -> Values:
    """Exact line integrals, averaged over each bin, with photon noise."""
    angles = np.radians(np.arange(VIEWS) * turn / VIEWS)[:, None]
    edges, data = np.arange(BINS + 1) - 0.5 - CENTER, np.zeros((VIEWS, BINS))
    for x, y, radius, value in discs(kind, random):
        u = np.clip((edges - x * np.cos(angles) - y * np.sin(angles)) / radius, -1, 1)
        data += 0.006 * value * radius**2 * np.diff(u * np.sqrt(1 - u**2) + np.arcsin(u))
    return np.asarray(-np.log(random.poisson(PHOTONS * np.exp(-data)) / PHOTONS))


def blurred(size: float, width: float, random: np.random.Generator) -> Values:
    offsets = ndimage.gaussian_filter1d(random.normal(size=BINS), width)
    return np.asarray(size * offsets / offsets.std())


def with_stripes(clean: Values, kind: str, random: np.random.Generator) -> Values:
    data, time = clean.copy(), np.linspace(0, 1, len(clean))
    places = random.choice(np.arange(20, BINS - 30, 11), 8, replace=False) + random.integers(0, 4, 8)
    sizes = random.uniform(0.03, 0.1, 8) * random.choice([-1, 1], 8)
    if kind == "weak":
        data += random.normal(0, 0.006, BINS)
    elif kind == "drifting":
        data += random.normal(0, 0.004, BINS) + np.outer(time, random.normal(0, 0.01, BINS))
    elif kind == "correlated":
        data += blurred(0.006, 1, random) + np.outer(time, blurred(0.006, 1, random))
    elif kind == "broad":
        data += random.normal(0, 0.003, BINS) + blurred(0.006, 2.5, random)
    elif kind == "at the axis":
        data[:, round(CENTER) + np.array([0, -5, 9])] += sizes[:3]
    for count, (place, size) in enumerate(zip(places, sizes, strict=True)):
        narrow = slice(place, place + 1 + count % 3 // 2)
        if kind == "strong":
            data[:, narrow] += size
        elif kind == "wide" and count < 4:
            data[:, place : place + random.integers(3, 9)] += size
        elif kind == "partial":
            start = random.uniform(0, 0.7)
            data[(time > start) & (time < start + random.uniform(0.25, 0.6)), narrow] += size
        elif kind == "drifting" and count < 3:
            data[:, place] += size * np.sin(5 * time + count)
        elif kind == "by intensity":
            data[:, narrow] += size * (clean[:, narrow] ** 2 - 1)
        elif kind == "faulty" and count < 6:
            columns = data[:, place : place + 1 + count // 2]
            columns[:] = columns + random.normal(0, 0.2, columns.shape) if count % 2 else random.uniform(0, 3)
    return data


def fbp(bench: Bench, sinograms: list[Values], scan: str, rings: str) -> Values:
    name = bench.save("rings.npy", np.stack(sinograms, axis=1))
    plain = "--solver fbp --input-kind attenuation --min none --padding off --backend cpu"
    bench.tomogrid(f"reconstruct {name} {scan} {plain} --rings {rings} -o result.npy")
    images = bench.load("result.npy")
    return images.reshape(-1, *images.shape[-2:])


def both_sides(bench: Bench, data: Values, scan: str) -> tuple[Values, Values, Values]:
    """The images with no removal, with ours, and with each of algotom's methods."""
    # Its fitting divides by the data, so they are kept above zero.
    theirs = [np.nan_to_num(method(data.astype(np.float32) + 1)) - 1 for method in METHODS.values()]
    images = fbp(bench, [data, *theirs], scan, "off")
    return images[0], fbp(bench, [data], scan, "auto")[0], images[1:]


def simulated(bench: Bench, stripes: str, kinds: tuple[tuple[str, int], ...], name: str) -> Row:
    """PSNR against the FBP of the same scan without stripes. algotom gets its best method for each object."""
    scores, winners = [], []
    for seed, (kind, turn) in enumerate(kinds):
        random = np.random.default_rng([1000 + seed, STRIPES.index(stripes)])
        clean, scan = simulate(kind, turn, random), f"--angles 0:{turn} --center {CENTER}"
        truth = fbp(bench, [clean], scan, "off")[0]
        place = np.arange(BINS) - (BINS - 1) / 2
        inside = np.hypot(place, place[:, None]) < CENTER - 2
        off, ours, theirs = both_sides(bench, with_stripes(clean, stripes, random), scan)
        errors = np.array([np.mean((image - truth)[inside] ** 2) for image in (off, ours, *theirs)])
        psnr = -10 * np.log10(np.maximum(errors / truth.max() ** 2, 1e-8))
        scores.append((psnr[1], psnr[2:].max(), psnr[0]))
        winners.append(list(METHODS)[psnr[2:].argmax()])
    ours_db, theirs_db, off_db = (", ".join(f"{db:.1f}" for db in side) for side in np.transpose(scores))
    lead = np.mean([score[0] - score[1] for score in scores])
    detail = f"{ours_db} dB; algotom {theirs_db} ({', '.join(winners)}); untreated {off_db}"
    return f"Rings, {name}: PSNR (at most 80) over algotom's best", f"{lead:+.1f} dB", detail


def polar(image: Values) -> Values:
    """`[angle, radius]`, around the axis."""
    middle = (len(image) - 1) / 2
    angles, radii = np.linspace(0, 2 * np.pi, 720, endpoint=False)[:, None], np.arange(0.9 * middle)
    places = [middle + radii * np.sin(angles), middle + radii * np.cos(angles)]
    return np.asarray(ndimage.map_coordinates(image, places, order=1))


def ring_energy(image: Values) -> float:
    """Of the fine radial detail that lasts through a quarter of a turn."""
    rays = polar(image)
    detail = rays - ndimage.gaussian_filter1d(rays, 3, axis=1)
    return float(np.mean(np.median(detail.reshape(4, -1, detail.shape[1]), axis=1) ** 2 * np.arange(rays.shape[1])))


def other_change(image: Values, before: Values) -> float:
    """The change that is no arc of 30° or more, as a share of the image."""
    change, radii = polar(image - before), np.arange(polar(before).shape[1])
    rest = change - ndimage.uniform_filter1d(change, 60, axis=0, mode="wrap")
    return float(np.sqrt(np.sum(rest**2 * radii) / np.sum(polar(before) ** 2 * radii)))


def real(bench: Bench, name: str, data: Values, scan: str) -> Row:
    off, ours, theirs = both_sides(bench, data, scan)
    before = ring_energy(off)
    (left, changed), *others = [(ring_energy(image) / before, other_change(image, off)) for image in (ours, *theirs)]
    ranked = sorted(zip(others, METHODS, strict=True))
    gentle = next((entry for entry in ranked if entry[0][1] <= changed), min(ranked, key=lambda entry: entry[0][1]))
    least, alike = (f"{rings:.1%} and {change:.1%} ({method})" for (rings, change), method in (ranked[0], gentle))
    detail = f"algotom with the fewest rings: {least}; at no more change, or its least: {alike}"
    return f"Rings, {name}: ring energy left, and other change", f"{left:.1%} and {changed:.1%}", detail


def real_scans(folder: str) -> Iterator[tuple[str, Values, str]]:
    with h5py.File(os.path.join(folder, "tooth/tooth.h5")) as file:
        data, flat, dark = (file[f"exchange/{name}"][:, 0] for name in ("data", "data_white", "data_dark"))
    yield "tooth", -np.log((data - dark.mean(0)) / (flat.mean(0) - dark.mean(0))), "--angles 0:180 --center 295.75"
    counts = loadersaver.load_image(os.path.join(folder, "neutron-360/sinogram_360_neutron_image.tif"))
    # A count of zero has no logarithm, and algotom takes no mask. Both sides get the least of the other counts.
    data = -np.log(np.maximum(counts, counts[counts > 0].min()) / np.percentile(counts, 95))
    yield "neutron-360", data, "--angles 0:360 --endpoint --center 244.7"


def ring_removal(bench: Bench) -> Iterator[Row]:
    for stripes in STRIPES:
        yield simulated(bench, stripes, (("discs", 180), ("grains", 180), ("discs", 360)), f"stripes {stripes}")
    for stripes in ("none", "weak", "strong", "correlated"):
        yield simulated(bench, stripes, (("tubes", 180), ("tubes", 360)), f"tubes on the axis, stripes {stripes}")
    if folder := os.environ.get("TOMOGRID_TEST_DATA"):
        for name, data, scan in real_scans(folder):
            yield real(bench, name, data, scan)
