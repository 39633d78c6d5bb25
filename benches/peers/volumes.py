"""Simulated scans of real materials, whose truth is known: beside blurred FBP, svmbir in 3-D, and FBP with BM4D."""

import functools
import os
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import bm4d
import numpy as np
import scipy.ndimage
import scipy.optimize
import tifffile
from numpy.typing import NDArray

from .quality import by_svmbir, tune_svmbir
from .real import blurred
from .tools import Bench, Image, Row, half_turn, reweighted, seconds

# bm4d 4.2 calls a function that NumPy has since renamed.
vars(np).setdefault("trapz", np.trapezoid)

MATERIALS = ("bone", "cement", "fibers", "shell")
# Views, and noise as a share of the largest datum.
SCANS = ((32, 0.005), (128, 0.03))
SHAPE = (16, 128, 128)
# The cylinder's radius as a share of the width, and the voxels over which it fades.
RADIUS, FADE = 0.47, 4
BLURS = np.arange(0, 2.55, 0.05)


def radii(size: int) -> NDArray[np.float64]:
    place = np.arange(size) - (size - 1) / 2
    return np.asarray(np.hypot(place, place[:, None]))


def material(folder: str, name: str) -> Image:
    whole = tifffile.imread(Path(folder) / f"volumes/{name}.tif").astype(np.float32)
    values = whole[tuple(slice((n - k) // 2, (n + k) // 2) for n, k in zip(whole.shape, SHAPE, strict=True))]
    values = np.maximum(values - np.percentile(values, 0.5), 0)
    fade = np.clip((RADIUS * SHAPE[2] - radii(SHAPE[2])) / FADE, 0, 1)
    return np.asarray(fade * values / np.percentile(values, 99.5), dtype=np.float32)


def scan_of(bench: Bench, fine: Image, views: int, noise: float, seed: int = 0, settings: str = "") -> Image:
    """From slices twice as fine as the image's, so that the data do not come from the solver's own model."""
    data = bench.load(bench.scan("volume", bench.save("fine.npy", fine), f"views={views} {settings}"))
    data = data.reshape(views, len(fine), -1, 2).mean(3) / 2
    return np.asarray(data + noise * data.max() * np.random.default_rng(seed).normal(size=data.shape), np.float32)


@dataclass
class Case:
    name: str
    views: int
    noise: float
    truth: Image
    data: Image

    def psnr(self, volume: Image) -> float:
        """With the peak 1, over the cylinder in the ten middle slices."""
        return float(-10 * np.log10(np.mean((volume - self.truth)[3:-3, radii(SHAPE[2]) < RADIUS * SHAPE[2]] ** 2)))

    def title(self) -> str:
        return f"{self.name}, {self.views} views, {100 * self.noise:g} % noise"

    def reconstruct(self, bench: Bench, settings: str) -> Image:
        bench.reconstruct(bench.save("case.npy", self.data), settings)
        return bench.load("result.npy")

    def blurred_fbp(self, bench: Bench) -> Image:
        fbp = self.reconstruct(bench, "solver=fbp")
        return max((blurred(fbp, width) for width in BLURS), key=self.psnr)


@functools.cache
def fine_material(name: str) -> tuple[str, Image, Image] | None:
    """With its slices enlarged twofold."""
    if not (folder := os.environ.get("TOMOGRID_TEST_DATA")):
        print(f"TOMOGRID_TEST_DATA is not set, so the real volume {name} is left out.", file=sys.stderr)
        return None
    truth = material(folder, name)
    return name, truth, np.stack([scipy.ndimage.zoom(cut, 2, order=3, grid_mode=True, mode="nearest") for cut in truth])


def cases(bench: Bench) -> Iterator[Case]:
    for views, noise in SCANS:
        for name, truth, fine in filter(None, map(fine_material, MATERIALS)):
            yield Case(name, views, noise, truth, scan_of(bench, fine, views, noise))


def against_blurred_fbp(bench: Bench) -> Iterator[Row]:
    gains = []
    for case in cases(bench):
        theirs, report = case.psnr(case.blurred_fbp(bench)), bench.reconstruct("case.npy", "")
        ours = case.psnr(bench.load("result.npy"))
        best = max(case.psnr(case.reconstruct(bench, reweighted(report, 2 ** (step / 4)))) for step in range(-6, 7))
        others = ("couple-slices=off", "regularizer=isotropic couple-slices=on", "regularizer=isotropic")
        alone, coupled, plain = (case.psnr(case.reconstruct(bench, settings)) for settings in others)
        gains.append(ours - theirs)
        detail = f"{ours:.1f}, {theirs:.1f}; best λ {best:.1f}; uncoupled {alone:.1f}; TV {coupled:.1f}, {plain:.1f}"
        yield case.title(), f"{gains[-1]:+.1f} dB", detail
    if gains:
        yield "Mean", f"{np.mean(gains):+.1f} dB", ""


def dense_views(bench: Bench) -> Iterator[Row]:
    """The default's PSNR less that of the chosen minimiser, with white and with blurred noise."""
    gains = []
    for noise, blur in ((0.01, 0), (0.03, 0), (0.05, 0.7)):
        each = []
        for name, truth, fine in filter(None, map(fine_material, MATERIALS)):
            data = scipy.ndimage.gaussian_filter(scan_of(bench, fine, 128, noise), (0, blur, blur))
            case = Case(name, 128, noise, truth, data)
            minimiser = case.psnr(case.reconstruct(bench, "guard=off"))
            solver = bench.reconstruct("case.npy", "")["solver"]
            gains.append(case.psnr(bench.load("result.npy")) - minimiser)
            each.append(f"{name} {gains[-1]:+.2f} by {solver}")
        if each:
            yield (
                f"{100 * noise:g} % noise, a blur of {blur}",
                f"{np.mean(gains[-len(each) :]):+.2f} dB",
                ", ".join(each),
            )
    if gains:
        yield "Mean", f"{np.mean(gains):+.2f} dB", ""


def by_bm4d(bench: Bench, case: Case) -> tuple[float, float]:
    """The PSNR at its best strength, and the seconds of one run. It is told the spectrum of FBP's true error."""
    images: list[Image] = []
    taken = seconds(lambda: images.append(case.reconstruct(bench, "solver=fbp")))
    inside = radii(SHAPE[2]) < RADIUS * SHAPE[2]
    error = (images[0] - case.truth) * inside
    spectrum = scipy.ndimage.gaussian_filter(np.abs(np.fft.fftn(error)) ** 2 / inside.mean(), 2, mode="wrap")
    times = []

    def loss(strength: float) -> float:
        times.append(seconds(lambda: images.append(bm4d.bm4d(images[0], spectrum * 2**strength))))
        return -case.psnr(images[-1])

    best = scipy.optimize.minimize_scalar(loss, bounds=(-3, 2), options={"maxiter": 4})
    return -float(best.fun), taken + float(np.median(times))


def by_tuned_svmbir(bench: Bench, case: Case) -> tuple[float, int, float]:
    """The PSNR at its best sharpness, that sharpness, and the seconds there."""
    angles, times = half_turn(case.views), {}
    by_svmbir(bench, case.data, angles, 0, max_iterations=1)  # Builds its system matrix, which it keeps on disk.

    def score(sharpness: int) -> float:
        images: list[Image] = []
        times[sharpness] = seconds(lambda: images.append(by_svmbir(bench, case.data, angles, sharpness)))
        return case.psnr(images[0])

    sharpness, psnr = tune_svmbir(score)
    return psnr, sharpness, times[sharpness]


def by_tuned_mbirtorch(bench: Bench, case: Case) -> tuple[float, int, float]:
    """As for svmbir."""
    import mbirtorch  # PyTorch takes seconds to load.

    model, times = mbirtorch.ParallelBeamModel(case.data.shape, half_turn(case.views), compile_mode="off"), {}

    def score(sharpness: int) -> float:
        images: list[Image] = []
        model.set_params(sharpness=sharpness, verbose=0)
        log = str(bench.folder / "mbirtorch.log")
        times[sharpness] = seconds(lambda: images.append(model.recon(case.data, print_logs=False, logfile_path=log)[0]))
        return case.psnr(np.asarray(images[0]).transpose(2, 0, 1))

    sharpness, psnr = tune_svmbir(score)
    return psnr, sharpness, times[sharpness]


def against_mbirtorch(bench: Bench) -> Iterator[Row]:
    for case in cases(bench):
        taken = seconds(lambda case=case: case.reconstruct(bench, ""))  # type: ignore[misc]
        ours, (theirs, sharpness, its_time) = case.psnr(bench.load("result.npy")), by_tuned_mbirtorch(bench, case)
        detail = f"{ours:.1f} in {taken:.1f} s; mbirtorch {theirs:.1f} at sharpness {sharpness} in {its_time:.1f} s"
        yield case.title(), f"{ours - theirs:+.1f} dB", detail


def rivals(bench: Bench) -> Iterator[Row]:
    for case in cases(bench):
        taken = seconds(lambda case=case: case.reconstruct(bench, ""))  # type: ignore[misc]
        ours = case.psnr(bench.load("result.npy"))
        (mbir, sharpness, mbir_taken), (denoised, denoised_taken) = by_tuned_svmbir(bench, case), by_bm4d(bench, case)
        detail = (
            f"{ours:.1f} in {taken:.1f} s; svmbir {mbir:.1f} at sharpness {sharpness} in {mbir_taken:.1f} s; "
            f"BM4D {denoised:.1f} in {denoised_taken:.1f} s"
        )
        yield case.title(), f"{ours - mbir:+.1f}, {ours - denoised:+.1f} dB", detail
