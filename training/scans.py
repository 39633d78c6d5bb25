"""Scans of small patches, simulated in Fourier space.

A patch of a parallel scan sees AᵀA as a filter within each slice: 1/(π|k|) for each view, with gaps where no view
passes through the spectrum. That gives the noise and the aliasing of a real scan, with no projector.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy import fft

from .volumes import Random, Shape, log_uniform, volume

# Of the noise in the filtered back-projection, where the contrast is about 1.
NOISE = (0.02, 0.4)
VIEWS_PER_BIN = (0.12, 1.5)


class Scan(NamedTuple):
    truth: jax.Array
    # The spectrum of AᵀA in a slice, and of Aᵀ·noise, both for one view.
    response: jax.Array
    noise: jax.Array
    deviation: jax.Array


def scan(random: Random, shape: Shape, kind: int) -> Scan:
    deviation, views_per_bin = log_uniform(random, *NOISE), log_uniform(random, *VIEWS_PER_BIN)
    rows, columns = np.meshgrid(fft.fftfreq(shape[1]), fft.fftfreq(shape[2]), indexing="ij")
    frequency = np.maximum(np.hypot(rows, columns), 0.5 / shape[2])
    covered = np.minimum(1, views_per_bin / (np.pi * frequency))
    # A view measures a frequency and its opposite together.
    draw = random.uniform(size=shape[1:])
    draw = (draw + np.roll(draw[::-1, ::-1], 1, (0, 1))) % 1
    interpolation = (np.sinc(rows) * np.sinc(columns)) ** 2
    response = ((draw < covered) / covered * interpolation**2 / (np.pi * frequency))[:, : shape[2] // 2 + 1]
    noise = deviation * np.sqrt(response) * fft.rfftn(random.standard_normal(shape))
    truth = volume(random, (max(shape[0], 4), shape[1], shape[2]), kind)[: shape[0]]
    return Scan(*map(jnp.asarray, (truth, response, noise, deviation)))
