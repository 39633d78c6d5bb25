"""Fits the penalty's weights, so that the minimisers of simulated scans come close to the truth."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

from . import penalty
from .penalty import Parameters, Weights
from .scans import Scan, scan
from .volumes import Shape

# Each scan keeps its image between visits, so these few steps start close to the minimiser.
UNROLLED_STEPS = 8
MOMENTUM = 0.6
BATCH = 2
USUAL_RHO = 0.02
# A whole scan has one ρ for all its materials, so a patch pays this many dB for a factor of e in its own.
RHO_COST = 0.3
# Cross-validation misses the best λ and ρ by about these logarithms, and the penalty must not mind.
JITTER = (0.15, 0.2)
# The solver's steps shrink as the largest curvature grows, which is worth this many dB for a factor of e.
STIFFNESS_COST = 0.1


class Plan(NamedTuple):
    axes: int
    shape: Shape
    scans: int
    epochs: int


def curvatures(bank: Weights, shape: Shape) -> jax.Array:
    """The spectrum of the penalty's Hessian at a flat image, where it is largest."""
    middle = tuple(side // 2 for side in shape)
    flat, impulse = jnp.zeros(shape), jnp.zeros(shape).at[middle].set(1)
    response = jax.jvp(jax.grad(lambda image: penalty.value(bank, image)), (flat,), (impulse,))[1]
    return jnp.fft.rfftn(jnp.roll(response, [-place for place in middle], (0, 1, 2))).real


def squared_error(case: Scan, image: jax.Array) -> jax.Array:
    inner = tuple(slice(2, -2) if side > 4 else slice(None) for side in image.shape)
    return jnp.mean((image - case.truth)[inner] ** 2)


def descend(bank: Weights, spectrum: jax.Array, case: Scan, tuning: jax.Array, image: jax.Array) -> jax.Array:
    """Steps towards the minimiser. `tuning` stands in for cross-validation: the logarithms of factors on λ and ρ."""
    weight, rho = 1.7 * case.deviation**1.3 * jnp.exp(tuning[0]), USUAL_RHO * jnp.exp(tuning[1])
    step = jax.lax.stop_gradient(1 / (case.response + weight / rho * spectrum))
    gradient = jax.grad(lambda image: weight * rho * penalty.value(bank, image / rho))

    def advance(state: tuple[jax.Array, jax.Array], _: None) -> tuple[tuple[jax.Array, jax.Array], None]:
        last, ahead = state
        slope = case.response * jnp.fft.rfftn(ahead - case.truth) - case.noise + jnp.fft.rfftn(gradient(ahead))
        new = ahead - jnp.fft.irfftn(step * slope, image.shape)
        return (new, new + MOMENTUM * (new - last)), None

    return jax.lax.scan(advance, (image, image), length=UNROLLED_STEPS)[0][0]


def fit(plan: Plan, seed: int) -> Weights:
    random = np.random.default_rng([seed, plan.axes])
    cases = [scan(random, plan.shape, kind) for kind in range(plan.scans)]
    parameters = penalty.first_parameters(plan.axes)
    schedule = optax.cosine_decay_schedule(1.0, plan.epochs * plan.scans // BATCH, 0.03)
    rates = Parameters(*map(jnp.asarray, (0.02, 0.06, 0.06)))
    optimiser = optax.chain(optax.clip_by_global_norm(3.0), optax.adam(schedule, b2=0.99))
    tuner = optax.adam(optax.cosine_decay_schedule(0.25, plan.epochs, 0.15), b1=0.3, b2=0.9)

    def loss(
        parameters: Parameters, spectrum: jax.Array, case: Scan, tuning: jax.Array, image: jax.Array
    ) -> tuple[jax.Array, jax.Array]:
        image = descend(penalty.weights(parameters), spectrum, case, tuning, image)
        return 10 * jnp.log10(squared_error(case, image)) + RHO_COST * tuning[1] ** 2, image

    visit = jax.jit(jax.value_and_grad(loss, (0, 3), has_aux=True))
    spectrum_of = jax.jit(lambda parameters: curvatures(penalty.weights(parameters), plan.shape))

    def update(
        parameters: Parameters, state: optax.OptState, slopes: list[Parameters]
    ) -> tuple[Parameters, optax.OptState]:
        stiffness = jax.grad(lambda parameters: jnp.log(spectrum_of(parameters).max()))(parameters)
        slope = jax.tree.map(lambda own, *each: STIFFNESS_COST * own + sum(each) / BATCH, stiffness, *slopes)
        change, state = optimiser.update(slope, state)
        return jax.tree.map(lambda old, rate, change: old + rate * change, parameters, rates, change), state

    learn = jax.jit(update)
    images = [jnp.full(plan.shape, case.truth.mean()) for case in cases]
    tunings, state = jnp.zeros((plan.scans, 2)), optimiser.init(parameters)
    tuner_state = tuner.init(tunings)
    # In the first epoch the images only settle.
    for epoch in range(plan.epochs + 1):
        losses, tuning_slopes = np.zeros(plan.scans), np.zeros((plan.scans, 2))
        for batch in random.permutation(plan.scans).reshape(-1, BATCH):
            spectrum, slopes = spectrum_of(parameters), []
            for k in batch:
                tuning = tunings[k] + random.normal(0, JITTER)
                (losses[k], images[k]), (slope, tuning_slopes[k]) = visit(
                    parameters, spectrum, cases[k], tuning, images[k]
                )
                slopes.append(slope)
            if epoch > 0:
                parameters, state = learn(parameters, state, slopes)
        if epoch > 0:
            change, tuner_state = tuner.update(jnp.asarray(tuning_slopes), tuner_state)
            tunings += jnp.asarray(change)
        print(f"{plan.axes} axes, epoch {epoch}: {-losses.mean():.2f} dB", flush=True)
    return penalty.weights(parameters)
