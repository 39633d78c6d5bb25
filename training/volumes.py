"""Seeded synthetic volumes. They are the only data that the learned prior and the steps ever see."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

Volume = NDArray[np.float32]
Shape = tuple[int, int, int]
Random = np.random.Generator

# Volumes are drawn this many times finer and then binned, so that edges fall between voxels.
FINE = 2


def log_uniform(random: Random, low: float, high: float) -> float:
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def turned(random: Random, sizes: NDArray[np.float64]) -> NDArray[np.float64]:
    """Axes of these lengths, as rows, in a random orientation."""
    return np.asarray(sizes[:, None] * np.linalg.qr(random.normal(size=(3, 3)))[0])


def field(random: Random, shape: Shape, size: float, stretch: float = 3) -> Volume:
    """Gaussian noise of unit variance, whose grains are about `size` voxels wide and up to `stretch` times as long."""
    axes = turned(random, FINE * size * np.array([1, log_uniform(random, 1, stretch), log_uniform(random, 1, stretch)]))
    side = max(shape)
    waves = np.meshgrid(fft.fftfreq(side), fft.fftfreq(side), fft.rfftfreq(side), indexing="ij", sparse=True)
    squared = sum(sum(part * wave for part, wave in zip(axis, waves, strict=True)) ** 2 for axis in axes)
    spectrum = fft.rfftn(random.standard_normal((side,) * 3, dtype=np.float32)) * np.exp(-2 * np.pi**2 * squared)
    spectrum[0, 0, 0] = 0
    values = fft.irfftn(spectrum, (side,) * 3)
    return np.asarray(values[: shape[0], : shape[1], : shape[2]] / (values.std() + 1e-30), dtype=np.float32)


def ellipsoids(random: Random, shape: Shape) -> Volume:
    """Pores and grains of many sizes and contrasts."""
    volume = np.full(shape, random.uniform(0.2, 0.8), dtype=np.float32)
    places = np.indices(shape, dtype=np.float32).reshape(3, -1)
    radii = [log_uniform(random, 1, 9) for _ in range(int(log_uniform(random, 8, 80)))]
    for radius in sorted(radii, reverse=True):
        axes = turned(random, 1 / (FINE * radius * np.exp(random.normal(0, 0.3, 3)))).astype(np.float32)
        middle = random.uniform(0, shape).astype(np.float32)[:, None]
        inside = ((axes @ (places - middle)) ** 2).sum(0) < 1
        volume.reshape(-1)[inside] = random.choice([0, random.uniform()])
    return volume


def phases(random: Random, shape: Shape) -> Volume:
    """Two or three materials that wind through one another."""
    first, second = (field(random, shape, log_uniform(random, 1.5, 5)) > random.normal(0, 0.5) for _ in range(2))
    return np.asarray(np.where(first, 1, second * random.choice([0, random.uniform(0.2, 0.7)])), dtype=np.float32)


def sheets(random: Random, shape: Shape) -> Volume:
    """Thin walls, or cracks."""
    level = field(random, shape, log_uniform(random, 2.5, 6), 4)
    distance = np.abs(level) / (FINE * np.sqrt(sum(slope**2 for slope in np.gradient(level))) + 1e-6)
    return np.asarray((distance < log_uniform(random, 0.4, 2)) ^ (random.uniform() < 0.4), dtype=np.float32)


def rods(random: Random, shape: Shape) -> Volume:
    """Fibres that share a direction, more or less."""
    volume = np.full(shape, random.uniform(0, 0.5), dtype=np.float32)
    places = np.indices(shape, dtype=np.float32).reshape(3, -1)
    radius, common, scatter = log_uniform(random, 0.8, 3), random.normal(size=3), log_uniform(random, 0.03, 2)
    for _ in range(int(random.uniform(40, 120) / radius**1.5)):
        along = (common + scatter * random.normal(size=3)).astype(np.float32)
        offsets = places - random.uniform(0, shape).astype(np.float32)[:, None]
        squared = (offsets**2).sum(0) - (along @ offsets) ** 2 / (along @ along)
        volume.reshape(-1)[squared < (FINE * radius) ** 2] = random.uniform(0.8, 1)
    return volume


KINDS: tuple[Callable[[Random, Shape], Volume], ...] = (ellipsoids, phases, sheets, rods, ellipsoids)


def binned(values: Volume) -> Volume:
    slices, rows, columns = (length // FINE for length in values.shape)
    return np.asarray(values.reshape(slices, FINE, rows, FINE, columns, FINE).mean((1, 3, 5)), np.float32)


def volume(random: Random, shape: Shape, kind: int) -> Volume:
    """Values from about 0 to 1, blurred as a scanner would, with a faint texture."""
    fine = (FINE * shape[0], FINE * shape[1], FINE * shape[2])
    values = KINDS[kind % len(KINDS)](random, fine)
    for size in (log_uniform(random, 0.5, 1), log_uniform(random, 1.5, 4)):
        values += log_uniform(random, 0.01, 0.12) * (0.3 + values) * field(random, fine, size, 2)
    values = ndimage.gaussian_filter(values, FINE * random.uniform(0.15, 1.1), mode="nearest")
    return binned(values)


def bare(random: Random, shape: Shape) -> Volume:
    """A uniform material with a few small pores and grains, and perhaps a crack."""
    fine = (FINE * shape[0], FINE * shape[1], FINE * shape[2])
    values, places = np.full(fine, 0.8, np.float32), np.indices(fine, dtype=np.float32).reshape(3, -1)
    for _ in range(random.integers(3, 15)):
        offsets = places - random.uniform(0, fine).astype(np.float32)[:, None]
        inside = (offsets**2).sum(0) < (FINE * log_uniform(random, 0.8, 4)) ** 2
        values.reshape(-1)[inside] = random.choice([0, random.uniform(0, 1.5)])
    if random.uniform() < 0.5:
        level = field(random, fine, 10)
        values[np.abs(level) < log_uniform(random, 0.01, 0.04)] = 0
    values = ndimage.gaussian_filter(values, FINE * random.uniform(0.15, 0.6), mode="nearest")
    return binned(values)
