"""A simulated beamline scan of a porous, grainy rod. Its projections are exact, and owe nothing to any projector."""

from collections.abc import Iterator
from pathlib import Path

import h5py
import numpy as np
from numpy.typing import NDArray

# The line integral through the rod's middle, its radius as a share of the width, and the axis's offset in bins.
THICKNESS, RADIUS, OFFSET = 1.5, 0.45, 7.3
# Spheres for each voxel, and their least radius. A radius r or more has the probability (least / r)³.
CROWDING, LEAST, MOST = 3.5e-4, 2.5, 40.0
BEAM, DARK, FIELDS = 20000.0, 100.0, 10

Disc = tuple[float, float, float, float]


class Rock:
    def __init__(self, size: int, rows: int) -> None:
        self.size, self.rows, self.matrix = size, rows, THICKNESS / (2 * RADIUS * size)
        random, radius, height = np.random.default_rng(0), RADIUS * size, rows + 2 * MOST
        count = int(CROWDING * np.pi * radius**2 * height)
        self.radii = np.minimum(LEAST * random.random(count) ** (-1 / 3), min(MOST, size / 8))
        self.places = (radius - self.radii) * np.sqrt(random.random(count)) * np.exp(2j * np.pi * random.random(count))
        self.heights = height * random.random(count) - MOST
        self.values = self.matrix * random.choice([-0.5, -0.25, 0.3, 0.8], count, p=[0.1, 0.2, 0.4, 0.3])

    def discs(self, row: int) -> Iterator[Disc]:
        """As x, y, radius and added value."""
        yield 0.0, 0.0, RADIUS * self.size, self.matrix
        squares = self.radii**2 - (self.heights - row) ** 2
        for at in np.flatnonzero(squares > 0.1):
            yield self.places[at].real, self.places[at].imag, float(np.sqrt(squares[at])), self.values[at]

    def truth(self, row: int) -> NDArray[np.float32]:
        image, middle = np.zeros((self.size, self.size), np.float32), (self.size - 1) / 2
        for x, y, radius, value in self.discs(row):
            down, across = (np.arange(int(at - radius - 1), int(at + radius + 3)) for at in (middle - y, middle + x))
            distance = np.hypot(across - middle - x, (middle - down - y)[:, None])
            image[np.ix_(down, across)] += value * np.clip(radius + 0.5 - distance, 0, 1)
        return image

    def sinogram(self, row: int, degrees: NDArray[np.float64]) -> NDArray[np.float32]:
        """Each bin has the mean over its width."""
        data, turns = np.zeros((len(degrees), self.size + 8), np.float32), np.exp(-1j * np.radians(degrees))
        for x, y, radius, value in self.discs(row):
            centres = ((x + 1j * y) * turns).real + (self.size - 1) / 2 + min(OFFSET, self.size / 50)
            first, width = np.floor(centres - radius + 0.5), int(2 * radius) + 2
            edges = (first - 0.5 - centres).astype(np.float32)[:, None] + np.arange(width + 1, dtype=np.float32)
            edges = np.clip(edges / radius, -1, 1)
            areas = np.diff(edges * np.sqrt(1 - edges**2) + np.arcsin(edges)) * np.float32(value * radius**2)
            windows = np.lib.stride_tricks.sliding_window_view(data, width, axis=1, writeable=True)
            windows[np.arange(len(degrees)), first.astype(int)] += areas
        return data[:, : self.size]

    def write(self, path: Path, degrees: NDArray[np.float64], beam: float = BEAM) -> None:
        """As 16-bit counts with flats and darks, one projection to a chunk. The pixels' gains differ by 3 %."""
        random = np.random.default_rng(1)
        lit = beam * (1 + 0.03 * random.normal(size=(self.rows, self.size)))

        def counts(mean: NDArray[np.floating]) -> NDArray[np.uint16]:
            return np.asarray(random.poisson(mean + DARK), np.uint16)

        rows = [counts(lit[row] * np.exp(-self.sinogram(row, degrees))) for row in range(self.rows)]
        with h5py.File(path, "w") as file:
            file.create_dataset("exchange/data", data=np.stack(rows, 1), chunks=(1, self.rows, self.size))
            file["exchange/data_white"] = counts(np.repeat(lit[None], FIELDS, 0))
            file["exchange/data_dark"] = counts(np.zeros((FIELDS, *lit.shape)))
            file["exchange/theta"] = degrees
