"""Patches of FBP's image of a dense scan, each with a sample of its noise, simulated in Fourier space."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from . import steps
from .volumes import KINDS, Random, Shape, Volume, bare, field, log_uniform, volume

# Of FBP's noise if the detector were sharp, where the contrast is about 1.
NOISE = (0.02, 0.9)
# The widest blur of a detector, in voxels.
BLUR = 1.1
# The share of that blur that the steps are not asked to undo.
KEPT_BLUR = 0.5


class Patch(NamedTuple):
    truth: Volume
    image: Volume
    cells: Volume
    spreads: Volume
    lower: np.float32


def material(random: Random, shape: Shape, kind: int) -> Volume:
    """A textured volume, or a uniform one with a few flaws. Some end in air."""
    values = volume(random, shape, kind) if kind % (len(KINDS) + 1) else bare(random, shape)
    if random.uniform() < 0.3:
        solid = ndimage.gaussian_filter((field(random, shape, 6, 2) > -0.3).astype(np.float32), random.uniform(0.4, 1))
        values = values * solid
    return np.asarray(np.maximum(values, 0), np.float32)


def patch(random: Random, whole: Volume, shape: Shape) -> Patch:
    """A part of `whole` of this shape. The measures are taken on all of its width."""
    whole = np.flip(whole, tuple(np.flatnonzero(random.integers(2, size=3)))).transpose(0, *random.permutation([1, 2]))
    first = random.integers(len(whole) - shape[0] + 1)
    whole = whole[first : first + shape[0]]
    rows, columns = np.meshgrid(fft.fftfreq(whole.shape[1]), fft.rfftfreq(whole.shape[2]), indexing="ij")
    frequency = np.hypot(rows, columns)
    # The back projection interpolates between bins, and a cone's between rows too.
    passed = np.sinc(frequency) ** 2 * np.clip((0.56 - frequency) / 0.1, 0, 1)
    between_rows = random.choice([0, 0, random.uniform(0.35, 0.5)])
    blur = random.choice([0, random.uniform(0.3, BLUR)])

    def seen(values: Volume, blur: float, response: NDArray[np.float64] | float) -> Volume:
        spectrum = fft.rfft2(values) * response * np.exp(-2 * (np.pi * blur * frequency) ** 2)
        return np.asarray(
            ndimage.gaussian_filter(fft.irfft2(spectrum), (np.hypot(blur, between_rows), 0, 0)), np.float32
        )

    # Photon noise is greater along some directions than others, and in some places.
    streaks = np.exp(abs(random.normal(0, 0.3)) * np.cos(2 * np.arctan2(rows, columns) + random.uniform(0, 7)))
    spectrum = np.sqrt(np.maximum(frequency, 0.3 / whole.shape[1]) / 0.26) * streaks * passed
    places = np.indices(whole.shape[1:]) / whole.shape[1] - 0.5
    level = log_uniform(random, *NOISE) * np.exp(np.tensordot(random.normal(0, 0.3, 2), places, 1))
    noises = [level * seen(random.standard_normal(whole.shape, np.float32), blur, spectrum) for _ in range(2)]
    # Half the views alias more than all do, which shows in the sample alone.
    detail = seen(whole, blur, passed * np.clip(frequency / 0.15 - 1.3, 0, 1)).std()
    alias = min(0.5 * level.mean(), random.uniform(0, 0.7) * detail)
    noises[1] += alias * seen(random.standard_normal(whole.shape, np.float32), 0, spectrum * frequency / 0.35)

    # Software that smooths the frames, or a phase retrieval, blurs the noise more than the sample.
    own_blur = blur * random.choice([1, 1, random.uniform()])
    aperture = np.sinc(frequency) ** random.uniform(0.5, 2)
    image = np.asarray(seen(whole, own_blur, passed * aperture) + noises[0], np.float32)
    truth = ndimage.gaussian_filter(whole, KEPT_BLUR * own_blur)
    corner = random.integers(0, np.subtract(whole.shape[1:], shape[1:]) + 1)
    down, across = (slice(start, start + length) for start, length in zip(corner, shape[1:], strict=True))
    spread = steps.spread(whole.shape[1] // steps.CELL)
    return Patch(
        truth[:, down, across],
        image[:, down, across],
        steps.measures(image, noises[1].astype(np.float32)),
        np.stack([spread[down], spread[across]]),
        np.float32(random.choice([0, 0, -1e9])),
    )
