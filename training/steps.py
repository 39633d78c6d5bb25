"""The steps from FBP, as docs/method.md defines them, for two axes or three."""

import itertools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from . import penalty
from .volumes import Volume

STEPS = 8
CELL = 8
HIDDEN = 16
# For each step: the logarithms of ρ over the noise and of the step's length, and three pulls towards FBP.
MAPS = 5
# The measures are held within what the training has seen.
LOWEST = np.array([-1.6, -0.7, -0.5, -0.3, -0.3], np.float32)
HIGHEST = np.array([-0.1, 0.0, 2.0, 3.5, 3.5], np.float32)
TAPS = np.array([[1, 1, 1], [-1, 0, 1], [1, -2, 1]], np.float32)

State = tuple[jax.Array, jax.Array]


class Network(NamedTuple):
    """The first two have a leading axis for the steps. A layer's last row is its bias."""

    banks: penalty.Parameters
    momenta: jax.Array
    hidden: jax.Array
    output: jax.Array


def first_network(axes: int, seed: int) -> Network:
    random = np.random.default_rng(seed)
    banks = jax.tree.map(lambda value: jnp.stack([value] * STEPS), penalty.first_parameters(axes))
    bias = [[np.log(2.0) - step / 7, np.log(0.9 / axes), 0.03, 0.1, 0.0] for step in range(STEPS)]
    output = np.vstack([np.zeros((HIDDEN, STEPS * MAPS)), np.ravel(bias)])
    hidden = random.normal(0, 0.7, (len(LOWEST) + 1, HIDDEN))
    return Network(banks, jnp.full(STEPS, 0.3), jnp.asarray(hidden, jnp.float32), jnp.asarray(output, jnp.float32))


def along(values: Volume, taps: list[float], *axes: int) -> Volume:
    for axis in axes:
        values = ndimage.correlate1d(values, taps, axis, mode="nearest")
    return values


def measures(image: Volume, noise: Volume) -> NDArray[np.float32]:
    """For each cell: the noise, its correlation within and between slices, and three ratios of detail to noise."""
    blur, slope = [0.25, 0.5, 0.25], [-1.0, 0.0, 1.0]

    def sizes(values: Volume) -> NDArray[np.float32]:
        flat = along(values, blur, 1, 2)
        round_ = along(flat, blur, 0)
        across = abs(along(round_, slope, 1)) + abs(along(round_, slope, 2))
        parts = np.abs([values, flat, round_, values - flat, across, along(round_, slope, 0)])
        cells = parts.reshape(6, len(values), -1, CELL, values.shape[2] // CELL, CELL).mean((3, 5))
        return along(cells, blur, 1, 1, 2, 2, 3, 3) + 1e-20

    y, n = sizes(image), sizes(noise)
    ratios = np.log([n[1] / n[0], n[2] / n[1], y[3] / n[3], y[4] / n[4], y[5] / n[5]])
    held = np.clip(np.moveaxis(ratios, 0, -1), LOWEST, HIGHEST)
    return np.concatenate([n[1][..., None], (held - LOWEST) / (HIGHEST - LOWEST) * 2 - 1], -1).astype(np.float32)


def maps(network: Network, cells: jax.Array) -> jax.Array:
    """`[step, map, slice, row, column]` for each cell, with 1/ρ² and the length in place of the logarithms."""
    hidden = cells[..., 1:] @ network.hidden[:-1] + network.hidden[-1]
    out = hidden / (1 + jnp.abs(hidden)) @ network.output[:-1] + network.output[-1]
    out = jnp.moveaxis(out.reshape(*cells.shape[:-1], STEPS, MAPS), (-2, -1), (0, 1))
    return jnp.concatenate([(cells[..., 0] * jnp.exp(out[:, :1])) ** -2, jnp.exp(out[:, 1:2]), out[:, 2:]], 1)


def spread(cells: int) -> NDArray[np.float32]:
    """The matrix that interpolates from the cells of a line to its voxels."""
    places = (np.arange(cells * CELL) + 0.5) / CELL - 0.5
    return np.array([np.interp(places, np.arange(cells), unit) for unit in np.eye(cells)], np.float32).T


def stencils(bank: penalty.Weights) -> jax.Array:
    """The taps of each component of each vector."""
    axes = bank.mixing.shape[1]
    table = np.zeros((axes + 1, axes, 3**axes, 3**axes), np.float32)
    for number, orders in enumerate(penalty.filters(axes)):
        taps = np.ones(1)
        for order in orders[::-1]:
            taps = np.outer(taps, TAPS[order]).ravel()
        for axis in range(axes):
            if penalty.is_used(orders, axis):
                table[(*penalty.vector_of(orders, axis), 1).index(1), axis, number] = taps
    return jnp.einsum("vcft,fc->vct", table, bank.mixing).reshape(-1, 3**axes)


def shifted(values: jax.Array, offset: int) -> jax.Array:
    """A flat patch runs on from each line into the next, and from its end into its start. That makes training quick."""
    return jnp.roll(values, -offset, -1)


def pull(
    taps: jax.Array, isotropy: jax.Array, image: jax.Array, sharpness: jax.Array, strides: tuple[int, ...]
) -> jax.Array:
    """The gradient of the learned penalty, with a ρ for each voxel whose inverse square is `sharpness`."""
    axes = len(strides)

    def around(values: jax.Array, stride: int) -> jax.Array:
        return jnp.concatenate([shifted(values, -stride), values, shifted(values, stride)])

    near = image[None]
    for stride in strides[::-1]:
        near = around(near, stride)
    flat = jnp.unstack(taps @ near)
    v = [[flat[vector * axes + axis] for axis in range(axes)] for vector in range(axes + 1)]
    pairs = list(itertools.product(range(axes), repeat=2))
    t = {(i, j): sharpness * sum(each[max(i, j)] * each[min(i, j)] for each in v) for i, j in pairs}
    lift = 1 + isotropy * sum(t[i, i] for i in range(axes))
    t |= {(i, i): t[i, i] + lift for i in range(axes)}
    # Sweeping every pivot leaves minus the inverse.
    for k in range(axes):
        inverse = 1 / t[k, k]
        t = {
            (i, j): -inverse
            if i == j == k
            else t[i, j] * inverse
            if k in (i, j)
            else t[i, j] - t[i, k] * t[k, j] * inverse
            for i, j in pairs
        }
    share = isotropy * sum(t[i, i] for i in range(axes))
    pulled = [-sum(t[i, j] * each[j] for j in range(axes)) - share * each[i] for each in v for i in range(axes)]
    sent = taps.T @ jnp.stack(pulled)
    for stride in strides:
        before, here, after = jnp.split(sent, 3)
        sent = shifted(before, stride) + here + shifted(after, -stride)
    return sent[0]


def blurred(values: jax.Array, stride: int) -> jax.Array:
    return 0.25 * (shifted(values, -stride) + shifted(values, stride)) + 0.5 * values


def run(network: Network, image: jax.Array, cells: jax.Array, spreads: jax.Array, lower: jax.Array) -> jax.Array:
    """`spreads` take the cells to the rows and to the columns of the image."""
    axes, fbp = network.banks.mixing.shape[-1], image.ravel()
    strides = (image[0].size, image.shape[2], 1)[3 - axes :]

    def step(state: State, own: tuple[jax.Array, ...]) -> tuple[State, None]:
        (now, before), (taps, isotropy, momentum, fine) = state, own
        sharpness, length, *gains = jnp.unstack(fine)
        flat = blurred(blurred(fbp - now, 1), strides[-2])
        back = gains[0] * (fbp - now) + gains[1] * flat + gains[2] * (blurred(flat, strides[0]) if axes == 3 else flat)
        moved = now + back + momentum * (now - before) - length * pull(taps, isotropy, now, sharpness, strides)
        return (jnp.maximum(moved, lower), now), None

    banks = jax.vmap(penalty.weights)(network.banks)
    fine = jnp.einsum("ri,kmzij,cj->kmzrc", spreads[0], maps(network, cells), spreads[1]).reshape(STEPS, MAPS, -1)
    steps = (jax.vmap(stencils)(banks), banks.isotropy, network.momenta, fine)
    return jax.lax.scan(jax.checkpoint(step), (fbp, fbp), steps)[0][0].reshape(image.shape)
