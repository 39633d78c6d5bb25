"""How often a scan with two faults comes out as well as without them, and whether a clean scan is left alone.

The objects are balls in a rod, and their projections are exact. tomogrid is told the beam and the distances, and the
angles unless their lack is a fault.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.ndimage
from numpy.typing import NDArray

from .tools import Bench, Row

Values = NDArray[np.float64]

# The constants were tuned on seeds below these.
SEEDS = range(1000, 1100)
TOLERATED = 1.6
FAULTS = (
    *("drift", "jitter", "tilt", "slant", "row", "span", "bursts", "slits", "gains", "flats-among", "flats-moved"),
    *("lost", "blocked", "flicker", "spots", "stripes"),
)
# These need a cone, and those in one group exclude each other.
OF_CONES = ("slant", "row")
EXCLUSIVE = ({"span", "bursts"}, {"gains", "flats-among", "flats-moved"})


@dataclass
class Scene:
    beam: str
    bins: int
    rows: int
    views: int
    span: float
    distance: float
    center: float
    photons: float
    # x, y, z, radius and value. The first is the rod, which has no ends.
    balls: Values

    @staticmethod
    def drawn(random: np.random.Generator) -> "Scene":
        beam, bins, rows = str(random.choice(["parallel", "fan", "cone"])), int(random.integers(64, 97)), 40
        radius = random.uniform(0.25, 0.33) * bins
        balls = [(*random.uniform(-0.04, 0.04, 2) * bins, 0, radius, 1.0)]
        for _ in range(int(random.integers(15, 40))):
            size, turn = random.uniform(0.07, 0.22) * radius, random.uniform(0, 2 * np.pi)
            x, y = (radius - size) * np.sqrt(random.random()) * np.array([np.cos(turn), np.sin(turn)]) + balls[0][:2]
            balls.append((x, y, random.uniform(-0.55, 0.55) * rows, size, random.choice([-0.3, 0.6, 1.5])))
        span = 180.0 if beam == "parallel" and random.random() < 0.6 else 360.0
        scale = np.array([1, 1, 1, 1, random.uniform(0.3, 0.8) / radius])
        center, photons = (bins - 1) / 2 + random.uniform(-2, 2), 10 ** random.uniform(3.5, 4.6)
        views = 12 * int(random.integers(10, 17))
        return Scene(
            beam, bins, rows, views, span, random.uniform(2, 4) * bins, center, photons, np.array(balls) * scale
        )

    def truth(self, offset: Values) -> Values:
        z, y, x = ((np.arange(2 * n) - n + 0.5) / 2 for n in (self.rows, self.bins, self.bins))
        z, y, x = z[:, None, None] - offset[0], -(y[:, None] - offset[1]), x - offset[2]
        fine = np.zeros((2 * self.rows, 2 * self.bins, 2 * self.bins))
        for index, (a, b, c, radius, value) in enumerate(self.balls):
            near = (np.abs(z - c) < radius).ravel() | (index == 0)
            fine[near] += value * ((x - a) ** 2 + (y - b) ** 2 + (index > 0) * (z[near] - c) ** 2 < radius**2)
        return np.asarray(fine.reshape(self.rows, 2, self.bins, 2, self.bins, 2).mean((1, 3, 5)))

    def line_integrals(self, degrees: Values, moves: Values, turns: Values, row: float) -> Values:
        """`moves` are the object's in each view, and `turns` the detector's tilt, yaw and pitch."""
        a, b = np.meshgrid((np.arange(2 * self.bins) - 0.5) / 2 - self.center, np.arange(self.rows) - row)
        (tilt, yaw, pitch), sin, cos = np.radians(turns), np.sin, np.cos
        a, b = a * cos(tilt) - b * sin(tilt), a * sin(tilt) + b * cos(tilt)
        u, v = a * cos(yaw) - b * sin(yaw) * sin(pitch), b * cos(pitch)
        pixel = np.stack([u, a * sin(yaw) + b * cos(yaw) * sin(pitch), v], -1)
        way = pixel * [self.beam != "parallel", 1, self.beam == "cone"] + [0, self.distance, 0]
        way /= np.linalg.norm(way, axis=-1, keepdims=True)
        flat = way[..., :2] / np.linalg.norm(way[..., :2], axis=-1, keepdims=True)
        out = np.zeros((len(degrees), *u.shape))
        for view, angle, move in zip(out, np.radians(degrees), moves, strict=True):
            turn = np.array([[cos(angle), -sin(angle), 0], [sin(angle), cos(angle), 0], [0, 0, 1]])
            places = (self.balls[:, :3] + move) @ turn
            to = places[0, :2] - pixel[..., :2]
            chord = self.balls[0, 3] ** 2 - (to[..., 0] * flat[..., 1] - to[..., 1] * flat[..., 0]) ** 2
            view += 2 * self.balls[0, 4] * np.sqrt(chord.clip(0) / (1 - way[..., 2] ** 2))
            for place, (radius, value) in zip(places[1:], self.balls[1:, 3:], strict=True):
                near = slice(max(int(row + place[2] - radius - 6), 0), max(int(row + place[2] + radius + 7), 0))
                to = place - pixel[near]
                chord = radius**2 - np.einsum("...k,...k", to, to) + np.einsum("...k,...k", to, way[near]) ** 2
                view[near] += 2 * value * np.sqrt(chord.clip(0))
        return np.asarray(out.reshape(len(degrees), self.rows, self.bins, 2).mean(3))


def two_faults(scene: Scene, random: np.random.Generator) -> set[str]:
    while True:
        pair = set(map(str, random.choice(FAULTS, 2, replace=False)))
        if (scene.beam == "cone" or not pair & set(OF_CONES)) and not any(pair <= group for group in EXCLUSIVE):
            return pair


def write_scan(bench: Bench, scene: Scene, faults: set[str], random: np.random.Generator) -> str:
    """Returns the scan's name, with its flags."""

    def amount(fault: str, low: float, high: float) -> float:
        return float(random.uniform(low, high) * random.choice([-1, 1])) * (fault in faults)

    views, size = scene.views, (scene.rows, scene.bins)
    span = random.uniform(200, 800) if "span" in faults else scene.span
    span = max(span, 250) if scene.beam != "parallel" else span
    steps = np.arange(views * 2) // 2 if "bursts" in faults else np.arange(views)
    time = np.linspace(-0.5, 0.5, len(steps))[:, None]
    moves = time * [amount("drift", 1, 3) for _ in range(3)]
    moves += random.normal(size=moves.shape) * amount("jitter", 0.4, 1.5)
    turns = np.array([amount("tilt", 0.5, 2), amount("slant", 3, 8), amount("slant", 0, 8)])
    rays = scene.line_integrals(steps * span / views, moves, turns, (scene.rows - 1) / 2 + amount("row", 3, 6))

    pattern = scipy.ndimage.gaussian_filter(random.normal(size=size), 2.5)
    beam = scene.photons * (1 + 0.1 * ("flats-moved" in faults) * pattern / pattern.std())
    seen = scipy.ndimage.shift(beam, (amount("flats-moved", 0, 1), amount("flats-moved", 0.5, 1)), mode="nearest")
    fixed = 1 + amount("gains", 0.01, 0.02) * (random.normal(size=size) + random.normal(size=(scene.rows, 1)))
    if "slits" in faults:
        edge = np.minimum(np.arange(scene.bins) - random.uniform(2, 4), scene.bins - 1 - np.arange(scene.bins) - 2)
        fixed *= 0.1 + 0.9 * (1 + np.tanh(edge)) / 2
    light = seen * fixed * np.exp(-rays) * (1 + amount("flicker", 0.02, 0.08) * random.normal(size=(len(steps), 1, 1)))
    light *= 1 + amount("stripes", 0.02, 0.05) * random.normal(size=size) * (random.random(size) < 0.05)
    light[random.choice(len(steps), 4 * ("lost" in faults))] *= 0.01
    light[random.choice(len(steps), 3 * ("blocked" in faults)), :, : scene.bins // 2] *= 0.05
    spots = (random.random(light.shape) < 1e-3) * random.uniform(2, 8, light.shape) * ("spots" in faults)
    light *= np.exp(scipy.ndimage.gaussian_filter(spots, (0.8, 0, 0.8)))
    data, flats = random.poisson(light), random.poisson(beam * fixed, (12, *size))

    flags = f" --geometry {scene.beam}"
    if scene.beam != "parallel":
        flags += f" --source-to-axis {scene.distance} --source-to-detector {scene.distance}"
    if not faults & {"span", "bursts", "flats-among"}:
        flags += f" --angles 0:{span}"
    if "flats-among" in faults:
        data = np.concatenate([flats[:6], data, flats[6:]])
    elif "gains" not in faults and ("slits" not in faults or "flats-moved" in faults):
        flags += f" --flat {bench.save('flats.npy', flats)}"
    return bench.save("faulty.npy", data) + flags


def error(scene: Scene, image: NDArray[np.float32]) -> float:
    """Relative, in the slices that every view shows. Where the object lies does not count."""
    margin = (image.shape[-1] - scene.bins) // 2
    image = image[:, margin : margin + scene.bins, margin : margin + scene.bins]
    inner, offset = np.s_[10:-10, 4:-4, 4:-4], np.zeros(3)
    for blur in (4, 2, 1):
        ours, truth = (scipy.ndimage.gaussian_filter(each, blur) for each in (image, scene.truth(offset)))
        slopes = np.stack([slope[inner].ravel() for slope in np.gradient(truth)], 1)
        offset += np.linalg.lstsq(slopes, (truth - ours)[inner].ravel(), rcond=None)[0].clip(-6, 6)
    truth = scene.truth(offset)[inner]
    return float(np.linalg.norm(image[inner] - truth) / np.linalg.norm(truth))


def trial(bench: Bench, seed: int) -> tuple[Scene, set[str], float, list[dict[str, Any]]]:
    """The faulty scan's error over the clean one's, and the reports of the clean and the faulty one."""
    random = np.random.default_rng(seed)
    scene = Scene.drawn(random)
    faults, errors, reports = two_faults(scene, random), [], []
    for each in (set[str](), faults):
        reports.append(bench.reconstruct(write_scan(bench, scene, each, random), ""))
        errors.append(error(scene, bench.load("result.npy")))
    return scene, faults, errors[1] / errors[0], reports


def is_moved(report: dict[str, Any]) -> bool:
    return any(report["settings"][name] != "off" for name in ("align", "tilt", "slant"))


def pairs(bench: Bench) -> Iterator[Row]:
    trials = [trial(bench, seed) for seed in SEEDS]
    missed = [(scene, faults, ratio, reports[1]) for scene, faults, ratio, reports in trials if ratio > TOLERATED]
    share = f"{100 * (1 - len(missed) / len(trials)):.0f} %"
    yield f"Scans with two faults within {TOLERATED} times the clean error", share, f"{len(trials)} scans"
    for scene, faults, ratio, report in missed:
        yield f"A {scene.beam} beam with {sorted(faults)}", f"{ratio:.1f}×", f"{len(report['doubts'])} doubts"
    clean = [reports[0] for *_, reports in trials]
    yield "Clean scans with a doubt", str(sum(bool(report["doubts"]) for report in clean)), f"of {len(clean)}"
    yield "Clean scans that were moved or turned", str(sum(map(is_moved, clean))), f"of {len(clean)}"
