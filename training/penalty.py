"""The learned penalty R, as docs/method.md defines it, for two axes or three."""

import itertools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

Orders = tuple[int, ...]

# The norms of the sum, the central difference and the second difference of three voxels.
NORMS = np.sqrt([3.0, 2.0, 6.0])
# With less, single precision could not invert the structure tensor at a strong edge.
LEAST_ISOTROPY = 0.0003


class Weights(NamedTuple):
    """By filter, whose number has a digit in base 3 for each axis. The last axis is the lowest digit, and axis 0."""

    mixing: jax.Array
    squares: jax.Array
    isotropy: jax.Array


class Parameters(NamedTuple):
    """The same for filters of unit norm, free of constraints."""

    mixing: jax.Array
    log_squares: jax.Array
    log_isotropy: jax.Array


def filters(axes: int) -> list[Orders]:
    """The order of each filter along each axis."""
    return [orders[::-1] for orders in itertools.product(range(3), repeat=axes)]


def vector_of(orders: Orders, axis: int) -> Orders:
    """The vector to whose component `axis` a filter adds. A mirror then changes only the signs in the tensor."""
    return tuple((order + (other == axis)) % 2 for other, order in enumerate(orders))


def is_used(orders: Orders, axis: int) -> bool:
    """Vectors that are odd along two axes gain too little for their cost."""
    return any(orders) and sum(vector_of(orders, axis)) <= 1


def first_parameters(axes: int) -> Parameters:
    """The vectors start as the gradient and its derivatives."""

    def first(orders: Orders, axis: int) -> float:
        is_derivative = is_used(orders, axis) and orders[axis] > 0 and sum(orders) <= 2
        return 0.6 ** (sum(orders) - 1) if is_derivative else 0.0

    mixing = [[first(orders, axis) for axis in range(axes)] for orders in filters(axes)]
    squares = [-6.0 + sum(orders) for orders in filters(axes)]
    return Parameters(jnp.array(mixing, float), jnp.array(squares, float), jnp.array(-5.5, float))


def weights(parameters: Parameters) -> Weights:
    """Rows and columns are treated alike. Slices are not, since a scan's noise differs across them."""
    axes = parameters.mixing.shape[1]
    bank = filters(axes)
    mirrored = np.array([bank.index((orders[1], orders[0], *orders[2:])) for orders in bank])
    mixing = (parameters.mixing + parameters.mixing[mirrored][:, np.array([1, 0, 2][:axes])]) / 2
    squares = jnp.exp((parameters.log_squares + parameters.log_squares[mirrored]) / 2).at[0].set(0)
    used = np.array([[is_used(orders, axis) for axis in range(axes)] for orders in bank])
    norms = np.array([NORMS[list(orders)].prod() for orders in bank])
    # A ramp of slope 1 along a row gives a vector of length 1, which fixes the meaning of ρ.
    scale = 1 / (mixing[1, 0] / norms[1] * 2 * 3 ** (axes - 1))
    return Weights(
        scale * mixing * used / norms[:, None],
        scale**2 * squares / norms**2,
        LEAST_ISOTROPY + jnp.exp(parameters.log_isotropy),
    )


def responses(image: jax.Array, axes: int) -> list[jax.Array]:
    """Beyond its edge, the image repeats its last voxel."""
    found = [jnp.pad(image, [(0, 0)] * (image.ndim - axes) + [(1, 1)] * axes, mode="edge")]
    for axis in range(image.ndim - axes, image.ndim):
        length = image.shape[axis]
        taps = [[jax.lax.slice_in_dim(part, first, first + length, axis=axis) for first in range(3)] for part in found]
        found = [response for a, b, c in taps for response in (a + b + c, c - a, a + c - 2 * b)]
    return found


def value(bank: Weights, image: jax.Array) -> jax.Array:
    axes = bank.mixing.shape[1]
    found, zero = responses(image, axes), jnp.zeros(())
    vectors: dict[Orders, list[jax.Array]] = {}
    for number, orders in enumerate(filters(axes)):
        for axis in range(axes):
            if is_used(orders, axis):
                vectors.setdefault(vector_of(orders, axis), [zero] * axes)[axis] += (
                    bank.mixing[number, axis] * found[number]
                )
    tensor = {(i, j): sum((v[i] * v[j] for v in vectors.values()), zero) for i in range(axes) for j in range(i + 1)}
    floor = 1 + bank.isotropy * sum(tensor[i, i] for i in range(axes))
    determinant = jnp.ones(())
    for k in range(axes):
        pivot = floor + tensor[k, k]
        determinant *= pivot
        tensor |= {(i, j): tensor[i, j] - tensor[i, k] * tensor[j, k] / pivot for i, j in tensor if j > k}
    squares = sum((weight * response**2 for weight, response in zip(bank.squares[1:], found[1:], strict=True)), zero)
    return jnp.sum(jnp.log(determinant) + squares) / 2
