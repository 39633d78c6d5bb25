"""Plug-and-play ADMM, after Venkatakrishnan, Bouman and Wohlberg: a denoiser takes the prior's place."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._arrays import Image, real_array
from ._prepared import Prepared

Denoiser = Callable[[Image, float], ArrayLike]

# Conjugate gradients in each iteration. They carry on from the last one's image.
_INNER = 4
# Noise-free data are taken to be this exact, as a share of their size.
_LEAST_NOISE = 1e-3
# A denoiser need not converge, so there is a limit unless one is given. An iteration moves about this share of the way.
ITERATIONS, _PROGRESS = 60, 0.2


def _dot(a: NDArray[Any], b: NDArray[Any]) -> float:
    return float(np.sum(a * b, dtype=np.float64))


def _denoised(denoiser: Denoiser, image: Image, sigma: float) -> Image:
    clean = real_array("the denoiser's result", denoiser(image.copy(), sigma), np.float32)
    if clean.shape != image.shape:
        raise ValueError(f"the denoiser gave the shape {clean.shape} for {image.shape}; keep the shape")
    if not np.isfinite(clean).all():
        raise ValueError(f"the denoiser gave NaN or infinite values for sigma = {sigma:.3g}; check its scaling")
    return clean


def iterate(
    scan: Prepared, denoiser: Denoiser, sharpness: float, tolerance: float
) -> Iterator[tuple[Image, dict[str, Any], bool]]:
    """Yields each image, its line of the history, and whether it has settled. The objective is the data term alone."""
    forward, back, weights, started = scan.projector.forward, scan.projector.back, scan.weights, time.perf_counter()
    # The data term's mean curvature, by Hutchinson's estimate. As ADMM's weight it balances the two steps.
    signs = np.random.default_rng(0).choice(np.array([-1, 1], np.float32), scan.start.shape)
    probe = forward(signs)
    stiffness = max(_dot(probe, weights * probe) / signs.size, 1e-30)
    noise = max(scan.noise, _LEAST_NOISE * (_dot(scan.data, weights * scan.data) / weights.size) ** 0.5)
    sigma = noise / stiffness**0.5 * 2.0**-sharpness
    low, high = (limit if bound is None else bound for bound, limit in zip(scan.bounds, (-np.inf, np.inf), strict=True))

    image, debt = scan.start.copy(), np.zeros_like(scan.start)
    clean = image.copy()
    misfit: NDArray[Any] = scan.data - forward(image)
    for k in range(1, 2**62):
        last, clean = clean, np.clip(_denoised(denoiser, image + debt, sigma), low, high).astype(np.float32)
        debt += image - clean
        size = tolerance**2 * _dot(clean, clean)
        is_settled = max(_dot(clean - last, clean - last), _dot(clean - image, clean - image)) <= _PROGRESS**2 * size
        line = {
            "k": k,
            "step": "fine",
            "objective": 0.5 * _dot(misfit, weights * misfit),
            "work": (k - 1) * (_INNER + 0.5),
        }
        yield clean, line | {"seconds": time.perf_counter() - started}, is_settled and k > 1

        downhill: NDArray[Any] = back(weights * misfit) + stiffness * (clean - debt - image)
        way = downhill
        for _ in range(_INNER):
            projected, slope = forward(way), _dot(downhill, downhill)
            curved = back(weights * projected) + stiffness * way
            length = slope / max(_dot(way, curved), 1e-300)
            image, misfit, downhill = image + length * way, misfit - length * projected, downhill - length * curved
            way = downhill + _dot(downhill, downhill) / max(slope, 1e-300) * way
