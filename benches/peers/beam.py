"""Metal and beam hardening, with a spectrum and with attenuation that owe nothing to the model that is fitted.

The mass attenuation coefficients are NIST's (Hubbell and Seltzer, Standard Reference Database 126). The spectrum is
Kramers's at 120 kV, filtered by aluminium.
"""

from collections.abc import Iterator

import numpy as np
import scipy.ndimage
from numpy.typing import NDArray

from .tools import Bench, Image, Row, seconds

Values = NDArray[np.float64]
Discs = list[tuple[float, float, float, float]]

KEV = (20, 30, 40, 50, 60, 80, 100, 150)
# In cm²/g, and the density in g/cm³.
TABLES = {
    "PMMA": ((0.5714, 0.3032, 0.2350, 0.2074, 0.1924, 0.1751, 0.1641, 0.1456), 1.19),
    "aluminium": ((3.441, 1.128, 0.5685, 0.3681, 0.2778, 0.2018, 0.1704, 0.1378), 2.70),
    "iron": ((25.68, 8.176, 3.629, 1.958, 1.205, 0.5952, 0.3717, 0.1964), 7.87),
}
ENERGIES = np.arange(21, 120, 4.0)
SIZE, VIEWS, PHOTONS, SCATTER = 256, 400, 2e4, 0.01
BODY: Discs = [
    (2, -2, 110, 1),
    (0, 10, 7, 0.2),
    (60, -40, 7, 0.2),
    (-75, -15, 7, -0.2),
    (20, 42, 2, -1),
    (-30, -70, 12, -1),
]
PINS: dict[str, Discs] = {
    "Three pins": [(-45, 20, 8, 1), (45, 14, 8, 1), (5, -55, 6, 1)],
    "Two thick pins": [(-40, 30, 14, 1), (35, -20, 12, 1)],
    "Eight thin pins": [(70 * np.cos(turn), 60 * np.sin(turn), 3, 1) for turn in np.arange(8) * 0.8],
}
LUMPS: Discs = [(-35, 10, 55, 1), (52, 32, 34, 1), (35, -55, 30, 1)]
FAN = 500


def per_cm(material: str) -> Values:
    table, density = TABLES[material]
    return np.asarray(density * np.exp(np.interp(np.log(ENERGIES), np.log(KEV), np.log(table))))


def transmission(centimetres: dict[str, Values], filter_cm: float) -> Values:
    """For a detector that integrates the energy."""
    spectrum = (120 - ENERGIES) * np.exp(-filter_cm * per_cm("aluminium"))
    depths = sum(lengths[..., None] * per_cm(material) for material, lengths in centimetres.items())
    return np.asarray(np.exp(-depths) @ spectrum / spectrum.sum())


def lengths(discs: Discs, beam: str) -> Values:
    """In voxels, on bins twice as fine as the detector's."""
    angles = np.radians(np.arange(VIEWS) * (180 if beam == "parallel" else 360) / VIEWS)[:, None]
    place, out = (np.arange(2 * SIZE) - SIZE + 0.5) / 2, np.zeros((VIEWS, 2 * SIZE))
    for x, y, radius, value in discs:
        across, along = x * np.cos(angles) + y * np.sin(angles), y * np.cos(angles) - x * np.sin(angles)
        apart = place - across if beam == "parallel" else (place * (FAN + along) - across * FAN) / np.hypot(place, FAN)
        out += 2 * value * np.sqrt((radius**2 - apart**2).clip(0))
    return out


def picture(discs: Discs) -> Values:
    x = (np.arange(4 * SIZE) - 2 * SIZE + 0.5) / 4
    fine = sum(value * ((x - a) ** 2 + (x[:, None] + b) ** 2 < radius**2) for a, b, radius, value in discs)
    return np.asarray(np.reshape(fine, (SIZE, 4, SIZE, 4)).mean((1, 3)))


def measured(passed: Values, scatter: float) -> Values:
    """Transmission with its noise, in three rows."""
    mean = (passed.reshape(VIEWS, 1, SIZE, 2).mean(3) + scatter) / (1 + scatter)
    return np.random.default_rng(0).poisson(PHOTONS * mean, (VIEWS, 3, SIZE)) / PHOTONS


def reconstruct(bench: Bench, data: Values, beam: str, settings: str = "") -> Image:
    flags = f"geometry={beam} " + ("" if beam == "parallel" else f"source-to-axis={FAN} source-to-detector={FAN} ")
    bench.reconstruct(bench.save("beam.npy", data), f"{flags}input-kind=transmission {settings}")
    return np.asarray(bench.load("result.npy")[1])


def interpolated(data: Values, shadow: NDArray[np.bool_]) -> Values:
    out, bins = np.log(data.clip(0.5 / PHOTONS)), np.arange(SIZE)
    for view, hidden in zip(out, shadow, strict=True):
        for row in view:
            row[hidden] = np.interp(bins[hidden], bins[~hidden], row[~hidden])
    return np.asarray(np.exp(out))


def metal(bench: Bench) -> Iterator[Row]:
    for (name, pins), voxel_cm, beam in zip(
        [*PINS.items()] * 2, (0.004, 0.004, 0.004, 0.02, 0.02, 0.02), ("parallel", "fan") * 3, strict=True
    ):
        inside = lengths(pins, beam)
        paths = {"PMMA": voxel_cm * (lengths(BODY, beam) - inside), "iron": voxel_cm * inside}
        data = measured(transmission(paths, 0.05), SCATTER)
        shadow = scipy.ndimage.binary_dilation(inside.reshape(VIEWS, SIZE, 2).sum(2) > 0, np.ones((1, 5)))
        body = (picture([(2, -2, 104, 1)]) == 1) & (picture([(x, y, r + 5, 1) for x, y, r, _ in pins]) == 0)

        def error(image: Image, body: NDArray[np.bool_] = body) -> float:
            return float(100 * np.sqrt(np.mean((image / np.median(image[body]) - picture(BODY))[body] ** 2)))

        off, images = "metal=off beam-hardening=off", []
        taken = seconds(lambda: images.append(reconstruct(bench, data, beam)))  # noqa: B023
        by_hand = error(reconstruct(bench, np.where(shadow[:, None], np.nan, data), beam, off))
        lines = reconstruct(bench, interpolated(data, shadow), beam, f"{off} solver=fbp")
        found, true = images[0] > np.median(images[0][picture(pins) == 1]) / 2, picture(pins) > 0.5
        detail = (
            f"masked by hand {by_hand:.1f} %; "
            f"interpolated and blurred FBP {error(scipy.ndimage.gaussian_filter(lines, 1)):.1f} %; "
            f"untreated {error(reconstruct(bench, data, beam, off)):.0f} %; "
            f"outlines {100 * (found & true).sum() / (found | true).sum():.0f} %; {taken:.1f} s"
        )
        yield f"{name}, {beam}, voxels of {10 * voxel_cm:g} mm", f"{error(images[0]):.1f} %", detail


def hardening(bench: Bench) -> Iterator[Row]:
    depth = scipy.ndimage.distance_transform_edt(picture(LUMPS) > 0.5)

    def dip(image: Image) -> str:
        return f"{100 * (1 - image[depth > 45].mean() / image[(depth > 3) & (depth < 7)].mean()):.1f} %"

    for beam in ("parallel", "fan"):
        for material, voxel_cm, scatter in (
            ("PMMA", 0.02, 0),
            ("aluminium", 0.015, 0),
            ("aluminium", 0.015, SCATTER),
            ("iron", 0.003, 0),
        ):
            data = measured(transmission({material: voxel_cm * lengths(LUMPS, beam)}, 0.02), scatter)
            left, flat = (dip(reconstruct(bench, data, beam, settings)) for settings in ("beam-hardening=off", ""))
            yield f"The cupping of {material}, {beam}, {100 * scatter:g} % scatter", flat, f"untreated {left}"
        dipped = LUMPS + [(-35, 10, radius, -0.015) for radius in range(12, 50, 4)]
        image = reconstruct(bench, measured(np.exp(-0.012 * lengths(dipped, beam)), 0), beam)
        yield f"A real dip in one energy, {beam}", dip(image), f"truly {dip(picture(dipped).astype(np.float32))}"
