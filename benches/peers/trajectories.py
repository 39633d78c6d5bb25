"""Helices, laminography and vectors."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .divergent import ONE_THREAD, beam, image, rtk_pair, rtk_setting
from .tools import Bench, Image, Row, flags, seconds, take_turns

Values = NDArray[np.float64]
SIZE = 128
CONE = beam("cone", SIZE)


def orbit(degrees: Values, heights: Values | float = 0.0, depression: Values | float = 0.0) -> Values:
    """The vectors of `CONE`."""
    turn, down = np.broadcast_arrays(np.radians(degrees), np.radians(depression))
    way = np.stack([-np.sin(turn) * np.cos(down), np.cos(turn) * np.cos(down), -np.sin(down)], 1)
    across = np.stack([np.cos(turn), np.sin(turn), 0 * turn], 1)
    on_axis = np.outer(heights + 0 * turn, [0, 0, 1])
    return np.hstack([on_axis - 2 * SIZE * way, on_axis + 2 * SIZE * way, 2 * across, 2 * np.cross(across, way)])


def helix(turns: int, views: int, pitch: float) -> tuple[Values, str]:
    degrees = np.arange(turns * views) * 360 / views
    return orbit(degrees, pitch * (degrees - degrees.mean()) / 360), f"{CONE} angles=0:{360 * turns} helix={pitch}"


def wobbling(views: int) -> Values:
    degrees = np.arange(views) * 360 / views
    return orbit(degrees, 5 * np.cos(np.radians(3 * degrees)), 4 * np.sin(np.radians(3 * degrees)))


def scan(ellipsoids: Values, vectors: Values, rows: int) -> Image:
    """Exact, from four rays a pixel. Each ellipsoid has its middle, its radius across and upwards, and its value."""
    v, u = (np.mgrid[: 2 * rows, : 2 * SIZE] + 0.5) / 2 - np.reshape([rows, SIZE], (2, 1, 1)) / 2
    frames = []
    for source, middle, across, up in vectors.reshape(-1, 4, 3):
        ways = (middle - source + u[..., None] * across + v[..., None] * up).astype(np.float32)
        ways /= np.linalg.norm(ways, axis=2, keepdims=True)
        frame = np.zeros(u.shape)
        for *place, wide, tall, value in ellipsoids:
            if abs(place[2] - source[2]) < tall + rows or abs(up[2]) < 1.99:
                scale = 1 / np.array([wide, wide, tall])
                start = (source - place) * scale
                a, b = ways**2 @ scale**2, ways @ (start * scale)
                frame += 2 * value * np.sqrt((b * b - a * (start @ start - 1)).clip(0)) / a
        frames.append(frame.reshape(rows, 2, SIZE, 2).mean((1, 3)))
    return np.array(frames, np.float32)


def volume(ellipsoids: Values, slices: int) -> Image:
    z, y, x = ((np.arange(2 * length) - length + 0.5) / 2 for length in (slices, SIZE, SIZE))
    fine = np.zeros((2 * slices, 2 * SIZE, 2 * SIZE), np.float32)
    for a, b, c, wide, tall, value in ellipsoids:
        near = np.abs(z - c) < tall
        flat = ((x - a) ** 2 + (y[:, None] + b) ** 2) / wide**2
        fine[near] += value * (flat < 1 - ((z[near, None, None] - c) / tall) ** 2)
    return np.asarray(fine.reshape(slices, 2, SIZE, 2, SIZE, 2).mean((1, 3, 5)))


def balls(count: int, height: float) -> Values:
    random = np.random.default_rng(0)
    turn, out, radius = random.uniform(0, 7, count), 42 * random.random(count) ** 0.5, random.uniform(4, 14, count)
    places = [out * np.cos(turn), out * np.sin(turn), np.linspace(-height, height, count) / 2]
    return np.column_stack([*places, radius, radius, np.full(count, 0.02)])


def noisy(data: Image, photons: float) -> Image:
    counts = np.random.default_rng(0).poisson(photons * np.exp(-data))
    return np.asarray(np.log(photons / counts.clip(1)), np.float32)


def distance(found: NDArray[Any], expected: NDArray[Any]) -> float:
    return float(np.linalg.norm(found - expected) / np.linalg.norm(expected))


def solved(bench: Bench, data: Image, settings: str, slices: int) -> tuple[Image, float]:
    bench.save("path.npy", data)
    taken = seconds(lambda: bench.reconstruct("path.npy", f"{settings} slices={slices}"))
    return bench.load("result.npy"), taken


def by_vectors(bench: Bench, vectors: Values) -> str:
    np.save(bench.folder / "vectors.npy", vectors)
    return "geometry=cone vectors=vectors.npy voxel-size=1"


def accuracy(bench: Bench) -> Iterator[Row]:
    whole = np.arange(192) * 360 / 192
    for title, vectors, settings, rows, height in (
        ("A circle", orbit(whole), CONE, 96, 40),
        ("A helix", *helix(3, 192, 32), 32, 40),
        ("A wobbling orbit", wobbling(192), by_vectors(bench, wobbling(192)) + f" size={SIZE}", 96, 40),
        ("Laminography at 30°", orbit(whole, 0, 30), f"{CONE} laminography=30", 128, 16),
    ):
        data, truth = scan(balls(16, height), vectors, rows), volume(balls(16, height), height + 24)
        (ours, taken), (fbp, quick) = (
            solved(bench, data, settings + more, height + 24) for more in ("", " solver=fbp")
        )
        detail = f"{taken:.1f} s; FBP {100 * distance(fbp, truth):.1f} % in {quick:.1f} s"
        yield f"{title}: the error on exact balls", f"{100 * distance(ours, truth):.1f} %", detail


def discs(bench: Bench) -> Iterator[Row]:
    """Defrise's phantom. A face's error is the mean over the two slices on either side of it, near the axis."""
    stack = np.array([[0, 0, height, 50, 4, 0.02] for height in range(-48, 49, 16)], float)
    truth = volume(stack, 112)
    faces = [round(55.5 + height + side - 2) for height in stack[:, 2] for side in (-4, 4)]

    def worst(found: Image) -> str:
        errors = (found - truth)[:, 56:72, 56:72].mean((1, 2)) / 0.02
        sides = [errors[face + side : face + side + 2].mean() for face in faces for side in (0, 2)]
        return f"{100 * np.abs(sides).max():.1f} %"

    for title, vectors, settings, rows in (
        ("circle", orbit(np.arange(256) * 360 / 256), CONE, 144),
        ("helix", *helix(5, 256, 32), 32),
    ):
        data = scan(stack, vectors, rows)
        ours, fbp = (solved(bench, data, settings + more, 112)[0] for more in ("", " solver=fbp"))
        yield f"Flat discs on a {title}: the worst face", worst(ours), f"FBP {worst(fbp)}"


def pairs(bench: Bench) -> Iterator[Row]:
    name = bench.phantom("bone", SIZE, SIZE)

    def pair(settings: str) -> float:
        return sum(bench.speed(f"pair {name} 60 {ONE_THREAD} {settings}"))

    wobble = by_vectors(bench, wobbling(60))
    circle, peer, *others = take_turns(
        lambda: pair(CONE),
        lambda: rtk_pair(bench.load(name), 60),
        lambda: pair(wobble),
        lambda: pair(f"{CONE} laminography=30"),
    )
    for title, own in zip(("a wobbling orbit", "laminography"), others, strict=True):
        detail = f"{own:.2f} s; the circle {circle:.2f} s; {peer / own:.1f}× RTK's {peer:.1f} s"
        yield (
            f"The pair for {title}, 128³, 60 views, one thread: share of the circle's speed",
            f"{circle / own:.2f}",
            detail,
        )


def against_rtk(bench: Bench) -> Iterator[Row]:
    """RTK is given the same vectors, and a volume whose y rises with its row."""
    import itk

    truth, vectors = volume(balls(16, 40), SIZE), wobbling(12)
    vectors[:, 3:6] += 7 * vectors[:, 6:9]
    rtk, kind, geometry = rtk_setting(0, 1, 1)
    for source, middle, across, up in vectors.reshape(-1, 4, 3):
        geometry.AddProjection(
            *(itk.Point[itk.D, 3](place.tolist()) for place in (source, middle)),
            *(itk.Vector[itk.D, 3]((step / 2).tolist()) for step in (across, up)),
        )
    step = rtk.JosephForwardProjectionImageFilter[kind, kind].New(Geometry=geometry)
    step.SetInput(0, image(np.zeros((12, SIZE, SIZE), np.float32), 2))
    step.SetInput(1, image(truth[:, ::-1].copy(), 1))
    step.Update()
    ours = bench.load(bench.scan("path", bench.save("truth.npy", truth), by_vectors(bench, vectors)))
    yield (
        "Vectors: the distance from RTK's projections",
        f"{distance(ours, itk.array_from_image(step.GetOutput())):.1e}",
        "",
    )


def against_mbirtorch(bench: Bench) -> Iterator[Row]:
    """Its volumes are `[row, column, slice]`. It gets the better of two sharpnesses, and the time of that run alone."""
    import mbirtorch

    (vectors, settings), shapes = helix(3, 192, 32), balls(24, 56)
    exact, truth = scan(shapes, vectors, 32), volume(shapes, 128)
    data, angles = noisy(exact, 3000), np.radians(np.arange(576) * 360 / 192)
    model = mbirtorch.ConeBeamModel(data.shape, angles, 4 * SIZE, 2 * SIZE, vectors[:, 2], compile_mode="off")
    model.set_params(delta_det_channel=2, delta_det_row=2, delta_voxel=1, recon_shape=(SIZE, SIZE, 128), verbose=0)
    theirs = np.asarray(model.forward_project(truth.transpose(1, 2, 0).copy()))
    yield "A helix: the distance of mbirtorch's projections from the exact ones", f"{distance(theirs, exact):.3f}", ""

    def psnr(found: NDArray[Any]) -> float:
        return float(-10 * np.log10(np.mean((found - truth[32:96]) ** 2) / truth.max() ** 2))

    ours, taken = solved(bench, data, settings, 64)
    runs, images, log = [], [], str(bench.folder / "mbirtorch.log")
    for sharpness in (0, 1):
        model.set_params(sharpness=sharpness)
        its_time = seconds(lambda: images.append(model.recon(data, print_logs=False, logfile_path=log)[0]))
        runs.append((psnr(np.asarray(images[-1]).transpose(2, 0, 1)[32:96]), its_time, sharpness))
    best, its_time, sharpness = max(runs)
    detail = (
        f"{psnr(ours):.1f} dB in {taken:.1f} s; mbirtorch {best:.1f} dB in {its_time:.0f} s at sharpness {sharpness}"
    )
    yield (
        "A noisy helix: the default against mbirtorch",
        f"{its_time / taken:.0f}×, {psnr(ours) - best:+.1f} dB",
        detail,
    )


def length(bench: Bench) -> Iterator[Row]:
    """The object repeats with each turn."""
    turn = scan(np.vstack([balls(5, 26) + [0, 0, shift, 0, 0, 0] for shift in (-32, 0, 32)]), helix(1, 192, 32)[0], 32)
    figures = []
    for turns in (6, 60):
        bench.save("path.npy", noisy(np.tile(turn, (turns, 1, 1)), 3000))
        line = f"reconstruct path.npy {flags(helix(turns, 192, 32)[1])} --memory-limit 300M -o result.npy"
        peaks: list[int] = []
        figures.append((seconds(lambda: peaks.append(bench.peak_bytes(line + " --force"))), peaks[0] / 1e6))  # noqa: B023
    detail = "; ".join(f"{taken:.1f} s and {peak:.0f} MB" for taken, peak in figures)
    yield "A helix of 60 turns against one of 6, under 300M", f"{figures[1][0] / figures[0][0]:.1f}×", detail
