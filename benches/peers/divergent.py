"""Fan and cone beams."""

from collections.abc import Iterator
from typing import Any

import astra
import numpy as np

from .solvers import PAPER, race
from .tools import Bench, Image, Row, flags, seconds, take_turns, warm_seconds

ONE_THREAD = "backend=cpu threads=1"


def beam(shape: str, size: int) -> str:
    """The source two widths from the axis, and a magnification of 2."""
    return f"geometry={shape} source-to-axis={2 * size} source-to-detector={4 * size} pitch=2"


def rtk_setting(views: int, source: float, detector: float) -> tuple[Any, Any, Any]:
    """RTK on one thread, the type of its images, and its geometry for a whole turn."""
    import itk  # It takes long to load.
    from itk import RTK

    itk.MultiThreaderBase.SetGlobalDefaultNumberOfThreads(1)
    geometry = RTK.ThreeDCircularProjectionGeometry.New()
    for view in range(views):
        geometry.AddProjection(source, detector, 360 * view / views)
    return RTK, itk.Image[itk.F, 3], geometry


def image(values: Image, spacing: float) -> object:
    import itk

    made = itk.image_from_array(values)
    made.SetSpacing([spacing] * 3)
    made.SetOrigin([-spacing * (values.shape[-1] - 1) / 2] * 3)
    return made


def rtk_fdk(data: Image, source: float) -> float:
    """The seconds of RTK's FDK, for a detector at the axis."""
    rtk, kind, geometry = rtk_setting(len(data), source, source)
    step = rtk.FDKConeBeamReconstructionFilter[kind].New(Geometry=geometry)
    step.SetInput(0, image(np.zeros(data.shape[-1:] * 3, np.float32), 1))
    step.SetInput(1, image(data, 1))
    return seconds(step.Update)


def rtk_pair(volume: Image, views: int) -> float:
    """The seconds of RTK's Joseph pair, for the geometry of `beam`."""
    size = len(volume)
    rtk, kind, geometry = rtk_setting(views, 2 * size, 4 * size)

    def run(projector: object, target: object, source: object) -> float:
        def once() -> float:
            step = projector[kind, kind].New(Geometry=geometry, InPlace=False)  # type: ignore[index]
            step.SetInput(0, target)
            step.SetInput(1, source)
            return seconds(step.Update)

        once()
        return once()

    data = np.ones((views, size, size), np.float32)
    forward = run(rtk.JosephForwardProjectionImageFilter, image(data, 2), image(volume, 1))
    return forward + run(rtk.JosephBackProjectionImageFilter, image(volume, 1), image(data, 2))


def projectors(bench: Bench) -> Iterator[Row]:
    image, volume = bench.phantom("bone", 1024), bench.phantom("bone", 256, 256)
    geometry = astra.create_proj_geom("fanflat", 2.0, 1024, np.arange(102) * 2 * np.pi / 102, 2048, 2048)
    operator = astra.OpTomo(astra.create_projector("line_fanflat", geometry, astra.create_vol_geom(1024, 1024)))
    values = bench.load(image)
    peer, fan, parallel, cone = take_turns(
        lambda: warm_seconds(lambda: operator.BP(operator.FP(values))),
        lambda: sum(bench.speed(f"pair {image} 102 {ONE_THREAD} {beam('fan', 1024)}")),
        lambda: sum(bench.speed(f"pair {image} 102 {ONE_THREAD}")),
        lambda: sum(bench.speed(f"pair {volume} 60 {ONE_THREAD} {beam('cone', 256)}")),
    )
    yield "Fan pair, 1024², 102 views, one thread, against ASTRA", f"{peer / fan:.0f}×", f"{fan:.3f}, {peer:.2f} s"
    rates = 256**3 * 60 / cone, 1024**2 * 102 / parallel
    detail = f"{rates[0]:.2g}, {rates[1]:.2g} voxel-views a second"
    yield "Cone pair, 256³, 60 views, one thread: share of the parallel rate", f"{rates[0] / rates[1]:.2f}", detail
    small = bench.phantom("bone", 128, 128)
    cone, peer = take_turns(
        lambda: sum(bench.speed(f"pair {small} 60 {ONE_THREAD} {beam('cone', 128)}")),
        lambda: rtk_pair(bench.load(small), 60),
    )
    title = "Cone pair, 128³, 60 views, one thread, against RTK's Joseph pair"
    yield title, f"{peer / cone:.0f}×", f"{cone:.2f}, {peer:.1f} s"


def solves(bench: Bench) -> Iterator[Row]:
    for shape, size, slices, views, weight in (("fan", 384, 1, 45, "lambda=20"), ("cone", 64, 64, 12, "lambda=1")):
        scan = bench.scan(shape, bench.phantom("bone", size, slices), f"views={views} {beam(shape, size)}", 0.01)
        yield race(
            bench, f"{shape.title()}, {size} across, {views} views", scan, f"{PAPER} {weight} {beam(shape, size)}"
        )


def large_cone(bench: Bench) -> Iterator[Row]:
    volume, settings = bench.phantom("bone", 256, 256), beam("cone", 256)
    scan, truth = bench.scan("large-cone", volume, f"views=60 {settings}", 0.01), bench.load(volume)

    def psnr() -> float:
        return float(-10 * np.log10(np.mean((bench.load("result.npy") - truth) ** 2)))

    peaks: list[int] = []
    taken = seconds(lambda: peaks.append(bench.peak_bytes(f"reconstruct {scan} {flags(settings)} -o result.npy")))
    ours = psnr()
    bench.reconstruct(scan, f"{settings} solver=fbp")
    detail = f"{ours:.1f}, {psnr():.1f} dB; {taken:.0f} s, {peaks[0] / 1e9:.2f} GB"
    yield "Cone, 256³, 60 views, 1 % noise: defaults against FDK", f"+{ours - psnr():.1f} dB", detail
