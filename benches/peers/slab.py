"""A tilt series of a thin section with membranes, beside FBP and SIRT."""

from collections.abc import Iterator

import astra
import numpy as np
import scipy.ndimage

from .tools import Angles, Bench, Image, Row, seconds

WIDTH, DEPTH, SLICES = 512, 64, 16
# The section goes on far beyond the detector, and is projected from a grid that is twice as fine.
WHOLE_WIDTH, FINE = 1280, 2
SIRT_ITERATIONS = (10, 20, 50, 100, 200)


def section() -> tuple[Image, Image]:
    """Vesicles in a faint matrix, on the fine grid, and their membranes alone. Those are 1.5 voxels thick."""
    random = np.random.default_rng(0)
    y, x = (np.indices((FINE * DEPTH, FINE * WHOLE_WIDTH)) + 0.5) / FINE
    membranes = np.zeros((SLICES, *y.shape), np.float32)
    for _ in range(70):
        radius = random.uniform(8, 22)
        at = random.uniform([0, radius + 5, 0], [SLICES, DEPTH - radius - 5, WHOLE_WIDTH])
        across = (y - at[1]) ** 2 + (x - at[2]) ** 2
        for z in range(SLICES):
            membranes[z][np.abs(np.sqrt(across + (z - at[0]) ** 2) - radius) < 0.75] = 1
    texture = scipy.ndimage.gaussian_filter(random.normal(size=membranes.shape), (3, 6, 6))
    matrix = (0.3 + 0.04 * texture / texture.std()) * (np.abs(y - DEPTH / 2) < DEPTH / 2 - 3)
    return (matrix + membranes).astype(np.float32), membranes


def seen(fine: Image) -> Image:
    """The part in front of the detector, on its grid."""
    coarse = fine.reshape(SLICES, DEPTH, FINE, WHOLE_WIDTH, FINE).mean((2, 4))
    return np.asarray(coarse[..., (WHOLE_WIDTH - WIDTH) // 2 :][..., :WIDTH], np.float32)


def operator(shape: tuple[int, ...], bins: int, angles: Angles) -> astra.OpTomo:
    geometry = astra.create_proj_geom("parallel", 1.0, bins, angles)
    return astra.OpTomo(astra.create_projector("linear", geometry, astra.create_vol_geom(*shape)))


def sirt(data: Image, angles: Angles) -> Iterator[Image]:
    """On a grid that holds every ray, after each of several counts of iterations."""
    project = operator((DEPTH, WHOLE_WIDTH), WIDTH, angles)
    rays, voxels = (1 / np.maximum(each @ np.ones(each.shape[1], np.float32), 1e-6) for each in (project, project.T))
    images = np.zeros((SLICES, DEPTH * WHOLE_WIDTH), np.float32)
    for iteration in range(1, SIRT_ITERATIONS[-1] + 1):
        for image, sinogram in zip(images, data.swapaxes(0, 1), strict=True):
            image += voxels * (project.T @ (rays * (sinogram.ravel() - project @ image)))
        if iteration in SIRT_ITERATIONS:
            yield images.reshape(SLICES, DEPTH, -1)[..., (WHOLE_WIDTH - WIDTH) // 2 :][..., :WIDTH].copy()


def tilt_series(bench: Bench) -> Iterator[Row]:
    angles, (volume, membranes) = np.radians(np.linspace(-60, 60, 61)), section()
    project = operator(volume.shape[1:], FINE * WIDTH, angles)
    clean = np.stack([project.FP(each).reshape(-1, WIDTH, FINE).mean(2) / FINE for each in volume], 1)
    truth, thin = seen(volume), seen(membranes)
    inside = np.abs(np.arange(DEPTH) - (DEPTH - 1) / 2)[:, None] < DEPTH / 2 - 5

    def score(image: Image) -> tuple[float, float]:
        """No view shows the section's flat faces, so its inside is judged, and without its level."""
        kept = np.broadcast_to(inside, truth.shape)
        contrast = [each[kept & (thin > 0.7)].mean() - each[kept & (thin == 0)].mean() for each in (image, truth)]
        return float(np.corrcoef(image[kept], truth[kept])[0, 1]), float(contrast[0] / contrast[1])

    def best(images: Iterator[Image]) -> str:
        blurred = (scipy.ndimage.gaussian_filter(each, blur) for each in images for blur in (0, 0.5, 0.75, 1, 1.5))
        return "{:.2f} and {:.0%}".format(*max(map(score, blurred)))

    for noise in (0.5, 2.0):
        data = (clean + noise * np.random.default_rng(1).normal(size=clean.shape)).astype(np.float32)
        job = f"{bench.save('section.npy', data)} --angles -60:60 --endpoint --thickness {DEPTH} --center middle"
        bench.reconstruct(job, "solver=fbp", "fbp.npy")
        took = seconds(lambda job=job: bench.reconstruct(job, ""))  # type: ignore[misc]
        yield (
            f"A {WIDTH} × {DEPTH} section over ±60°, noise {noise}: correlation, and the membranes' contrast",
            "{:.2f} and {:.0%}".format(*score(bench.load("result.npy"))),
            f"blurred FBP {best(iter([bench.load('fbp.npy')]))}; SIRT {best(sirt(data, angles))}; {took:.1f} s",
        )
