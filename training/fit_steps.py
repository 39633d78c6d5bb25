"""Fits the steps from FBP, so that they come close to the truth of simulated patches."""

import json
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from numpy.typing import NDArray

from . import penalty, steps
from .patches import Patch, material, patch
from .steps import Network
from .volumes import Shape, Volume

FORMAT = 1
MATERIALS, MATERIAL = 300, (12, 48, 48)
# An error below this share of FBP's gains little more, or uniform patches would outweigh all others.
GOOD_ENOUGH = 0.1


class Plan(NamedTuple):
    axes: int
    shape: Shape
    patches: int


PLANS = {"slice": Plan(2, (1, 48, 48), 20000), "volume": Plan(3, (10, 24, 24), 20000)}


def loss(network: Network, case: Patch) -> jax.Array:
    """In dB, against FBP."""
    found = steps.run(network, *map(jnp.asarray, case[1:]))
    inner = tuple(slice(1, -1) if side > 4 else slice(None) for side in found.shape)
    ours, fbps = (jnp.mean((image - case.truth)[inner] ** 2) for image in (found, jnp.asarray(case.image)))
    return 10 * jnp.log10(ours / fbps + GOOD_ENOUGH**2)


def fit(plan: Plan, materials: list[Volume], seed: int) -> Network:
    random, network = np.random.default_rng([seed, plan.axes]), steps.first_network(plan.axes, seed)
    rates = Network(
        penalty.Parameters(*map(jnp.asarray, (0.008, 0.0, 0.02))),
        jnp.asarray(0.005),
        jnp.asarray(0.02),
        jnp.tile(jnp.array([0.008, 0.004, 0.002, 0.002, 0.002]), steps.STEPS),
    )
    schedule = optax.warmup_cosine_decay_schedule(0.1, 1.0, plan.patches // 20, plan.patches, 0.01)
    optimiser = optax.chain(optax.zero_nans(), optax.clip_by_global_norm(10.0), optax.adam(schedule, b2=0.995))

    def update(network: Network, state: optax.OptState, case: Patch) -> tuple[Network, optax.OptState, jax.Array]:
        value, slope = jax.value_and_grad(loss)(network, case)
        change, state = optimiser.update(slope, state)
        return jax.tree.map(lambda old, rate, change: old + rate * change, network, rates, change), state, value

    learn = jax.jit(update)
    state, losses = optimiser.init(network), []
    for number in range(1, plan.patches + 1):
        network, state, value = learn(network, state, patch(random, materials[number % len(materials)], plan.shape))
        losses.append(value)
        if number % 500 == 0:
            print(f"{plan.axes} axes, {number} patches: {-np.mean(losses[-500:]):.2f} dB above FBP", flush=True)
    return network


def rounded(values: jax.Array | NDArray[np.float64]) -> object:
    return np.vectorize(lambda value: float(f"{value:.4g}") + 0.0)(np.asarray(values)).tolist()


def record(network: Network) -> dict[str, object]:
    def step(number: int) -> dict[str, object]:
        bank = penalty.weights(jax.tree.map(lambda values: values[number], network.banks))
        axes = bank.mixing.shape[1]
        filters = np.pad(np.asarray(bank.mixing, float), [(0, 0), (0, 4 - axes)])
        return {
            "bank": {"axes": axes, "isotropy": rounded(bank.isotropy), "filters": rounded(filters)},
            "momentum": rounded(network.momenta[number]),
            "output": rounded(network.output[:, number * steps.MAPS : (number + 1) * steps.MAPS]),
        }

    return {"hidden": rounded(network.hidden), "steps": [step(number) for number in range(steps.STEPS)]}


def text(networks: dict[str, Network]) -> str:
    """JSON, with a line for each step."""
    whole = json.dumps({"format": FORMAT} | {name: record(network) for name, network in networks.items()})
    return whole.replace('{"bank"', '\n  {"bank"').replace('"volume"', '\n "volume"').replace(" \n", "\n") + "\n"


def trained(seed: int, is_quick: bool) -> str:
    random = np.random.default_rng(seed)
    materials = [material(random, MATERIAL, kind) for kind in range(2 if is_quick else MATERIALS)]
    plans = {name: plan._replace(patches=20) if is_quick else plan for name, plan in PLANS.items()}
    return text({name: fit(plan, materials, seed) for name, plan in plans.items()})
