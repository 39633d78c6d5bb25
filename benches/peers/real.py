"""Real scans from some of their views, beside FBP with the best blur.

The reference is FBP of all the other views. Its own noise is in every error, so the gains are understated.
"""

import glob
import json
import os
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np
import scipy.io
import scipy.ndimage
import tifffile
from numpy.typing import NDArray

from .tools import Angles, Bench, Image, Row, seconds

FBP_BLURS = (0, 0.4, 0.5, 0.6, 0.7, 0.85, 1, 1.25, 1.5, 2, 2.5)
# FBP's interpolation blurs the reference by about this much.
OUR_BLURS = (0, 0.4, 0.5, 0.6)
# FBP is biased on longer scales.
SLOW = 8


@dataclass
class RealScan:
    name: str
    data: Image
    degrees: Angles
    view_step: int
    settings: str
    flats: Image | None = None
    darks: Image | None = None


def steps(count: int, step: float) -> Angles:
    return np.arange(count, dtype=np.float64) * step


def scans(folder: Path) -> Iterator[RealScan]:
    def frames(pattern: str) -> Image:
        return np.stack([tifffile.imread(path) for path in sorted(glob.glob(str(folder / pattern)))])

    with h5py.File(folder / "tooth/tooth.h5") as file:
        data, flats, darks, degrees = (file["exchange"][key][:] for key in ("data", "data_white", "data_dark", "theta"))
    yield RealScan("tooth", data, degrees, 4, "center=295.75", flats, darks)

    data, fields = frames("tiff-folder/tiffs/*")[:90], [frames(f"tiff-folder/{kind}_*") for kind in ("flat", "dark")]
    yield RealScan("tiff-folder", data, steps(90, 2) - 88.2, 2, "center=85.9", *fields)

    data = frames("neutron-360/*.tif")[0, :458, None]
    yield RealScan("neutron-360", data, steps(458, 360 / 458), 5, "center=244.7")

    data, fields = frames("neutron-spots/ct5s_*")[:375], [frames(f"neutron-spots/{kind}_*") for kind in ("ob", "dc")]
    yield RealScan("neutron-spots", data, steps(375, 0.96), 4, "center=399.1 bin=2", *fields)

    with h5py.File(folder / "nexus/k11-18014.nxs") as file:
        key = file["entry/instrument/imaging/image_key"][:]
    with h5py.File(folder / "nexus/k11-18014/k11-18014-imaging.h5") as file:
        data, flats, darks = (file["entry/detector/detector"][:][key == kind] for kind in range(3))
    yield RealScan("nexus", data[:3000], steps(3000, 0.06), 100, "center=middle", flats, darks)

    data = scipy.io.loadmat(next(folder.glob("fan-60deg/*.mat")), simplify_cells=True)["CtDataLimited"]["sinogram"]
    fan = "geometry=fan source-to-axis=410.66 source-to-detector=553.74 pitch=0.2 center=middle"
    yield RealScan("fan-60deg", data[:, None], steps(121, 0.5), 4, fan)

    data, degrees = frames("cone-head/projections.tif")[0], np.loadtxt(folder / "cone-head/angles.txt")
    cone = "geometry=cone source-to-axis=1000 source-to-detector=1500 pitch=1.552 center=127.75 bin=2"
    yield RealScan("cone-head", data, degrees, 4, cone)


def blurred(volume: Image, width: float) -> Image:
    return np.asarray(scipy.ndimage.gaussian_filter(volume, width, mode="nearest"), dtype=np.float32)


def inside_object(reference: Image) -> NDArray[np.bool_]:
    place, smooth = np.linspace(-1, 1, reference.shape[-1]), blurred(reference, 2)
    dense = scipy.ndimage.binary_dilation(smooth > 0.15 * np.percentile(smooth, 99.5), iterations=2)
    return np.asarray(dense & (np.hypot(place, place[:, None]) < 0.97))


def least_error(volume: Image, reference: Image, blurs: tuple[float, ...]) -> tuple[float, float]:
    """The mean squared error without its slow part, after the best of these blurs, and that blur."""
    inside, errors = inside_object(reference), [blurred(volume, width) - reference for width in blurs]
    return min((float(np.mean((e - blurred(e, SLOW))[inside] ** 2)), w) for e, w in zip(errors, blurs, strict=True))


def steps_across(volume: Image, reference: Image) -> float:
    """Second differences across slices, over those within them. Slices that are solved alone raise it."""
    inside = inside_object(reference)[1:-1, 1:-1, 1:-1]
    second = [np.roll(volume, 1, axis) - 2 * volume + np.roll(volume, -1, axis) for axis in range(3)]
    across, down, along = (np.mean(np.abs(each[1:-1, 1:-1, 1:-1][inside])) for each in second)
    return float(2 * across / (down + along))


def judge(bench: Bench, scan: RealScan) -> Row:
    fields = {"flat": scan.flats, "dark": scan.darks}
    given = " ".join(f"{kind}={bench.save(f'{kind}.npy', v)}" for kind, v in fields.items() if v is not None)
    used = np.arange(len(scan.data)) % scan.view_step == 0

    def reconstruct(views: NDArray[np.bool_], settings: str) -> Image:
        np.save(bench.folder / "angles.npy", scan.degrees[views])
        bench.reconstruct(
            bench.save("real.npy", scan.data[views]), f"angles=angles.npy {given} {scan.settings} {settings}"
        )
        return bench.load("result.npy")

    reference, images = reconstruct(~used, "solver=fbp"), []
    times = [seconds(lambda s=s: images.append(reconstruct(used, s))) for s in ("solver=fbp", "")]  # type: ignore[misc]
    (theirs, blur), (ours, _) = (
        least_error(images[0], reference, FBP_BLURS),
        least_error(images[1], reference, OUR_BLURS),
    )
    np.savez(bench.folder / f"{scan.name}.npz", reference=reference, fbp=images[0], ours=images[1])
    kind = json.loads((bench.folder / "report.json").read_text())["settings"]["regularizer"]
    detail = f"`{kind}`; best blur {blur:g}; {times[1]:.1f} s, and FBP {times[0]:.1f} s"
    if len(reference) > 4:
        steps = [steps_across(volume, reference) for volume in (images[1], blurred(reference, 1))]
        detail += f"; steps across slices {steps[0]:.1f}, and the object's {steps[1]:.1f}"
    return f"`{scan.name}`, {used.sum()} views: above blurred FBP", f"{10 * np.log10(theirs / ours):+.1f} dB", detail


def against_blurred_fbp(bench: Bench) -> Iterator[Row]:
    if folder := os.environ.get("TOMOGRID_TEST_DATA"):
        yield from (judge(bench, scan) for scan in scans(Path(folder)))
    else:
        print("TOMOGRID_TEST_DATA is not set, so the real scans are left out.", file=sys.stderr)
