"""A porous cylinder with flat ends in a laboratory scanner, with exact projections."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from .tools import Image

PHOTONS = 5000
RADIUS, HALF_HEIGHT = 0.45, 0.38
THICKEST = 2.0


class Part:
    """`size` pixels and voxels across. The source is two widths from the axis, so the cone opens by 28°."""

    def __init__(self, size: int, pores: int) -> None:
        self.size, self.source, self.value = size, 2.0 * size, THICKEST / (2 * RADIUS * size)
        self.places = np.arange(size) - (size - 1) / 2
        random, taken = np.random.default_rng(0), np.empty((0, 4))
        while len(taken) < pores:
            radius, turn = size * 0.002 * 8 ** random.random(), 2 * np.pi * random.random()
            out = (RADIUS * size - radius - 2) * random.random() ** 0.5
            # Most lie near the middle and near one end, where slabs are looked at.
            height = random.choice([random.uniform(-1, 1), random.normal(0, 0.02), 1 - random.exponential(0.02)])
            pore = np.array([out * np.cos(turn), out * np.sin(turn), height * (HALF_HEIGHT * size - radius), radius])
            if np.all(np.linalg.norm(taken[:, :3] - pore[:3], axis=1) > taken[:, 3] + radius):
                taken = np.vstack([taken, pore])
        self.pores = taken

    def _solid(self) -> Image:
        across, up = self.places[None] / self.source, np.abs(self.places[:, None]) / self.source
        square = 1 + across**2
        half = np.sqrt(np.maximum((RADIUS * self.size) ** 2 * square - (self.source * across) ** 2, 0)) / square
        leaves = np.minimum(self.source / square + half, HALF_HEIGHT * self.size / np.maximum(up, 1e-9))
        return np.asarray(np.maximum(leaves - self.source / square + half, 0) * np.sqrt(square + up**2), np.float32)

    def _near(self, middle: float, reach: float) -> slice:
        return slice(*np.searchsorted(self.places, [middle - reach, middle + reach]))

    def write(self, path: Path, views: int) -> None:
        """As 16-bit counts. The noise is drawn once, and read from another place for each view."""
        size, random, solid = self.size, np.random.default_rng(1), self._solid()
        noise = random.standard_normal(2 * size * size, np.float32)
        with path.open("wb") as file:
            header = {"descr": "<u2", "fortran_order": False, "shape": (views, size, size)}
            np.lib.format.write_array_header_1_0(file, header)
            for angle in 2 * np.pi * np.arange(views) / views:
                lengths = solid.copy()
                for x, y, z, radius in self.pores:
                    across, depth = x * np.cos(angle) + y * np.sin(angle), y * np.cos(angle) - x * np.sin(angle)
                    depth += self.source
                    gain = self.source / depth
                    rows, bins = (self._near(gain * place, 1.2 * gain * radius) for place in (z, across))
                    u, v = self.places[None, bins], self.places[rows, None]
                    along = (u * across + self.source * depth + v * z) ** 2 / (u * u + v * v + self.source**2)
                    lengths[rows, bins] -= 2 * np.sqrt(np.maximum(radius**2 - across**2 - depth**2 - z * z + along, 0))
                root = np.exp(np.float32(-self.value / 2) * lengths) * np.float32(PHOTONS**0.5)
                draws = noise[random.integers(size * size) :][: size * size].reshape(size, size)
                file.write((root * (root + draws) + np.float32(0.5)).astype("<u2").tobytes())

    def truth(self, index: int) -> Image:
        """One slice, in voxels that are partly filled at an edge."""
        x, y, z = self.places[None], -self.places[:, None], self.places[index]

        def filled(depth: NDArray[np.float64]) -> NDArray[np.float64]:
            return np.asarray(np.clip(depth + 0.5, 0, 1))

        image = filled(RADIUS * self.size - np.hypot(x, y)) * filled(HALF_HEIGHT * self.size - np.abs(z))
        for a, b, c, radius in self.pores[np.abs(self.pores[:, 2] - z) < self.pores[:, 3] + 1]:
            rows, columns = self._near(-b, radius + 2), self._near(a, radius + 2)
            distance = np.sqrt((x[:, columns] - a) ** 2 + (y[rows] - b) ** 2 + (z - c) ** 2)
            image[rows, columns] -= filled(radius - distance)
        return np.asarray(self.value * image, np.float32)
